"""The last guard of a law that runs without a certificate."""

import numpy as np

from streamid.arrays import Array

# Times the usual RMS. A stable loop's peaks reach 4, and a plant that has changed may well double them.
_LIMIT = 10.0
_MEMORY, _LEAST_ROWS = 10.0, 1000  # seconds, and samples, over which a usual size is taken


class RunawayWatch:
    """Learns the usual size of a certified law's command, and tells when a command has grown far beyond it."""

    def __init__(self) -> None:
        self._rows = 0
        self._command: Array = np.zeros(())  # these three are mean squares
        self._dither: Array = np.zeros(())
        self._recent_dither: Array = np.zeros(())

    def note(self, command: Array, dither: Array | float, dt: float, *, usual: bool) -> None:
        """Take a sample's command and dither. Only `usual` ones set the standard."""
        memory = max(_MEMORY / dt, _LEAST_ROWS)
        self._recent_dither = self._recent_dither + (dither**2 - self._recent_dither) * 10 / memory
        # A change goes unreported for a moment, and a loop that it has upset must not raise its own limit meanwhile.
        if usual and not (self._rows > memory and self.is_exceeded(command)):
            self._rows += 1
            share = 1 / min(self._rows, memory)
            self._command = self._command + share * (command**2 - self._command)
            self._dither = self._dither + share * (dither**2 - self._dither)

    def is_exceeded(self, command: Array) -> bool:
        """More dither, as after a change, raises the limit in proportion."""
        swell = np.divide(self._recent_dither, self._dither, out=np.ones(self._dither.shape), where=self._dither > 0)
        return not (command**2 <= _LIMIT**2 * max(swell.max(), 1) * self._command).all()
