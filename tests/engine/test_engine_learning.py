"""The engine on healthy rigs."""

import pickle
from concurrent.futures import Executor, Future
from itertools import pairwise

import known
import msgpack
import numpy as np
import pytest
from known import bodies

from streamid import Engine, Model, StreamidError
from streamid.estimation.papers.gif import Gif
from streamid.simulators import Rig, load_plant

BEAM, TRUSS = known.beam(), known.built_in("truss")


@pytest.fixture(scope="module")
def truss_updates():
    return Engine(TRUSS.dt).push(*TRUSS.record(8000, 1))


@pytest.mark.parametrize("estimator", ["okid", "gif"])
def test_each_estimator_finds_the_truss(truss_updates, estimator):
    body = bodies(truss_updates, "model", estimator=estimator)[-1]
    model = Model.from_dict(body)
    assert (body["status"], len(model.A), len(model.modes)) == ("valid", 14, 7)
    assert (TRUSS.modal_errors(model, 3) < (0.001, 0.12)).all()
    assert TRUSS.gain_ratio(model) < 1.05


def test_the_first_gain_comes_early_and_is_right(truss_updates):
    first = bodies(truss_updates, "gain")[0]
    assert first["t"] < 15
    assert TRUSS.explained(Model.from_dict(first)) > 90


def test_states_and_mode_ids_are_shared_by_versions_and_estimators(truss_updates):
    models = [body for body in bodies(truss_updates, "model") if body["t"] > 20]
    assert len({body["basis"] for body in models}) == 1
    assert len({tuple((mode["id"], *mode["states"]) for mode in body["modes"]) for body in models}) == 1
    assert np.ptp([body["C"] for body in models], axis=0).max() < 0.05 * np.abs(models[0]["C"]).max()
    for topic in (
        bodies(truss_updates, "gain"),
        *(bodies(truss_updates, "model", estimator=name) for name in ("okid", "gif")),
    ):
        assert all((new["version"] > old["version"]) == (new["A"] != old["A"]) for old, new in pairwise(topic))


def test_updates_are_plain_and_finite(truss_updates):
    text = repr([msgpack.unpackb(msgpack.packb(update.body)) for update in truss_updates])
    assert " nan" not in text
    assert " inf" not in text
    model = bodies(truss_updates, "gain")[-1]
    assert Model.from_dict(model).to_dict().items() <= model.items()
    traces = [body["trace_p"] for body in bodies(truss_updates, "metrics") if body["t"] > 15]
    assert 0 < traces[-1] < traces[0]
    assert not [body for body in bodies(truss_updates, "event") if body["kind"] != "order"]


def test_residuals_show_the_latest_samples_and_their_prediction():
    u, y = BEAM.record(2000)
    updates = Engine(BEAM.dt).push(u, y + 5)
    shown = bodies(updates, "residuals")[-1]
    rows = slice(shown["seq"] - 249, shown["seq"] + 1)
    assert rows.stop > len(y) - 250
    np.testing.assert_allclose(shown["measured"], y[rows] + 5)
    np.testing.assert_allclose(
        shown["predicted"], Model.from_dict(bodies(updates, "gain")[-1]).predict(u, y + 5)[rows], atol=1e-3
    )
    assert np.mean(np.abs(shown["autocorrelation"]) < shown["bound"]) > 0.85


def test_a_converged_rig_is_tested_each_second_but_fitted_ever_more_rarely():
    gains = [body for body in bodies(Engine(BEAM.dt).push(*BEAM.record(35000)), "gain") if body["t"] > 30]
    assert {body["status"] for body in gains} == {"valid"}
    # A test that is due is skipped if a refresh has brought one within half a second.
    assert np.diff([30, *(body["valid_t"] for body in gains), 140]).max() <= 1.51
    young, old = ({body["version"] for body in gains if start < body["t"] < start + 40} for start in (30, 100))
    assert 10 <= len(young) <= 12
    assert 3 <= len(old) <= 4


def test_a_rig_whose_dt_is_in_milliseconds_does_not_publish_a_gain_for_each_row():
    gains = bodies(Engine(1000 * BEAM.dt).push(*BEAM.record(1500)), "gain")
    assert gains[-1]["status"] == "valid"
    assert len(gains) <= 2 * 1500 / 50


