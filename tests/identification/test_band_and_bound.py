"""The band, the bound on the response and the direct term: the same promises, stored and live."""

import known
import numpy as np
import pytest
from known import bodies, bound_holds
from scipy import signal

from streamid import Engine, Model, identify
from streamid.estimation.uncertainty.bound import ErrorPeaks
from streamid.simulators.family import draw

BEAM, WIDE = known.beam(), known.beam((5, 17, 80))
DT = BEAM.dt


def stored(u, y, **settings):
    return identify(u, y, DT, **settings)


def live(u, y, **settings):
    gain = bodies(Engine(DT, **settings).push(u, y), "gain")[-1]
    assert gain["status"] == "valid"
    return Model.from_dict(gain)


@pytest.fixture(params=[stored, live])
def fit(request):
    return request.param


def test_the_bound_holds_the_truth_and_narrows_with_more_samples(fit):
    hertz, widths = np.linspace(1, 100, 199), []
    for seed, samples in enumerate([1500, 1500, 4500]):
        model = fit(*BEAM.record(samples, seed))
        assert bound_holds(BEAM, model) >= 0.95
        assert (model.response_bound([5, 17]) < abs(BEAM.response([5, 17]))).all()  # no resonance is in doubt
        widths.append(np.median(model.response_bound(hertz) / abs(BEAM.response(hertz))))
    assert widths[2] < 0.8 * min(widths[:2])


def test_a_peak_on_a_point_of_the_grid_gives_no_frequency_twice(monkeypatch):
    def on_the_grid(errors, highest):
        even = np.linspace(np.pi / 10, np.pi, 55)
        return ErrorPeaks(np.nextafter(even, 0), np.zeros(len(even)), 0.01)

    monkeypatch.setattr(ErrorPeaks, "of", on_the_grid)
    assert (np.diff(live(*BEAM.record(1500)).bound.hertz) > 0).all()


def test_the_bound_covers_a_mode_that_the_model_lacks():
    assert bound_holds(BEAM, stored(*BEAM.record(3000), order=2)) >= 0.95


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_covers_the_peak_of_a_lacking_mode_that_is_too_sharp_for_the_regression(seed):
    plant = known.beam((5, 17, 11), damping=(0.02, 0.015, 0.002))
    plant = plant.but(B=plant.B * np.tile([1, 1, 0.01], 2)[:, None])
    model, hertz = stored(*plant.record(5000, seed), order=4), np.linspace(10.8, 11.2, 41)
    assert (abs(model.response(hertz) - plant.response(hertz)) <= model.response_bound(hertz)).all()


def test_the_bound_has_no_notch_where_a_disturbance_is_silent():
    beam, hertz, worst = known.beam((4, 6), damping=(0.01, 0.01)), np.linspace(2, 30, 1121), []
    plant, disturbed = (beam.but(B=beam.B[:, [k]], C=beam.C[:1], D=beam.D[:1, [k]], force_noise=0) for k in range(2))
    for seed in range(8):
        rng = np.random.default_rng(seed)
        u, force = rng.standard_normal((2, 1500, 1))
        model = stored(u, plant.but(sensor_noise=1e-3).respond(u, rng)[0] + 0.3 * disturbed.respond(force)[0])
        worst.append(np.max(abs(model.response(hertz) - plant.response(hertz)) / model.response_bound(hertz)))
    assert max(worst) < 1.2


def test_nothing_is_claimed_beyond_the_excited_band(fit):
    rng = np.random.default_rng(0)
    u = signal.sosfilt(signal.butter(8, 25, fs=1 / DT, output="sos"), rng.standard_normal((2500, 2)), axis=0)
    model = fit(u, WIDE.respond(u, rng)[0])
    assert model.band[0] < 5 < 20 < model.band[1] < 70
    assert np.isposinf(model.response_bound(np.linspace(1.05 * model.band[1], 125, 50))).all()
    assert bound_holds(WIDE, model) >= 0.95


def test_a_given_band_is_where_the_model_is_fitted_and_judged(fit):
    model = fit(*WIDE.record(3000), band=[2, 30])
    assert (model.dt, model.band) == (DT, pytest.approx((2, 30), abs=0.3))
    assert [mode.frequency for mode in model.modes][:2] == pytest.approx([5, 17], rel=0.005)
    assert np.isposinf(model.response_bound([0.5, 1.5, 32, 80, 120])).all()
    assert bound_holds(WIDE, model) >= 0.95


@pytest.mark.parametrize("feedthrough", [True, False])
def test_the_direct_term_is_as_the_setting_says(fit, feedthrough):
    plant = BEAM.but(D=BEAM.D * feedthrough)
    model = fit(*plant.record(1500), feedthrough=feedthrough)
    assert model.D.any() == feedthrough
    np.testing.assert_allclose(model.D, plant.D, atol=0.03)
    assert plant.explained(model) > 99


def test_no_feedthrough_is_obeyed_even_where_the_samples_show_one():
    assert not stored(*BEAM.record(1500), feedthrough=False).D.any()


def test_a_short_drifting_thermal_record_gives_a_useful_model():
    rig = draw("thermal", 0, 750)
    assert rig.explained(identify(rig.u, rig.y, rig.dt)) > 70


@pytest.mark.parametrize("kind", ["levitator", "pendulum", "negative-damping"])
def test_an_unstable_pole_is_found_where_it_is(kind):
    rig = draw(kind, 0, 4000, dither="ample", given="dither")
    model = identify(rig.u, rig.y, rig.dt, dither=rig.dither)
    found, true = (np.log(abs(np.linalg.eigvals(A)).max()) for A in (model.A, rig.plant.A))
    deviations = [2 * np.pi * mode.frequency * mode.damping_std * rig.dt for mode in model.modes if mode.damping < 0]
    assert found > 0
    assert found == pytest.approx(true, abs=3 * deviations[0] if kind == "negative-damping" else 0.1 * true)
    assert rig.explained(model) >= 90
    assert bound_holds(rig, model) >= 0.95


def test_a_loop_without_dither_is_warned_of_and_has_no_bound():
    rig = draw("levitator", 0, 2000, dither="none", given="nothing", law="pid", lag=0)
    model = identify(rig.u, rig.y, rig.dt)
    assert "feedback" in " ".join(model.diagnostics.warnings)
    assert np.isposinf(model.response_bound([1, 10, 100])).all()
