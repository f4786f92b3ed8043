"""What to do about too little excitation: which input, which band, and about how much more."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.estimation.gate import limits

_LEFT = 0.1  # of the scatter that is allowed: what may lie below the band, above it, and with the other inputs
_HOPELESS = 30.0  # times the amplitude, from which an input is better called absent


class Lack(NamedTuple):
    """Where a response's scatter comes from."""

    inputs: tuple[int, ...]
    low: float  # angles
    high: float
    power: float  # times as much of it there would bring the scatter to its limit, and so would times as many samples

    @classmethod
    def of(cls, angles: Array, scatter: Array) -> "Lack | None":
        """`scatter` is angles x inputs, as shares of the response's power. None if it is within the limit."""
        allowed, total = limits.MOST_SCATTER, scatter.sum()
        if not allowed < total < np.inf:
            return None
        by_input = scatter.sum(axis=0)
        order = np.argsort(by_input)
        inputs = np.sort(order[np.cumsum(by_input[order]) > _LEFT * allowed])
        by_angle, lacking = scatter[:, inputs].sum(axis=1), np.zeros(scatter.shape, bool)
        inside = np.flatnonzero(np.minimum(np.cumsum(by_angle), np.cumsum(by_angle[::-1])[::-1]) > _LEFT * allowed)
        lacking[np.ix_(inside, inputs)] = True
        low, high = angles[np.clip([inside[0] - 1, inside[-1] + 1], 0, len(angles) - 1)]
        power = scatter[lacking].sum() / (allowed - scatter[~lacking].sum())
        return cls(tuple(inputs.tolist()), float(low), float(high), float(power))

    def remedy(self, dt: float, names: Sequence[str]) -> str:
        """In words. The inputs are numbered if they have no `names`."""
        who = listed([names[k] if names else f"input {k + 1}" for k in self.inputs])
        where, amplitude = between(self.low, self.high, dt), np.sqrt(self.power)
        if amplitude > _HOPELESS:
            return f"excite {who} {where}, where there is next to nothing now"
        return (
            f"excite {who} about {_rounded_up(amplitude):g} times as strongly {where},"
            f" or wait for {_rounded_up(self.power):g} times as many samples"
        )


def listed(names: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def between(low: float, high: float, dt: float) -> str:
    """A band of angles, in Hz."""
    first, last = (f"{float(f'{angle / (2 * np.pi * dt):.3g}'):g}" for angle in (low, high))
    return f"from {first} to {last} Hz" if low else f"up to {last} Hz"


def _rounded_up(value: float) -> float:
    """To two digits, so that a little more never reads as once."""
    unit = 10 ** (np.floor(np.log10(value)) - 1)
    return round(float(np.ceil(value / unit) * unit), 1)
