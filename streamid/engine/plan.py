"""A rig's channels, and the sizes and cadences that follow from them and its settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamid.analysis.segments import Scaling
from streamid.arrays import Array, channel_names
from streamid.config import RigConfig
from streamid.errors import DataError
from streamid.identification.order import ROWS_PER_REGRESSOR, longest_horizon

_WINDOW_SECONDS = 30.0
_WINDOW_ROWS = (4000, 16000)  # a slow rig still needs samples, and a fast one a refresh that keeps up
_HELD_OUT_ROWS = (200, 1000)  # about a second; fewer would not tell a good model from a lucky one
_LONGEST_ROWS = 24000
_WORK_PER_SECOND = 3_000_000  # window x channels x outputs that about a third of a core refreshes each second
_LEAST_ROWS = 500


@dataclass(frozen=True)
class Plan:
    """Lengths are in samples."""

    dt: float
    config: RigConfig
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    block: int  # between two metrics; the estimators take the samples a block at a time
    refresh: int
    held_out: int
    horizon: int
    least: int  # for a first fit
    window: int
    longest: int  # to which the window grows while the model is uncertain

    @classmethod
    def of(
        cls,
        dt: float,
        config: RigConfig,
        u: Array,
        y: Array,
        inputs: Sequence[str] | None,
        outputs: Sequence[str] | None,
    ) -> "Plan":
        """The plan for a rig whose first samples and channel names are these."""
        if not y.shape[1]:
            raise DataError("y has no channels; a rig needs at least one output")
        for side, count, keys in (
            ("u", u.shape[1], "inputs u_scale u_offset"),
            ("y", y.shape[1], "outputs y_scale y_offset"),
        ):
            for key in keys.split():
                if (given := getattr(config, key)) is not None and len(given) != count:
                    raise DataError(
                        f"{side} has {count} channels, but the setting {key} lists {len(given)}; correct either"
                    )
        channels = u.shape[1] + y.shape[1]
        horizon = config.horizon or max(longest_horizon(channels), 2 * (config.order or 0) // y.shape[1])
        enough = ROWS_PER_REGRESSOR * channels * (horizon + 1) + horizon
        least = max(_LEAST_ROWS, enough if config.horizon or config.order else enough // 2)
        usual = np.clip(_WINDOW_SECONDS / dt, *_WINDOW_ROWS)
        window = max(round(min(config.window / dt, 1e6) if config.window else usual), enough, least)
        block = int(np.clip(0.1 / dt + 1e-6, 1, window // 4))
        return cls(
            dt,
            config,
            channel_names(config.inputs or inputs, "inputs", u.shape[1]),
            channel_names(config.outputs or outputs, "outputs", y.shape[1]),
            block,
            refresh=block * max(1, round(min(config.refresh / dt / block, 1e9))),
            held_out=round(np.clip(1 / dt, *_HELD_OUT_ROWS)),
            horizon=horizon,
            least=least,
            window=window,
            longest=window if config.window else max(window, min(3 * window, _LONGEST_ROWS)),
        )

    @property
    def channels(self) -> tuple[str, ...]:
        """The inputs' names, then the outputs'."""
        return self.inputs + self.outputs

    @property
    def gif_period(self) -> int:
        """Between two of the GIF's models: half a second."""
        return 5 * self.block

    @property
    def least_rest(self) -> int:
        """Between two refreshes of a model that passes the gate: none, unless the rig is large."""
        work = self.window * len(self.channels) * len(self.outputs)
        return min(work // _WORK_PER_SECOND, 10) * round(1 / self.dt)

    def scaling(self, z: Array) -> Scaling:
        """The scaling of these complete rows, but for what the settings fix."""
        found, inputs, config = Scaling.of(z, len(self.inputs)), len(self.inputs), self.config
        if config.y_offset is not None:  # the two name one operating point, so neither can be found alone
            found.offset[:inputs], found.offset[inputs:] = 0, config.y_offset
        fixed = (
            (found.offset[:inputs], config.u_offset),
            (found.scale[:inputs], config.u_scale),
            (found.scale[inputs:], config.y_scale),
        )
        for part, values in fixed:
            if values is not None:
                part[:] = values
        return found
