import known
import msgpack
import numpy as np
import pytest
from known import bodies

from streamid import Engine, Model
from streamid.errors import CheckpointError

BEAM = known.beam()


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
