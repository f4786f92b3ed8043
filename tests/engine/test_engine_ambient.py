"""Rigs without inputs, live."""

import numpy as np
import pytest
from known import alarms, bodies, valid_models

from streamid import Engine
from streamid.simulators.family import ambient


def streamed(kind):
    rig = ambient.draw(kind, 7)
    return rig, Engine(rig.dt, inputs=[]).push(None, rig.y)


@pytest.mark.parametrize("kind", ["traffic", "footsteps", "wind"])
def test_changing_forces_raise_no_alarm_and_valid_gains_list_only_true_modes(kind):
    rig, updates = streamed(kind)
    true, models, last = np.array(rig.modes)[:, 0], valid_models(updates), bodies(updates, "metrics")[-1]
    assert not alarms(updates)
    assert (last["status"], last["fit"], last["excitation"], last["uncertainty"]) == ("valid", None, None, None)
    assert all(model.modes for model in models)
    assert all(abs(mode.frequency / true - 1).min() < 0.03 for model in models for mode in model.modes)
    assert len(models[-1].modes) == len(true)


@pytest.mark.parametrize("kind", ["white noise", "rumble"])
def test_noise_is_never_valid(kind):
    _, updates = streamed(kind)
    assert not bodies(updates, "gain")
    assert "mode" in bodies(updates, "metrics")[-1]["detail"]
