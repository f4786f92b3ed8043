"""What the states of a rig's models mean, kept steady from one model to the next."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamid.analysis.modes import Kinds, assurance, describe, pole_distances
from streamid.analysis.segments import Scaling
from streamid.analysis.system import System
from streamid.arrays import Array, Indices, Mask
from streamid.engine.plan import Plan
from streamid.model.modal import blocks_of, frequency_and_damping

_SAME_STATE = (1.5, 0.7)  # the largest pole distance and the least shape assurance with which a block keeps its states
_SAME_MODE = (3.0, 0.6)  # the same for keeping its id
_LEAST_TIE = 0.2  # of the strongest output's share: a weaker tie would make the states noisy


@dataclass(frozen=True)
class Basis:
    """Each block's first state is its contribution to one output, its tie, in scaled units.

    That holds whichever estimator made the model, so a controller can keep its state vector.
    """

    id: int
    scaling: Scaling
    delay: int
    ties: Indices
    ids: Indices  # of each block's mode; 0 if it never was one
    modes: Mask
    tones: Mask
    next_id: int

    def published(self, estimate: "Estimate", plan: Plan) -> dict[str, Any]:
        """The estimate as `Model.to_dict` would give it, without the cost of checking a user's matrices."""
        arrays = estimate.system.in_units(self.scaling)
        modes = describe(arrays["A"], arrays["C"], plan.dt, (self.ids * self.modes).tolist(), estimate.covariances)
        plain = {key: array.tolist() for key, array in arrays.items()}
        if plan.config.y_offset is not None:
            plain["y_offset"] = list(plan.config.y_offset)
        tones = frequency_and_damping(blocks_of(arrays["A"]).poles[self.tones], plan.dt)[0] if self.tones.any() else ()
        return plain | {
            "dt": plan.dt,
            "delay": self.delay,
            "inputs": list(plan.inputs),
            "outputs": list(plan.outputs),
            "modes": [mode.to_dict() for mode in modes],
            "tones": sorted(map(float, tones)),
            "band": None,
            "bound": None,
            "unused": [],
        }


@dataclass(frozen=True)
class Estimate:
    """A system in the states and the scaling of a basis, with the covariances of its poles."""

    basis: Basis
    system: System
    covariances: Array
    rough: bool = False  # its noise model leaves the errors coloured


def settle(
    system: System,
    covariances: Array,
    kinds: Kinds,
    scaling: Scaling,
    delay: int,
    previous: Estimate | None,
) -> Estimate:
    """Put a modal system into the basis of `previous` if its states mean the same, or else into a new one."""
    ids, next_id = np.zeros(len(covariances), np.int64), 1
    order: Indices | None = None
    if previous is not None:
        next_id, comparable = previous.basis.next_id, system.rescaled(scaling, previous.basis.scaling)
        old, new, distance, likeness = _pair(previous.system, comparable)
        kept = (distance <= _SAME_MODE[0]) & (likeness >= _SAME_MODE[1])
        ids[new[kept]] = previous.basis.ids[old[kept]]
        complete = len(old) == len(ids) == len(previous.covariances) and delay == previous.basis.delay
        if complete and (distance <= _SAME_STATE[0]).all() and (likeness >= _SAME_STATE[1]).all():
            seen = abs(blocks_of(system.A).shapes(comparable.C))[:, new]
            if (seen[previous.basis.ties, old] >= _LEAST_TIE * seen.max(axis=0)).all():
                order, system = new, comparable
    fresh = kinds.modes & (ids == 0)
    ids[fresh] = next_id + np.arange(fresh.sum())
    next_id += int(fresh.sum())

    if previous is not None and order is not None:
        basis = replace(
            previous.basis, ids=ids[order], modes=kinds.modes[order], tones=kinds.tones[order], next_id=next_id
        )
    else:
        order = np.arange(len(ids))
        ties = np.argmax(abs(blocks_of(system.A).shapes(system.C)), axis=0)
        # Drawn from the content: never the same for other states, and the same in every replay.
        digest = hashlib.blake2b(b"".join(part.tobytes() for part in (*system, scaling.scale)), digest_size=8).digest()
        basis = Basis(int.from_bytes(digest) >> 11, scaling, delay, ties, ids, kinds.modes, kinds.tones, next_id)
    return Estimate(basis, tied(system, order, basis.ties), covariances[order])


def tied(system: System, order: Indices, ties: Indices) -> System:
    """`system` with its blocks in this order, each scaled so that its tie's row of `C` reads 1, 0."""
    blocks = blocks_of(system.A)
    factors = 1 / blocks.shapes(system.C)[ties, order]
    T, at = np.zeros(system.A.shape), 0
    for block, factor in zip(order, factors, strict=True):
        size = 1 + blocks.paired[block]
        turn = np.array([[factor.real, factor.imag], [-factor.imag, factor.real]])
        T[blocks.states(block), at : at + size] = turn[:size, :size]
        at += size
    states = np.concatenate([np.arange(len(T))[blocks.states(block)] for block in order])
    return system.transformed(system.A[np.ix_(states, states)], T)


def _pair(old: System, new: System) -> tuple[Indices, Indices, Array, Array]:
    """The blocks that correspond, by pole and shape, with the distance and the shape assurance of each match."""
    before, after = blocks_of(old.A), blocks_of(new.A)
    distance = pole_distances(before.poles, after.poles) + 1e3 * (before.paired[:, None] != after.paired)
    likeness = assurance(before.shapes(old.C), after.shapes(new.C))
    rows, columns = linear_sum_assignment(np.minimum(distance, 2 * _SAME_MODE[0]) + 4 * (1 - likeness))
    return rows, columns, distance[rows, columns], likeness[rows, columns]
