"""What the states of a rig's models mean, kept steady from one model to the next."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamid.arrays import Array, Indices, Mask
from streamid.engine.mode_ids import Register
from streamid.estimation.estimate import Estimate
from streamid.estimation.modes import Kinds, assurance, pole_distances
from streamid.estimation.segments import Scaling
from streamid.estimation.system import System
from streamid.model.modal import blocks_of

_SAME_STATE = (1.5, 0.7)  # the largest pole distance and the least shape assurance with which a block keeps its states
_UNRELATED = 6.0  # the pole distance beyond which one match is no better than another
_LEAST_TIE = 0.2  # of the strongest output's share: a weaker tie would make the states noisy


@dataclass(frozen=True)
class Basis:
    """Each block's first state is its contribution to one output, its tie, in scaled units.

    That holds whichever estimator made the model, so a controller can keep its state vector.
    """

    id: int
    scaling: Scaling  # of all the rig's channels
    delay: int
    used: Mask  # the outputs that the models have
    ties: Indices
    ids: Indices  # of each block's mode; 0 if it is none
    kinds: Kinds
    register: Register


@dataclass(frozen=True)
class Candidate:
    """A system in the states and the scaling of a basis."""

    estimator: str
    basis: Basis
    system: System
    covariances: Array  # of each pole's log radius and angle


def settle(estimate: Estimate, used: Mask, previous: Candidate | None) -> Candidate:
    """An estimate of the `used` outputs in the basis of `previous` if its states mean the same, or in a new one."""
    system, kinds, delay = estimate.system.on_outputs(np.eye(len(used))[:, used]), estimate.kinds, estimate.start.delay
    channels = np.r_[np.ones(system.B.shape[1], bool), used]
    scaling = Scaling(np.zeros(len(channels)), np.ones(len(channels)))
    scaling.offset[channels], scaling.scale[channels] = estimate.scaling.offset, estimate.scaling.scale
    ids, register = _named(system, scaling, kinds.modes, used, previous)
    order, basis = np.arange(len(ids)), None
    if previous is not None:
        before, comparable = previous.basis, system.rescaled(scaling, previous.basis.scaling)
        old, new, distance, likeness = _pair(previous.system, comparable, used & before.used)
        complete = len(old) == len(ids) == len(before.ids) and delay == before.delay and (used == before.used).all()
        if complete and (distance <= _SAME_STATE[0]).all() and (likeness >= _SAME_STATE[1]).all():
            seen = abs(blocks_of(system.A).shapes(comparable.C))[:, new]
            if (seen[before.ties, old] >= _LEAST_TIE * seen.max(axis=0)).all():
                basis, order, system, scaling = before, new, comparable, before.scaling
                if not estimate.assessment.stable:
                    system, scaling = system.recentred(scaling)
    # Drawn from the content: never the same for other states, and the same in every replay.
    digest = hashlib.blake2b(b"".join(part.tobytes() for part in (*system, scaling.scale)), digest_size=8).digest()
    number, ties = (basis.id, basis.ties) if basis else (int.from_bytes(digest) >> 11, _strongest(system))
    kinds = Kinds(*(each[order] for each in kinds))
    basis = Basis(number, scaling, delay, used, ties, ids[order], kinds, register)
    return Candidate("okid", basis, tied(system, order, ties), estimate.covariances[order])


def _named(
    system: System, scaling: Scaling, modes: Mask, used: Mask, previous: Candidate | None
) -> tuple[Indices, Register]:
    if previous is None:
        ids = np.where(modes, np.cumsum(modes), 0)
        return ids, Register.of(system, scaling, ids, int(modes.sum()) + 1)
    before = previous.basis
    present = dict(zip(before.ids.tolist(), blocks_of(previous.system.A).poles.tolist(), strict=True))
    return before.register.named(system, scaling, modes, used & before.used, present)


def as_fitted(candidate: Candidate, estimate: Estimate) -> tuple[System, Scaling, Mask]:
    """The candidate on the channels and the scales of an estimate: its system, their scaling, and which they are."""
    basis = candidate.basis
    channels = np.r_[np.ones(candidate.system.B.shape[1], bool), basis.used]
    present = Scaling(basis.scaling.offset[channels], basis.scaling.scale[channels])
    wanted = replace(present, scale=estimate.scaling.scale)
    return candidate.system.on_outputs(np.eye(len(basis.used))[basis.used]).rescaled(present, wanted), wanted, channels


def _strongest(system: System) -> Indices:
    return np.asarray(np.argmax(abs(blocks_of(system.A).shapes(system.C)), axis=0))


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


def _pair(old: System, new: System, outputs: Mask) -> tuple[Indices, Indices, Array, Array]:
    """The blocks that correspond, by pole and shape, with the distance and the shape assurance of each match."""
    before, after = blocks_of(old.A), blocks_of(new.A)
    distance = pole_distances(before.poles, after.poles) + 1e3 * (before.paired[:, None] != after.paired)
    likeness = assurance(before.shapes(old.C[outputs]), after.shapes(new.C[outputs]))
    rows, columns = linear_sum_assignment(np.minimum(distance, _UNRELATED) + 4 * (1 - likeness))
    return rows, columns, distance[rows, columns], likeness[rows, columns]
