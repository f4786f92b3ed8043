"""`identify` with nothing chosen by hand, on the kinds of record that labs have."""

import known
import numpy as np
import pytest
from scipy import signal

from streamid import StreamidError, identify

BEAM = known.beam()
DT = BEAM.dt


def is_the_beam(model, plant=BEAM):
    assert len(model.modes) == 2
    assert (plant.modal_errors(model) < (0.003, 0.15)).all()
    assert not model.diagnostics.warnings
    return True


def test_the_truss_is_found_at_the_statistical_limit():
    truss = known.built_in("truss")
    u, y = truss.record(7500, 4)
    kept, stages = (u.copy(), y.copy()), []
    model = identify(u, y, truss.dt, progress=lambda *stage: stages.append(stage))
    assert (len(model.A), len(model.modes), model.delay) == (14, 7, 0)
    assert (truss.modal_errors(model, 3) < (5e-4, 0.1)).all()
    assert truss.gain_ratio(model) < 1.02
    assert model.diagnostics.held_out
    assert min(model.diagnostics.fit) > 98
    assert model.diagnostics.whiteness > 0.85
    assert np.array_equal(kept, (u, y))
    assert stages == sorted(stages, key=lambda stage: stage[1]) != []


@pytest.mark.parametrize("delay", [1, 2, 7, 90, -1, -4, -40])
def test_a_delay_of_either_sign(delay):
    u, y = BEAM.record(4000, 1)
    u, y = (u[delay:], y[:-delay]) if delay > 0 else (u[:delay], y[-delay:])
    model = identify(u, y, DT)
    assert np.mean(np.var((y - model.simulate(u))[500:-100], axis=0) / np.var(y, axis=0)) < 0.01
    assert is_the_beam(model)
    assert model.delay == delay


@pytest.mark.parametrize("shape", ["held", "bursts"])
def test_a_lead_is_found_under_other_test_signals(shape):
    rng = np.random.default_rng(2)
    u = rng.standard_normal((4000, 2))
    u = np.sign(u[:2000]).repeat(2, axis=0) if shape == "held" else u * (np.arange(4000) % 500 < 150)[:, None]
    assert identify(u[:-4], BEAM.respond(u, rng)[0][4:], DT).delay == -4


def test_a_dither_that_shows_a_loop_rules_out_a_lead():
    u, y = BEAM.record(4000, 1)
    u, y = u[:-4], y[4:]
    assert identify(u, y, DT, dither=u).delay == -4
    assert identify(u, y, DT, dither=0.5 * u + 0.1 * u.std() * np.random.default_rng(3).normal(size=u.shape)).delay >= 0


@pytest.mark.parametrize("name", ["three-mass", "five-state"])
@pytest.mark.parametrize("delay", [0, 5])
def test_a_gentle_start_of_the_response_is_no_delay(name, delay):
    plant = known.built_in(name)
    u, y = plant.but(D=0 * plant.D).record(4000)
    assert identify(u[delay:], y[: len(y) - delay], plant.dt).delay == pytest.approx(delay, abs=0.2 * delay)


def test_several_records_with_gaps_and_a_start_in_motion():
    rng = np.random.default_rng(0)
    inputs = [rng.standard_normal((length, 2)) for length in (900, 1500, 700)]
    outputs = [BEAM.respond(u, rng, x=0.05 * rng.standard_normal(4))[0] + [9.81, -3] for u in inputs]
    inputs[1][400:430] = outputs[0][100, 1] = outputs[2][300:303] = np.nan
    model = identify(inputs, outputs, DT)
    assert is_the_beam(model)
    np.testing.assert_allclose(model.y_offset, [9.81, -3], atol=0.02)


def test_an_impact():
    plant, u = BEAM.but(B=BEAM.B[:, :1], D=BEAM.D[:, :1]), np.zeros((3000, 1))
    u[100:103, 0] = 50, 100, 50
    y = plant.respond(u)[0] + 0.02 * np.random.default_rng(0).standard_normal((3000, 2))
    model = identify(u + 0.5, y, DT)
    assert is_the_beam(model, plant)
    assert model.u_offset == pytest.approx([0.5])
    assert not model.diagnostics.held_out


@pytest.mark.parametrize("with_inputs", [True, False])
def test_hum_is_a_tone_and_no_mode(with_inputs):
    u, y = BEAM.record(8000, 2)
    y += 0.5 * y.std(axis=0) * np.sin(2 * np.pi * 50 * DT * np.arange(len(y)))[:, None]
    model = identify(u if with_inputs else None, y, DT)
    assert model.tones == pytest.approx([50], abs=0.02)
    assert [mode.frequency for mode in model.modes] == pytest.approx([5, 17], rel=0.015)
    if with_inputs:
        assert BEAM.explained(model) > 99.8
        assert BEAM.gain_ratio(model) < 1.03


