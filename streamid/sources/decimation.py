"""From a sound card's rate down to a stream's."""

import numpy as np
from scipy import signal

from streamid.arrays import Array

PASSBAND = 0.4  # of the stream's rate; from 0.6 up, which would fold into it, all is 80 dB down


class Decimator:
    """Keeps one row in `factor`. One filter on all channels leaves the response between them as it is."""

    def __init__(self, factor: int, channels: int) -> None:
        length, beta = signal.kaiserord(80, 2 * (1 - 2 * PASSBAND) / factor)
        self._taps = signal.firwin(length, 1 / factor, window=("kaiser", beta)) if factor > 1 else np.ones(1)
        self._factor = factor
        self._rest: Array = np.empty((0, channels))

    def take(self, rows: Array) -> Array:
        """The rows that are now complete. A missing reading is missing in all that it reaches."""
        rows = np.concatenate([self._rest, rows])
        if len(rows) < len(self._taps):
            self._rest = rows
            return rows[:0]
        windows = np.lib.stride_tricks.sliding_window_view(rows, len(self._taps), axis=0)[:: self._factor]
        self._rest = rows[len(windows) * self._factor :]
        return np.asarray(np.einsum("rct,t->rc", windows, self._taps))
