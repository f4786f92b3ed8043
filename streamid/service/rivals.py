"""Messages that do not fit a rig: strays, or what the rig has become."""

from collections import Counter
from collections.abc import Hashable

from streamid import wire

_LEAST_MESSAGES = 3
_MOST_SHAPES = 8  # that are counted at once


class Rivals:
    """A rate and channels take a rig over once they have come, unbroken, more often than its own have in all.

    So it does not matter whether a stray or the true sender came first. Separate devices are counted apart.
    """

    def __init__(self) -> None:
        self._accepted = Counter[str]()  # messages, by side
        self._refused = Counter[tuple[str, Hashable]]()  # by their sides and their shape

    def note_accepted(self, samples: wire.Samples) -> None:
        for side in _sides(samples):
            self._accepted[side] += 1
            for key in [key for key in self._refused if side in key[0]]:
                del self._refused[key]

    def prevails(self, samples: wire.Samples) -> bool:
        """Count a message that did not fit, and say whether the rig should now be as it says."""
        sides = _sides(samples)
        key = sides, _shape(samples)
        if key not in self._refused and len(self._refused) >= _MOST_SHAPES:
            del self._refused[min(self._refused, key=self._refused.__getitem__)]
        self._refused[key] += 1
        return self._refused[key] >= max(_LEAST_MESSAGES, *(self._accepted[side] + 1 for side in sides))


def _sides(samples: wire.Samples) -> str:
    return "u" * (samples.u is not None) + "y" * (samples.y is not None)


def _shape(samples: wire.Samples) -> Hashable:
    widths = (None if table is None else table.shape[1] for table in (samples.u, samples.y))
    return samples.dt, *widths, tuple(samples.inputs or ()), tuple(samples.outputs or ())
