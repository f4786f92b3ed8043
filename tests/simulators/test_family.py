"""The random rigs, against scipy's simulation of the truth that each one states."""

import numpy as np
import pytest
from scipy import signal

from streamid import Model
from streamid.errors import ConfigError
from streamid.simulators.family import CLOSED_LOOP, OPEN_LOOP, draw

# The most of the response's RMS that the linear truth may leave in a record.
LEFT_OVER = {"gusts": 0.2, "hum": 0.7, "drift": 2.1, "thermal": 1.3, "stiffening": 0.25, "saturating": 0.25}


def simulated(system, u):
    return signal.dlsim((*system, 1.0), u)[1]


def as_model(rig, gain=1.0, **more):
    A, B, C, D = rig.plant
    return Model(A, gain * B, C, gain * D, rig.dt, **more)


@pytest.mark.parametrize("kind", OPEN_LOOP + CLOSED_LOOP)
def test_a_seed_fixes_the_record_and_the_rig_whatever_its_length(kind):
    first, again, longer, other = draw(kind, 4, 300), draw(kind, 4, 300), draw(kind, 4, 500), draw(kind, 5, 300)
    assert np.array_equal(first.u, again.u)
    assert np.array_equal(first.y, again.y)
    assert np.isfinite(first.y).all()
    assert (len(first.u), len(first.y), len(longer.y)) == (300, 300, 500)
    assert (first.dt, first.modes, first.traits) == (longer.dt, longer.modes, longer.traits)
    assert all(map(np.array_equal, first.plant, longer.plant))
    assert not np.array_equal(first.plant.A, other.plant.A)


@pytest.mark.parametrize("kind", OPEN_LOOP)
def test_an_open_loop_record_is_its_truths_response_and_some_noise(kind):
    rig = draw(kind, 1, 2000)
    clean = simulated(rig.plant, rig.u - rig.u_offset)
    left = (rig.y - rig.y_offset - clean).std(axis=0) / clean.std(axis=0)
    assert 0.002 < left.min() <= left.max() < LEFT_OVER.get(kind, 0.12)
    assert rig.stable
    assert (rig.controller, rig.dither, rig.settings) == (None, None, {})


@pytest.mark.parametrize("kind", CLOSED_LOOP)
def test_a_loops_input_is_its_law_and_its_dither_and_its_output_follows_the_truth(kind):
    rig = draw(kind, 2, 1500, dither="ample", given="dither")
    u, y = rig.u - rig.u_offset, rig.y - rig.y_offset
    plant, law = rig.plant, rig.controller
    x, z, clean = np.zeros(len(plant.A)), np.zeros(len(law.A)), np.zeros(y.shape)
    commands = np.zeros(u.shape)
    for k, added in enumerate(rig.dither):  # either the law or the plant has no direct term
        commands[k] = added + law.C @ z + law.D @ plant.C @ x
        clean[k] = plant.C @ x + plant.D @ commands[k]
        x, z = plant.A @ x + plant.B @ commands[k], law.A @ z + law.B @ clean[k]
    assert not (law.D.any() and plant.D.any())
    assert ((y - clean).std(axis=0) < 0.35 * y.std(axis=0)).all()
    if np.abs(np.linalg.eigvals(law.A)).max() < 1 + 1e-9:  # an LQG law may be unstable when run by itself
        assert np.allclose(simulated(law, y) + rig.dither, u, rtol=0, atol=1e-6 * np.abs(u).max())


@pytest.mark.parametrize("kind", CLOSED_LOOP)
def test_every_loop_is_stable_and_answers_when_it_says(kind):
    for seed in range(12):
        rig = draw(kind, seed, 100)
        (A, B, C, D), (F, G, H, J) = rig.plant, rig.controller
        loop = np.block([[A + B @ J @ C, B @ H], [G @ C, F + G @ D @ H]])
        assert np.abs(np.linalg.eigvals(loop)).max() < 1
        assert J.any() == (rig.traits["lag"] == 0)
        assert rig.stable == (kind in ("static-feedback", "lqg-damper", "two-by-two"))


