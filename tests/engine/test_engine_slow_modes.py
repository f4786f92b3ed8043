"""Close modes that ring about as long as the samples last, which a predictor loses little by merging."""

import known
import numpy as np
import pytest

from streamid import Engine, identify


def one_channel(hertz, force_noise):
    beam = known.beam(hertz, (0.006, 0.004, 0.02))
    return known.Known(beam.A, beam.B[:, :1], beam.C[:1], beam.D[:1, :1], beam.dt, force_noise, sensor_noise=0.02)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("hertz", "force_noise"), [((1.6, 1.72, 2.9), 0.03), ((2.5, 2.62, 4), 0.15), ((4, 4.15, 7), 0.03)]
)
def test_a_gain_comes_and_every_valid_one_is_right(hertz, force_noise, seed):
    plant = one_channel(hertz, force_noise)
    models = known.valid_models(Engine(plant.dt).push(*plant.record(8000, seed)))
    assert min(plant.explained(model) for model in models) > 90


def test_they_are_not_taken_for_drift_in_the_first_seconds():
    plant = one_channel((1.6, 1.72, 2.9), 0.15)
    models = known.valid_models(Engine(plant.dt).push(*plant.record(8000)))
    assert min(plant.explained(model) for model in models) > 90


@pytest.mark.parametrize("seed", range(3))
def test_identify_lists_each(seed):
    hertz = (1.6, 1.72, 2.9)
    plant = one_channel(hertz, 0.03)
    model = identify(*plant.record(8000, seed), plant.dt)
    np.testing.assert_allclose([mode.frequency for mode in model.modes], hertz, rtol=0.005)