def test_a_slow_rig_in_real_time_repeats_its_gain_between_tests():
    engine, (u, y) = Engine(0.1), BEAM.record(1300)
    engine.push(u[:1100], y[:1100])
    updates = [each for k in range(1100, 1300) for each in engine.push(u[[k]], y[[k]]) + engine.tick(k / 10)]
    gains = bodies(updates, "gain")
    assert {body["status"] for body in gains} == {"valid"}
    assert np.diff([110, *(body["t"] for body in gains), 130]).max() < 1.5


def test_batch_size_makes_no_difference():
    u, y = BEAM.record(1600)
    runs = []
    for batch in (1, 7, 1600):
        engine = Engine(BEAM.dt)
        updates = [each for k in range(0, 1600, batch) for each in engine.push(u[k : k + batch], y[k : k + batch])]
        runs.append(
            [{**update.body, "t": round(update.body["t"], 9), "valid_t": None, "t_end": None} for update in updates]
        )
    assert runs[0] == runs[1] == runs[2]
    assert runs[0][-1]["status"] == "valid"


def test_units_and_offsets_make_no_difference():
    u, y = BEAM.record(2500)
    u_seen, y_seen = u * [1e-4, 1e3] + [5, -2], y * [1e5, 1e-6] + [9.81, 1000]
    plain, odd = (
        Model.from_dict(bodies(Engine(BEAM.dt).push(*pair), "gain")[-1]) for pair in ((u, y), (u_seen, y_seen))
    )
    restored = (odd.predict(u_seen, y_seen) - [9.81, 1000]) / [1e5, 1e-6]
    np.testing.assert_allclose(restored[500:], plain.predict(u, y)[500:], atol=0.03)


def test_a_noise_free_rig_gets_its_own_order():
    u = BEAM.record(2500)[0]
    gain = bodies(Engine(BEAM.dt).push(u, BEAM.respond(u)[0]), "gain")[-1]
    assert (gain["status"], len(gain["A"])) == ("valid", 4)
    assert BEAM.explained(Model.from_dict(gain)) > 99.99


def test_a_very_noisy_rig_still_gets_a_valid_gain():
    noisy = BEAM.but(sensor_noise=0.6, force_noise=0.2)
    gain = bodies(Engine(BEAM.dt).push(*noisy.record(5000)), "gain")[-1]
    assert gain["status"] == "valid"
    assert noisy.explained(Model.from_dict(gain)) > 97


def test_settings_fix_what_they_name():
    settings = {"order": 6, "horizon": 20, "y_offset": [0, 0], "outputs": ["tip", "root"], "u_scale": [1, 1]}
    gain = bodies(Engine(BEAM.dt, **settings).push(*BEAM.record(3000)), "gain")[-1]
    assert (len(gain["A"]), gain["y_offset"], gain["outputs"]) == (6, [0, 0], ["tip", "root"])


@pytest.mark.parametrize("seed", range(10))
def test_too_few_states_never_pass_the_gate(seed):
    updates = Engine(BEAM.dt, order=2 + seed % 2).push(*BEAM.record(1750, seed))
    assert not bodies(updates, "gain")
    assert {body["status"] for body in bodies(updates, "model")} == {"warming_up"}
    assert bodies(updates, "metrics")[-1]["reason"] == "fit"


def test_outputs_that_ignore_the_inputs_never_pass_the_gate():
    assert not bodies(Engine(BEAM.dt).push(BEAM.record(3000, 1)[0], BEAM.record(3000, 2)[1]), "gain")


class ByHand(Executor):
    """Runs each job through pickle, when the test says so."""

    def __init__(self):
        self.waiting = []

    def submit(self, function, *arguments):
        self.waiting.append((Future(), pickle.dumps((function, arguments))))
        return self.waiting[-1][0]

    def finish(self):
        future, job = self.waiting.pop()
        function, arguments = pickle.loads(job)
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))


def test_late_refreshes_are_taken_up_and_missing_ones_hold_the_gain():
    (u, y), workers = BEAM.record(11500), ByHand()
    engine = Engine(BEAM.dt, executor=workers)
    for k in range(0, 3000, 300):
        updates = engine.push(u[k : k + 300], y[k : k + 300])
        if workers.waiting:
            workers.finish()
    assert engine.status == "valid"
    assert np.mean([body["innovation"] for body in bodies(updates, "metrics")]) == pytest.approx(1, abs=0.3)
    assert bodies(engine.push(u[3000:], y[3000:]), "gain")[-1]["reason"] == "overload"
    assert len(workers.waiting) == 1