@pytest.mark.parametrize("kind", ["white", "oversampled", "mirror", "stiffening", "stage", "negative-damping"])
def test_the_stated_modes_are_poles_of_the_truth(kind):
    rig = draw(kind, 3, 100)
    poles = np.linalg.eigvals(rig.plant.A)
    assert rig.modes
    for hertz, damping in rig.modes:
        pole = np.exp(2 * np.pi * hertz * rig.dt * (-damping + 1j * np.sqrt(1 - damping**2)))
        assert np.abs(poles - pole).min() < 1e-9


def test_the_response_is_the_transform_of_the_pulse_response():
    rig = draw("mirror", 0, 100)
    pulse = np.stack(signal.dimpulse((*rig.plant, 1.0), n=4096)[1], axis=2)
    spectrum = np.fft.rfft(pulse, axis=0)[::64]
    assert np.allclose(rig.response(np.fft.rfftfreq(4096, rig.dt)[::64]), spectrum, atol=1e-4 * np.abs(spectrum).max())


def test_traits_can_be_fixed_and_leave_the_plant_as_it_is():
    quiet, stopping = (draw("levitator", 1, 400, dither=each, given="dither") for each in ("none", "stops"))
    assert np.array_equal(quiet.plant.A, stopping.plant.A)
    assert not quiet.dither.any()
    assert stopping.dither[:200].all()
    assert not stopping.dither[200:].any()
    told, silent = (draw("levitator", 1, 400, given=each) for each in ("feedthrough", "nothing"))
    assert (told.settings, told.dither, silent.settings, silent.dither) == ({"feedthrough": False}, None, {}, None)
    assert draw("lqg-damper", 1, 400, given="feedthrough").settings == {"feedthrough": True}


def test_the_kinds_have_the_sizes_that_they_promise():
    thermal, scan = draw("thermal", 0), draw("scanning-stage", 0)
    assert (thermal.u.shape, thermal.y.shape, len(np.unique(thermal.u[:, 0]))) == ((1250, 3), (1250, 6), 2)
    assert np.ptp(scan.y) == pytest.approx(0.02, rel=0.05)
    assert (draw("oven", 0, 100).dt, draw("mirror", 0, 100).dt) == (1, 1 / 6000)


@pytest.mark.parametrize("kind", ["pink", "lqg-damper"])
def test_a_stable_plants_score_is_the_share_of_its_open_loop_response(kind):
    rig = draw(kind, 0, 100)
    assert rig.explained(as_model(rig)) == pytest.approx(100)
    assert rig.explained(as_model(rig, 0.9)) == pytest.approx(99)
    assert rig.explained(as_model(rig, delay=2)) < 95
    assert rig.explained(Model(*rig.plant.late(2), rig.dt, delay=-2)) == pytest.approx(100)
    assert rig.explained(Model(1.5 * rig.plant.A, *rig.plant[1:], rig.dt)) == -np.inf


def test_an_unstable_plant_is_scored_in_its_loop():
    rig = draw("levitator", 0, 100, law="pid", lag=0)
    assert rig.explained(as_model(rig)) == pytest.approx(100)
    assert rig.explained(Model(*rig.plant.late(1), rig.dt, delay=-1)) == pytest.approx(100)
    assert 90 < rig.explained(as_model(rig, 1.05)) < 99.99
    assert rig.explained(as_model(rig, -1)) == -np.inf
    F, G, H, J = rig.controller
    assert rig.explained(Model(F - G @ H / J, G / J, -H / J, 1 / J, rig.dt)) < 0  # the inverse of the law


@pytest.mark.parametrize(
    ("arguments", "traits", "complaint"),
    [
        (("purple", 0), {}, "choose from white"),
        (("white", -1), {}, "seed is -1"),
        (("white", 0, 5), {}, "100 or more"),
        (("white", 0), {"lag": 1}, "no loop"),
        (("tank", 0), {"law": "notch"}, "choose from pid, lqg"),
        (("tank", 0), {"colour": 1}, "no trait 'colour'"),
    ],
)
def test_a_wrong_request_is_refused_with_the_choices(arguments, traits, complaint):
    with pytest.raises(ConfigError, match=complaint):
        draw(*arguments, **traits)
