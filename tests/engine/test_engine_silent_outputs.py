"""An output that was never connected shows no fault in itself, and must not keep the rig from its gain."""

import known
import numpy as np
import pytest

from streamid import Engine, Model

DT, PLUGGED_IN = 0.004, 4500


@pytest.mark.parametrize("hiss", [0.0, 0.01])
def test_an_unplugged_output_is_left_out_until_it_is_plugged_in(hiss):
    u, y = known.beam().record(9000)
    y[:PLUGGED_IN, 1] = 3.3 + hiss * np.random.default_rng(0).standard_normal(PLUGGED_IN)
    engine = Engine(DT)

    events = [each.body for each in engine.push(u[:PLUGGED_IN], y[:PLUGGED_IN]) if each.kind == "event"]
    gain = engine.snapshot()["gain"]
    assert (gain["status"], gain["unused"]) == ("valid", ["y2"])
    assert Model.from_dict(gain).modes[0].frequency == pytest.approx(5.0, rel=0.005)
    assert [event["channel"] for event in events if "does not respond" in event["message"]] == ["y2"]

    engine.push(u[PLUGGED_IN:], y[PLUGGED_IN:])
    gain = engine.snapshot()["gain"]
    assert (gain["status"], gain["unused"]) == ("valid", [])
