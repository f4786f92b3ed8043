"""A rig's channels, and the sizes and cadences that follow from them and its settings."""

from dataclasses import dataclass, replace

import numpy as np

from streamid.arrays import Array, channel_names
from streamid.config import RigConfig
from streamid.errors import DataError
from streamid.estimation.okid import ROWS_PER_REGRESSOR
from streamid.estimation.preprocess.dataset import Settings, band_angles
from streamid.ingest.intake import Channels

_WINDOW_SECONDS = 30.0
_WINDOW_ROWS = (4000, 16000)  # a slow rig still needs samples, and a fast one a refresh that keeps up
_PERIOD_ROWS, _MOST_HELD_OUT = (50, 1000), 500
_MOST_READINGS, _MOST_ROWS = 2**21, 2**18  # in a window that is not set
_LEAST_ROWS, _LEAST_LAGS = 500, 8
_TEST_SECONDS, _TEST_PERIODS = 5.0, 5


@dataclass(frozen=True)
class Plan:
    """Lengths are in samples."""

    dt: float
    settings: Settings
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    y_offset: list[float] | None
    block: int  # between two metrics; the estimators take the samples a block at a time
    period: int  # between two tests of the gain: a second, or longer on a slow rig
    held_out: int  # the latest rows, which a refresh leaves for that test
    refresh: int  # at least, between two refreshes
    least: int  # for a first fit
    window: int  # if the samples need no thinning
    longest: int  # to which the window may grow

    @classmethod
    def of(cls, dt: float, config: RigConfig, channels: Channels) -> "Plan":
        """The plan for a rig with these channels. A side that is not yet known is taken to fit the settings."""
        counts = []
        for side, count, keys in zip(
            "uy", channels.counts, ("inputs u_scale u_offset", "outputs y_scale y_offset"), strict=True
        ):
            for key in keys.split():
                if (given := getattr(config, key)) is None:
                    continue
                count = len(given) if count is None else count
                if len(given) != count:
                    raise DataError(
                        f"{side} has {count} channels, but the setting {key} lists {len(given)}; correct either"
                    )
            counts.append(1 if count is None else count)
        inputs, outputs = counts
        if not outputs:
            raise DataError("y has no channels; a rig needs at least one output")
        lags = config.horizon or max(_LEAST_LAGS, 2 * (config.order or 0) // outputs)
        least = max(_LEAST_ROWS, (ROWS_PER_REGRESSOR * (inputs + outputs) + 1) * (lags + 1))
        window = max(
            round(min(config.window / dt, 1e6) if config.window else np.clip(_WINDOW_SECONDS / dt, *_WINDOW_ROWS)),
            least,
        )
        block = int(np.clip(0.1 / dt + 1e-6, 1, window // 4))
        period = block * min(max(round(1 / dt / block), -(-_PERIOD_ROWS[0] // block)), 10**6)
        refresh = round(min(config.refresh / dt, 1e9))
        names = channel_names(config.inputs or channels.inputs, "inputs", inputs)
        return cls(
            dt,
            replace(_settings(dt, config, inputs, outputs), inputs=names),
            names,
            channel_names(config.outputs or channels.outputs, "outputs", outputs),
            config.y_offset,
            block,
            period,
            held_out=min(period, _MOST_HELD_OUT),
            refresh=int(np.clip(refresh, *_PERIOD_ROWS)) if config.refresh == RigConfig().refresh else refresh,
            least=least,
            window=window,
            longest=window if config.window else max(window, min(_MOST_READINGS // (inputs + outputs), _MOST_ROWS)),
        )

    @property
    def channels(self) -> tuple[str, ...]:
        """The inputs' names, then the outputs'."""
        return self.inputs + self.outputs

    @property
    def depth(self) -> int:
        """The rows that the rig keeps."""
        return self.longest + self.held_out + 2 * self.period

    @property
    def test_life(self) -> float:
        """Seconds for which a test vouches for a gain."""
        slow = self.period * self.dt > _TEST_SECONDS / 2
        return (_TEST_PERIODS * self.period * self.dt if slow else _TEST_SECONDS) - 2 * self.block * self.dt

    def rows(self, seconds: float, periods: int) -> int:
        """So many seconds, or so many periods of the gate if that is longer."""
        return max(round(min(seconds / self.dt, 1e9)), periods * self.period)


def _settings(dt: float, config: RigConfig, inputs: int, outputs: int) -> Settings:
    def joined(u: list[float] | None, y: list[float] | None) -> Array | None:
        return None if u is y is None else np.array([*(u or [np.nan] * inputs), *(y or [np.nan] * outputs)], float)

    # The two offsets name one operating point, so the outputs' alone fix the inputs' too.
    u_offset = config.u_offset or (None if config.y_offset is None else [0.0] * inputs)
    offset, scale = joined(u_offset, config.y_offset), joined(config.u_scale, config.y_scale)
    return Settings(
        dt, config.order, config.horizon, config.delay, band_angles(config.band, dt), config.feedthrough, offset, scale
    )
