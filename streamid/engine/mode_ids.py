"""Which mode of a new model is which of those that the rig has shown."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamid.arrays import ComplexArray, Indices, Mask
from streamid.estimation.modes import assurance, overlapping, pole_distances
from streamid.estimation.segments import Scaling
from streamid.estimation.system import System
from streamid.model.modal import blocks_of

_FARTHEST, _LEAST_LIKENESS = 3.0, 0.6  # the pole distance and the shape assurance with which a mode keeps its id
_ABSENT = 2.0  # added to the distance of a mode that the last model lacked
_MOST_ABSENT = 8


class Register(NamedTuple):
    """The modes that have ids, the latest first: those of the last model, and then some that it lacked."""

    ids: Indices
    poles: ComplexArray
    shapes: ComplexArray  # outputs x modes, in the user's units
    next_id: int

    @classmethod
    def of(cls, system: System, scaling: Scaling, ids: Indices, next_id: int) -> "Register":
        """From the blocks of one model, with 0 for those that have no id."""
        blocks, named = blocks_of(system.A), ids > 0
        shapes = scaling.scale[system.B.shape[1] :, None] * blocks.shapes(system.C)
        return cls(ids[named], blocks.poles[named], shapes[:, named], next_id)

    def named(
        self, system: System, scaling: Scaling, modes: Mask, outputs: Mask, present: dict[int, complex]
    ) -> "tuple[Indices, Register]":
        """An id for each of a system's `modes` and 0 for its other blocks, and the register after that.

        `present` has the latest pole of each id in the last model. Two modes that overlap mix their shapes at random,
        so each is remembered as it was before, and known by that once they have parted.
        """
        seen = Register.of(system, scaling, modes.astype(np.int64), 0)
        crowded = overlapping(blocks_of(system.A).poles).sum(axis=1)[modes] > 1
        poles = np.array([present.get(*each) for each in zip(self.ids.tolist(), self.poles, strict=True)], complex)
        distance = pole_distances(poles, seen.poles) + _ABSENT * ~np.isin(self.ids, list(present))[:, None]
        scale = scaling.scale[system.B.shape[1] :, None]
        likeness = assurance((self.shapes / scale)[outputs], (seen.shapes / scale)[outputs])
        alike = (distance <= _FARTHEST) & ((likeness >= _LEAST_LIKENESS) | crowded)
        old, new = linear_sum_assignment(np.where(alike, distance + 4 * (1 - likeness), 1e3))
        old, new = old[alike[old, new]], new[alike[old, new]]

        found, shapes = np.zeros(len(crowded), np.int64), seen.shapes.copy()
        found[new] = self.ids[old]
        shapes[:, new[crowded[new]]] = self.shapes[:, old[crowded[new]]]
        fresh = int(np.sum(found == 0))
        found[found == 0] = self.next_id + np.arange(fresh)
        ids, absent = np.zeros(len(modes), np.int64), np.delete(np.arange(len(poles)), old)[:_MOST_ABSENT]
        ids[modes] = found
        return ids, Register(
            np.r_[found, self.ids[absent]],
            np.r_[seen.poles, poles[absent]],
            np.hstack([shapes, self.shapes[:, absent]]),
            self.next_id + fresh,
        )
