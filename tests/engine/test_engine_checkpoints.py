from pathlib import Path

import known
import msgpack
import numpy as np
import pytest
from known import bodies

from streamid import Engine, Model, wire
from streamid.errors import CheckpointError

BEAM = known.beam()
FORMAT_1 = (
    Path(__file__).parents[1] / "fixtures" / "format-1"
)  # its .msgpack files are of this beam, by the first release


@pytest.fixture(scope="module")
def before():
    engine = Engine(BEAM.dt)
    gain = bodies(engine.push(*BEAM.record(3000)), "gain")[-1]
    return gain, msgpack.packb(engine.export())


def test_the_gain_is_held_at_once_and_its_states_go_on(before):
    gain, state = before
    engine = Engine(BEAM.dt)
    (held,) = bodies(engine.restore(msgpack.unpackb(state)), "gain")
    assert (held["status"], held["reason"]) == ("held", "restored")
    assert all(held[key] == gain[key] for key in ("A", "K", "basis", "modes", "seq"))
    assert len(bodies([each for now in np.arange(0, 3.5, 0.05) for each in engine.tick(now)], "gain")) == 3
    last = bodies(engine.push(*BEAM.record(1500, 1)), "gain")[-1]
    assert (last["status"], last["basis"], [mode["id"] for mode in last["modes"]]) == ("valid", gain["basis"], [1, 2])
    np.testing.assert_allclose(last["C"], gain["C"], atol=0.05)


def test_a_rig_that_changed_meanwhile_never_gets_the_old_gain_as_valid(before):
    after, engine = known.beam((4, 22)), Engine(BEAM.dt)
    engine.restore(msgpack.unpackb(before[1]))
    valid = bodies(engine.push(*after.record(2500)), "gain", status="valid")
    assert min(after.explained(Model.from_dict(gain)) for gain in valid) > 90


def test_a_freeze_outlasts_a_restart(before):
    first, second = Engine(BEAM.dt), Engine(BEAM.dt)
    first.restore(msgpack.unpackb(before[1]))
    first.freeze()
    assert bodies(second.restore(first.export()), "gain")[0]["reason"] == "frozen"


@pytest.mark.parametrize("change", [{"format": 2}, {"gain": None}, {"states": {}}, {"t": float("nan")}])
def test_a_damaged_checkpoint_is_refused(before, change):
    with pytest.raises(CheckpointError, match="cannot be used"):
        Engine(BEAM.dt).restore(msgpack.unpackb(before[1]) | change)


@pytest.mark.parametrize("other", [{"y": np.ones((5, 3))}, {"outputs": ["tip", "root"]}, {"dt": 0.002}])
def test_a_checkpoint_serves_no_other_rig(before, other):
    engine = Engine(BEAM.dt)
    engine.restore(msgpack.unpackb(before[1]))
    with pytest.raises(CheckpointError, match="the checkpoint is for"):
        engine.push(**{"u": np.ones((5, 2)), "y": np.ones((5, 2))} | other)


def test_a_checkpoint_of_format_1_is_held_and_its_states_go_on():
    state, engine = msgpack.unpackb((FORMAT_1 / "checkpoint.msgpack").read_bytes()), Engine(BEAM.dt)
    (held,) = bodies(engine.restore(state), "gain")
    assert (state["format"], held["reason"], held["unused"]) == (1, "restored", [])
    assert all(held[key] == state["gain"][key] for key in (*"ABCDK", "basis"))
    assert np.isposinf(Model.from_dict(held).response_bound([5, 17])).all()
    last = bodies(engine.push(*BEAM.record(1500, 1)), "gain")[-1]
    assert (last["status"], last["basis"]) == ("valid", held["basis"])
    assert known.bound_holds(BEAM, Model.from_dict(last)) >= 0.95


def test_a_gain_message_of_format_1_is_a_model_without_a_bound():
    model = Model.from_dict(wire.decode((FORMAT_1 / "gain.msgpack").read_bytes()))
    assert BEAM.gain_ratio(model) < 1.03
    assert model.unused == ()
    assert np.isposinf(model.response_bound([5, 17])).all()