def test_freeze_resume_reset_and_silence():
    (u, y), engine = BEAM.record(5000), Engine(BEAM.dt)
    pinned = bodies(engine.push(u[:2000], y[:2000]), "gain")[-1]
    frozen = bodies(engine.freeze() + engine.push(u[2000:2600], y[2000:2600]), "gain")
    assert {(body["status"], body["reason"], body["version"]) for body in frozen} == {
        ("held", "frozen", pinned["version"])
    }
    engine.resume()
    engine.push(u[2600:3000], y[2600:3000])
    assert engine.status == "valid"
    assert bodies(engine.reset(), "gain", status="held")
    assert bodies(engine.push(u[3000:], y[3000:]), "gain", status="valid")[-1]["basis"] != pinned["basis"]
    idle = [update for now in np.arange(0, 14, 0.05) for update in engine.tick(now)]
    assert len(bodies(idle, "gain", status="held", reason="stale")) >= 3
    assert len(bodies(idle, "event", kind="stale")) == 1


@pytest.mark.parametrize(
    ("u", "y", "options", "cause"),
    [
        (np.ones((5, 3)), np.ones((5, 2)), {}, "u has 3 channels"),
        (np.ones((5, 2)), np.ones((4, 2)), {}, "5 samples and y has 4"),
        ("fast", np.ones((5, 2)), {}, "must hold numbers"),
        (np.ones((5, 2)), np.ones((5, 2)), {"dt": 0.1}, "dt is 0.1"),
        (np.ones((5, 2)), np.ones((5, 2)), {"seq": -1}, "seq is -1"),
    ],
)
def test_samples_that_do_not_fit_change_nothing(u, y, options, cause):
    engine = Engine(BEAM.dt)
    engine.push(np.ones((24, 2)), np.ones((24, 2)))
    with pytest.raises(StreamidError, match=cause):
        engine.push(u, y, **options)
    assert bodies(engine.push([1, 2], [3, 4]), "metrics")[-1]["samples"] == 25


def test_deferring_changes_nothing_but_when_updates_are_handed_over():
    u, y = BEAM.record(1500)
    engine, updates = Engine(BEAM.dt, defer=True), []
    for k in range(0, 1500, 25):
        first = engine.push(u[k : k + 25], y[k : k + 25])
        assert first[-1].kind == "metrics"
        updates += first + (engine.finish() if k % 50 else [])
    assert [update.body.get("A") for update in updates] == [
        update.body.get("A") for update in Engine(BEAM.dt).push(u, y)
    ]


def test_a_rig_with_many_outputs_keeps_their_rows_out_of_p(monkeypatch):
    sizes = []

    class Measured(Gif):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            sizes.append(len(self.save()[1]))

    monkeypatch.setattr("streamid.engine.tracker.Gif", Measured)
    mix = np.random.default_rng(0).standard_normal((40, 2))
    wide = BEAM.but(C=mix @ BEAM.C, D=mix @ BEAM.D)
    gif = bodies(Engine(wide.dt).push(*wide.record(2500)), "model", estimator="gif")[-1]
    assert gif["status"] == "valid"
    assert wide.explained(Model.from_dict(gif)) > 99.5
    assert max(sizes) <= 32


@pytest.mark.skipif(not known.MEASURED.is_dir(), reason="the measured records are not part of the project")
def test_a_measured_structure_gets_a_valid_gain():
    with np.load(known.MEASURED / "flexible_structure.npz") as record:
        u, y, dt = (record[key].astype(float) for key in ("u", "y", "dt"))
    gain = bodies(Engine(dt).push(u[:5100], y[:5100]), "gain", status="valid")[-1]
    errors = (y - Model.from_dict(gain).simulate(u))[5100:]
    assert np.mean(errors.var(axis=0) / y[5100:].var(axis=0)) < 0.05


def test_a_polish_that_has_stalled_gives_way_to_a_fresh_fit_in_the_same_basis():
    truss = load_plant("truss")
    gains = bodies(Engine(truss.dt).push(*Rig(truss, seed=103).advance(7500)), "gain")
    (u, y), best = (
        Rig(truss, seed=1).advance(10000),
        Model(truss.A, truss.B, truss.C, truss.D, truss.dt, K=truss.kalman_gain()),
    )
    ours, least = (np.var((y - model.predict(u, y))[1000:]) for model in (Model.from_dict(gains[-1]), best))
    assert ours < 1.02 * least
    assert len({gain["basis"] for gain in gains}) == 1
