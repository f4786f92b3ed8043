"""The Dither that a sound card plays."""

import numpy as np

from streamid.arrays import Array
from streamid.client import GainClient
from streamid.config.feed import FeedTable
from streamid.control.dither import Dither
from streamid.errors import ConfigError, DataError
from streamid.sources.decimation import PASSBAND


class Exciter:
    """Makes the signal at the stream's rate, and draws straight lines between its samples, which keeps its limit.

    The dither works in the units of the rig's model, so `drive_scale` and `output_scale` take full scale to those.
    """

    def __init__(self, settings: FeedTable, dt: float, factor: int, drive_scale: Array, output_scale: Array) -> None:
        low, high = settings.band or (0.0, PASSBAND / dt)
        if high > PASSBAND / dt * (1 + 1e-9):
            raise ConfigError(f"--band reaches {high:g} Hz; keep it under {PASSBAND / dt:g} Hz, or raise --rate")
        self._factor, self._drive_scale = factor, drive_scale
        self._dither = Dither(
            dt,
            len(drive_scale),
            (settings.excite or 0) * abs(drive_scale),
            band=(low, high),
            response_limit=np.minimum(abs(output_scale), settings.response_limit or np.inf),  # or the card clips
        )
        self._last = np.zeros((1, len(drive_scale)))
        self._gains: GainClient | None = None

    def follow(self, gains: GainClient) -> None:
        """Shape the signal by these gains, whose inputs are the drives. They are closed with this."""
        self._gains = gains

    def next(self, rows: int) -> Array:
        """The card's samples for so many rows of the stream, as shares of full scale."""
        points = np.concatenate([self._last, self._dither.next(rows) / self._drive_scale])
        self._last = points[-1:]
        share = (np.arange(1, self._factor + 1) / self._factor)[:, None]
        return np.asarray(points[:-1, None] + share * np.diff(points, axis=0)[:, None]).reshape(-1, points.shape[1])

    def observe(self, outputs: Array) -> None:
        """Back off as the scaled `outputs` near their limit, and take up any new gain."""
        self._dither.observe(outputs)
        if self._gains is not None:
            try:
                self._dither.adopt(self._gains.latest())
            except DataError:  # a gain from before the rig had these channels; its successor will fit
                return

    def close(self) -> None:
        if self._gains is not None:
            self._gains.close()