def test_an_ambient_record_has_honest_error_bars():
    model = identify(None, BEAM.record(20000, 3)[1], DT)
    assert (model.B.shape[1], model.diagnostics.fit) == (0, None)
    for mode, (hertz, damping) in zip(model.modes, BEAM.modes(), strict=True):
        assert abs(mode.frequency - hertz) < 4 * mode.frequency_std < 0.03 * hertz
        assert abs(mode.damping - damping) < 4 * mode.damping_std < damping


def test_coloured_noise_adds_no_mode():
    u, y = BEAM.record(6000, 5)
    rumble = signal.lfilter([1], [1, -0.9, 0.9], np.random.default_rng(1).standard_normal(len(y)))
    model = identify(u, y + 0.05 * rumble[:, None], DT)
    assert len(model.A) > 4
    assert is_the_beam(model)


def under_feedback(plant, gain, dither, samples=6000):
    rng, x = np.random.default_rng(0), np.zeros(len(plant.A))
    u, y = dither * rng.standard_normal((samples, plant.B.shape[1])), np.zeros((samples, len(plant.C)))
    for k in range(samples):
        u[k] += gain @ y[k - 1]
        y[k] = plant.C @ x + plant.D @ u[k] + 0.05 * rng.standard_normal(len(plant.C))
        x = plant.A @ x + plant.B @ (u[k] + 0.05 * rng.standard_normal(len(u[k])))
    return u, y


@pytest.mark.parametrize("dither", [1, 0.1, 0.01])
def test_feedback_is_not_taken_for_a_lead_or_for_the_plant(dither):
    model = identify(*under_feedback(BEAM, -0.45 * np.linalg.inv(BEAM.D), dither), DT)
    assert model.delay == 0
    said = " ".join(model.diagnostics.warnings)
    assert BEAM.explained(model) > 90 or "uncertain" in said or "feedback" in said
    assert dither < 1 or (BEAM.explained(model) > 99 and "feedback" not in said)


def test_an_unstable_plant_keeps_its_pole_and_says_so():
    plant = known.Known(*(np.array([[value]]) for value in (1.05, 1.0, 1.0, 0.0)), DT)
    model = identify(*under_feedback(plant, np.array([[-0.3]]), 1), DT)
    assert model.A.item() == pytest.approx(1.05, abs=0.005)
    assert "unstable" in model.diagnostics.warnings[0]


def test_a_noise_free_record_is_matched_exactly():
    u = BEAM.record(1000)[0]
    model = identify(u, BEAM.respond(u)[0], DT)
    assert len(model.A) == 4
    assert (BEAM.modal_errors(model) < 1e-5).all()


@pytest.mark.parametrize("order", [1, 2, 3, 4, 9])
def test_a_given_order_is_kept(order):
    model = identify(*BEAM.record(2000), DT, order=order)
    assert len(model.A) == order
    assert BEAM.explained(model) > (99 if order >= 4 else 40 if order >= 2 else -10)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        (lambda u, t: u[::-1], "poor fit"),
        (lambda u, t: np.column_stack([np.sin(t), np.cos(t)]), "few frequencies"),
        (lambda u, t: u[:, [0, 0]], "move together"),
    ],
)
def test_a_poor_model_says_why(inputs, cause):
    u, y = BEAM.record(2000)
    seen = inputs(u, 0.2 * np.arange(len(u)))
    y = y if cause == "poor fit" else BEAM.respond(seen, np.random.default_rng(1))[0]
    assert cause in " ".join(identify(seen, y, DT).diagnostics.warnings)


@pytest.mark.parametrize("samples", [50, 120])
def test_a_very_short_record_gives_a_finite_model(samples):
    assert np.isfinite(identify(*BEAM.record(samples), DT).predict(*BEAM.record(100))).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"u": np.ones((500, 2))}, "u1 is constant"),
        ({"u": np.ones((499, 2))}, "499 samples"),
        ({"y": np.full((500, 2), np.nan)}, "y1 has no readings"),
        ({"u": np.ones((2, 500)), "y": np.ones((2, 500))}, "transposing"),
        ({"dt": -1}, "dt is -1"),
        ({"order": 0}, "order is 0"),
        ({"order": 500}, "order 500 needs"),
        ({"horizon": 400}, "horizon 400 needs"),
        ({"method": "n4sid"}, "choose one of okid"),
        ({"start": "cold"}, "no option start"),
    ],
)
def test_mistakes_are_named(change, cause):
    with pytest.raises(StreamidError, match=cause):
        identify(**dict(zip("uy", BEAM.record(500), strict=True)) | {"dt": DT} | change)


@pytest.mark.skipif(not known.MEASURED.is_dir(), reason="the measured records are not part of the project")
@pytest.mark.parametrize(("name", "split", "least"), [("flexible_structure", 5113, 99), ("robot_arm", 614, 99.5)])
def test_measured_records(name, split, least):
    with np.load(known.MEASURED / f"{name}.npz") as record:
        u, y, dt = (record[key].astype(float) for key in ("u", "y", "dt"))
    errors = (y - identify(u[:split], y[:split], dt).simulate(u))[split:]
    assert 100 * np.mean(1 - errors.var(axis=0) / y[split:].var(axis=0)) > least
