"""What an engine keeps across a restart, as plain data: its gain, and what that gain's states mean."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamid.engine.baseline import Baseline
from streamid.engine.basis import Basis, Candidate
from streamid.engine.messages import Body
from streamid.engine.mode_ids import Register
from streamid.engine.plan import Plan
from streamid.errors import CheckpointError
from streamid.estimation.modes import Kinds
from streamid.estimation.segments import Scaling
from streamid.estimation.system import System
from streamid.model import Model
from streamid.model.modal import blocks_of, is_modal, spectral_radius
from streamid.model.model import used_outputs

FORMAT = 1
_GAIN_KEYS = ("estimator", "basis", "bandwidth", "units", "valid_t")


@dataclass(frozen=True)
class Checkpoint:
    """The samples are not kept: what the rig did meanwhile is unknown, so a new gain must rest on new ones."""

    gain: Body
    candidate: Candidate
    seq: int
    t: float
    frozen: bool
    changed: bool  # the gain is known to be wrong
    baseline: Baseline

    def to_dict(self) -> dict[str, Any]:
        """In plain Python types."""
        basis = self.candidate.basis
        meaning = {
            "ties": basis.ties.tolist(),
            "ids": basis.ids.tolist(),
            "modes": basis.kinds.modes.tolist(),
            "tones": basis.kinds.tones.tolist(),
            "offset": basis.scaling.offset.tolist(),
            "scale": basis.scaling.scale.tolist(),
            "next_id": basis.register.next_id,
        }
        rig = {key: self.gain[key] for key in ("dt", "inputs", "outputs")}
        flags = {"seq": self.seq, "t": self.t, "frozen": self.frozen, "changed": self.changed}
        return (
            {"format": FORMAT, "gain": self.gain, "states": meaning, "baseline": self.baseline.to_list()} | rig | flags
        )

    @classmethod
    def from_dict(cls, plain: Any) -> "Checkpoint":
        """The inverse of `to_dict`, with every part checked."""
        try:
            if plain["format"] > FORMAT:
                raise ValueError(f"it has format {plain['format']}, and this release reads up to {FORMAT}")
            model = Model.from_dict(plain["gain"])
            gain = model.to_dict() | {key: plain["gain"][key] for key in _GAIN_KEYS}
            candidate = _candidate(model, gain, plain["states"])
            if not np.isfinite([plain["t"], gain["valid_t"], gain["bandwidth"]]).all():
                raise ValueError("a figure is not finite")
            place, flags = (int(plain["seq"]), float(plain["t"])), (bool(plain["frozen"]), bool(plain["changed"]))
            return cls(gain, candidate, *place, *flags, Baseline.from_list(plain.get("baseline", ())))
        except (AttributeError, KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise CheckpointError(f"the checkpoint cannot be used: {cause}") from None

    def check_rate(self, dt: float) -> None:
        """Refuse to serve a rig of another rate."""
        if abs(dt / self.gain["dt"] - 1) > 1e-6:
            raise CheckpointError(f"the checkpoint is for {1 / self.gain['dt']:g} Hz, but the rig sends {1 / dt:g} Hz")

    def check_channels(self, plan: Plan) -> None:
        """Refuse to serve a rig with other channels."""
        kept = (*self.gain["inputs"], *self.gain["outputs"])
        if plan.channels != kept or len(plan.inputs) != len(self.gain["inputs"]):
            raise CheckpointError(
                f"the checkpoint is for {', '.join(kept)}, but the rig sends {', '.join(plan.channels)}"
            )


def _candidate(model: Model, gain: Body, states: Mapping[str, Any]) -> Candidate:
    if not is_modal(model.A) or model.S is None or spectral_radius(model.A - model.K @ model.C) >= 1:
        raise ValueError("its gain is not one that could have been published")
    blocks, channels = len(blocks_of(model.A).poles), len(model.inputs) + len(model.outputs)
    ties, ids = (np.array(states[key], np.int64).reshape(blocks) for key in ("ties", "ids"))
    modes, tones = (np.array(states[key], bool).reshape(blocks) for key in ("modes", "tones"))
    offset, scale = (np.array(states[key], float).reshape(channels) for key in ("offset", "scale"))
    if not (
        np.isfinite(offset + scale).all() and (scale > 0).all() and ((ties >= 0) & (ties < len(model.outputs))).all()
    ):
        raise ValueError("its states are out of range")
    used, kinds = (
        used_outputs(model),
        Kinds(modes, tones, np.zeros(blocks, bool)),
    )
    scaling = Scaling(offset, scale)
    system = System.of(model, scaling)
    register = Register.of(system, scaling, ids, int(states["next_id"]))
    basis = Basis(int(gain["basis"]), scaling, model.delay, used, ties, ids, kinds, register)
    return Candidate(str(gain["estimator"]), basis, system, np.zeros((blocks, 2, 2)))
