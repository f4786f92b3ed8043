"""The engine on rigs with something wrong. Whatever happens, no valid gain may be a wrong one."""

import known
import msgpack
import numpy as np
import pytest
from known import alarms, bodies, bound_holds, valid_models
from scipy import signal

from streamid import Engine, Model, identify

BEAM = known.beam()
DT = BEAM.dt
ONSET = 2500  # 10 s


def streamed(u, y):
    return Engine(DT).push(u, y)


def events(updates, kind):
    return [body for body in bodies(updates, "event", kind=kind) if body["active"]]


def ends_right(updates, plant=BEAM):
    last = bodies(updates, "gain")[-1]
    assert (last["status"], len(last["modes"])) == ("valid", len(plant.modes()))
    assert plant.explained(Model.from_dict(last)) > 98
    return True


def changing(before, after, samples=4750):
    rng = np.random.default_rng(1)
    u = rng.standard_normal((samples, 2))
    first, x = before.respond(u[:ONSET], rng)
    x = np.pad(x.reshape(2, -1), ((0, 0), (0, (len(after.A) - len(x)) // 2))).ravel()
    return u, np.vstack([first, after.respond(u[ONSET:], rng, x)[0]])


SENSOR_FAULTS = {
    "missing": lambda y: np.nan,
    "stuck": lambda y: y[0],
    "clipping": lambda y: np.clip(y, -0.5 * y.std(), 0.5 * y.std()),
    "dead": lambda y: 0.05 * np.random.default_rng(0).standard_normal(len(y)),
    "noisy": lambda y: y + np.random.default_rng(0).standard_normal(len(y)),
    "reversed": lambda y: -y,
}


@pytest.mark.parametrize("fault", SENSOR_FAULTS)
def test_a_failed_sensor_is_named_and_left_out(fault):
    u, y = BEAM.record(4500)
    y[ONSET:3250, 1] = SENSOR_FAULTS[fault](y[ONSET:3250, 1])
    updates = streamed(u, y)
    assert {event["channel"] for event in events(updates, "sensor")} == {"y2"}
    assert 10 <= events(updates, "sensor")[0]["t"] < 11
    assert {body["reason"] for body in bodies(updates, "gain") if 11 < body["t"] < 13} == {"sensor"}
    assert not events(updates, "change")
    during = [body for body in bodies(updates, "model", estimator="gif") if 11 < body["t"] < 13]
    assert min(BEAM.explained(Model.from_dict(body)) for body in during) > 99
    assert ends_right(updates)


@pytest.fixture(scope="module")
def outage():
    """y2 is stuck from 6 s to 22 s. The updates, and a checkpoint from the end of that time."""
    (u, y), engine = BEAM.record(9250), Engine(DT)
    y[1500:5500, 1] = y[1500, 1]
    updates = engine.push(u[:5500], y[:5500])
    state = msgpack.packb(engine.export())
    return updates + engine.push(u[5500:], y[5500:]), state


def test_a_sensor_that_stays_dead_is_left_out_until_it_is_sound(outage):
    updates = outage[0]
    gains = bodies(updates, "gain")
    assert {gain["reason"] for gain in gains if 7 < gain["t"] < 16} == {"sensor"}
    without = [gain for gain in gains if 19 < gain["t"] < 22]
    assert {(gain["status"], *gain["unused"]) for gain in without} == {("valid", "y2")}
    model = Model.from_dict(without[-1])
    assert (model.K.shape, model.K.any(axis=0).tolist()) == ((len(model.A), 2), [True, False])
    assert np.isinf(model.response_bound([5, 17])).all(axis=(0, 2)).tolist() == [False, True]
    first = Model(model.A, model.B, model.C[:1], model.D[:1], DT)
    assert BEAM.but(C=BEAM.C[:1], D=BEAM.D[:1]).explained(first) > 98
    assert (gains[-1]["unused"], np.any(gains[-1]["K"], axis=0).tolist()) == ([], [True, True])
    assert not events(updates, "change")
    assert ends_right(updates)


@pytest.mark.parametrize("mended", [True, False])
def test_a_gain_with_an_unused_output_survives_a_restart(outage, mended):
    before = [gain for gain in bodies(outage[0], "gain") if gain["t"] < 22][-1]
    engine, (u, y) = Engine(DT), BEAM.record(1500 if mended else 4500, 1)
    (held,) = bodies(engine.restore(msgpack.unpackb(outage[1])), "gain")
    assert (held["reason"], held["unused"]) == ("restored", ["y2"])
    assert all(held[key] == before[key] for key in ("A", "C", "K", "bound"))
    last = bodies(engine.push(u, y * [1, mended]), "gain")[-1]
    assert (last["status"], last["unused"]) == ("valid", [] if mended else ["y2"])


def test_a_stuck_input_reading_is_no_change():
    u, y = BEAM.record(4500)
    u[ONSET:3000, 0] = u[ONSET, 0]
    updates = streamed(u, y)
    assert (events(updates, "sensor")[0]["channel"], events(updates, "change")) == ("u1", [])
    assert ends_right(updates)


def test_a_sensor_that_stays_different_is_learnt_as_it_is():
    u, y = BEAM.record(7000)
    y[ONSET:, 0] *= 0.5
    assert ends_right(streamed(u, y), BEAM.but(C=BEAM.C * [[0.5], [1]], D=BEAM.D * [[0.5], [1]]))


def spiked(size):
    u, y = BEAM.record(4000)
    y[[200, 1999, 2600], [0, 1, 0]] += size
    y[3000:3002] -= size
    u[[450, 3400], [1, 0]] += 10 * size
    return u, y


@pytest.mark.parametrize("size", [3, 1e12])
def test_spikes_never_enter_a_fit(size):
    updates = streamed(*spiked(size))
    assert {event["channel"] for event in events(updates, "sensor")} == {"u1", "u2", "y1", "y2"}
    assert not events(updates, "change")
    assert BEAM.gain_ratio(valid_models(updates)[-1]) < 1.03


@pytest.mark.parametrize("rows", [(0, 1), (0, 3), (0, 4), (0, 15), (0, 2, 9), (23, 27)])
def test_spikes_that_come_close_together_are_no_change(rows):
    u, y = BEAM.record(ONSET + 500)
    y[ONSET + np.array(rows), np.arange(len(rows)) % 2] = 1e3
    updates = streamed(u, y)
    assert {body["kind"] for body in bodies(updates, "event") if body["seq"] >= ONSET} == {"sensor"}
    assert {gain["status"] for gain in bodies(updates, "gain")} == {"valid"}


@pytest.mark.parametrize("size", [3, 1e3, 1e12])
def test_stored_records_are_screened_too(size):
    u, y = spiked(size)
    y[1000:1300, 0], y[2100:2500, 1] = y[1000, 0], np.clip(y[2100:2500, 1], -1, 1)
    model = identify(u, y, DT)
    assert BEAM.gain_ratio(model) < 1.03
    said = " ".join(model.diagnostics.warnings)
    assert all(word in said for word in ("y1", "stuck", "y2", "clipped", "u1", "spikes"))


@pytest.mark.parametrize("delay", [9, -3])
def test_a_delay_is_found_live(delay):
    u, y = BEAM.record(2500)
    gain = bodies(streamed(*((u[delay:], y[:-delay]) if delay > 0 else (u[:delay], y[-delay:]))), "gain")[-1]
    assert (gain["status"], gain["delay"], len(gain["A"])) == ("valid", delay, 4)


@pytest.mark.parametrize("shape", ["ramp", "wander"])
def test_drifting_offsets(shape):
    u, y = BEAM.record(6000)
    steps = 1e-4 if shape == "ramp" else 0.005 * np.random.default_rng(1).standard_normal(y.shape)
    updates = streamed(u, y + np.cumsum(np.ones(y.shape) * [1, -2] * steps, axis=0))
    assert not events(updates, "change") + events(updates, "sensor")
    assert len({body["basis"] for body in bodies(updates, "gain") if body["t"] > 17}) == 1
    assert ends_right(updates)


def test_hum_goes_under_tones():
    u, y = BEAM.record(4000)
    updates = streamed(u, y + np.sin(2 * np.pi * 60 * DT * np.arange(4000))[:, None])
    assert bodies(updates, "gain")[-1]["tones"] == pytest.approx([60], abs=0.05)
    assert ends_right(updates)


def test_a_coarse_converter_is_no_fault():
    u, y = BEAM.record(4000)
    updates = streamed(u, np.round(4 * y) / 4)
    assert not events(updates, "sensor")
    assert ends_right(updates)


def test_a_coarse_sensor_that_dwells_on_a_slow_signal_is_neither_clipping_nor_stuck():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 60), 50)
    y = signal.lfilter([0, 0.02], [1, -0.98], u) + 0.01 * rng.standard_normal(len(u))
    y = np.round(8 * y) / 8  # a reading often stays for tens of samples, also at its highest
    assert not alarms(streamed(u, y))
    said = " ".join(identify(u, y, DT).diagnostics.warnings)
    assert "clipp" not in said
    assert "stuck" not in said


@pytest.mark.parametrize("poor", ["rest", "sine", "identical"])
def test_poor_excitation_stops_learning_until_it_is_over(poor):
    rng = np.random.default_rng(2)
    u, phase = rng.standard_normal((6750, 2)), 0.3 * np.arange(2500)
    u[ONSET:5000] = {"rest": 0, "sine": np.c_[np.sin(phase), np.cos(phase)], "identical": u[ONSET:5000, :1]}[poor]
    updates = streamed(u, BEAM.respond(u, rng)[0])
    meanwhile = [body for body in bodies(updates, "metrics") if 15 < body["t"] < 20]
    assert {(body["status"], body["reason"], body["trace_p"]) for body in meanwhile} == {
        ("held", "excitation", meanwhile[0]["trace_p"])
    }
    assert [body["active"] for body in bodies(updates, "event", kind="excitation")] == [True, False]
    assert min(map(BEAM.explained, valid_models(updates))) > 90
    assert ends_right(updates)


@pytest.mark.parametrize("band", [6, 15])
def test_a_narrow_band_gives_a_gain_that_is_right_within_it_and_claims_nothing_beyond(band):
    plant, rng = known.beam((3, 11, 27)), np.random.default_rng(5)
    sections = signal.butter(4, band, fs=1 / DT, output="sos")
    u = signal.sosfilt(sections, rng.standard_normal((4000, 2)), axis=0)
    updates = streamed(u, plant.respond(u, rng)[0])
    assert bodies(updates, "gain")[-1]["status"] == "valid"
    for model in valid_models(updates):
        assert plant.explained(model, sections) > 90
        assert band <= model.band[1] < 100
        assert bound_holds(plant, model) >= 0.95
        assert np.isposinf(model.response_bound(np.linspace(1.05 * model.band[1], 125, 20))).all()


@pytest.mark.parametrize("hertz", [(4.75, 16.15), (4.25, 14.45), (5, 16.3), (5, 17, 40)])
def test_a_change_is_caught_and_followed(hertz):
    after = known.beam(hertz)
    updates = streamed(*changing(BEAM, after))
    assert [10 < event["t"] <= 11 for event in events(updates, "change")] == [True]
    assert not events(updates, "sensor")
    assert min(map(after.explained, valid_models(updates, after=11))) > 90
    assert [body for body in bodies(updates, "gain", status="valid") if 11 < body["t"] <= 18]
    assert [mode["id"] for mode in bodies(updates, "gain")[-1]["modes"]] == [1, 2, 3][: len(hertz)]
    assert ends_right(updates, after)


def test_a_frozen_gain_is_still_known_to_be_wrong():
    (u, y), engine = changing(BEAM, known.beam((4.5, 16))), Engine(DT)
    engine.push(u[:2000], y[:2000])
    engine.freeze()
    assert bodies(engine.push(u[2000:], y[2000:]), "gain")[-1]["reason"] == "change"


@pytest.mark.parametrize("cause", ["noise", "disturbance"])
def test_more_noise_or_a_knock_is_no_change(cause):
    u, y = BEAM.record(5000)
    if cause == "noise":
        y[ONSET:] += 0.25 * np.random.default_rng(3).standard_normal((2500, 2))
    else:
        y[ONSET:] += BEAM.respond(0 * u[ONSET:], x=np.array([0.002, 0.0002, 0, 0]))[0]
    updates = streamed(u, y)
    assert [body["kind"] for body in bodies(updates, "event")] == [cause]
    assert ends_right(updates)


def test_a_mode_keeps_its_id_as_it_drifts_through_another():
    rng, x, parts = np.random.default_rng(4), None, []
    u = rng.standard_normal((14000, 2))
    plants = [known.beam((np.interp(k, [2000, 14000], [11.6, 12.4]), 12)) for k in range(0, 14000, 50)]
    for plant, piece in zip(plants, np.split(u, 280), strict=True):
        y, x = plant.respond(piece, rng, x)
        parts.append(y)
    updates = streamed(u, np.vstack(parts))
    assert not events(updates, "change")
    gains = bodies(updates, "gain", status="valid")
    assert [[mode["id"] for mode in gain["modes"]] for gain in (gains[0], gains[-1])] == [[1, 2], [2, 1]]
    assert len({round(gain["valid_t"]) for gain in gains}) > 45  # of the 56 seconds
    assert min(plants[gain["seq"] // 50].explained(Model.from_dict(gain)) for gain in gains[::3]) > 90


@pytest.mark.parametrize("row", [ONSET - 1, ONSET + 5])
def test_a_knock_in_a_blocks_last_row_is_no_spike(row):
    u, y = BEAM.record(3500)
    y[row:] += BEAM.respond(0 * u[row:], x=np.array([0.002, 0.0002, 0, 0]))[0]
    assert [body["kind"] for body in bodies(streamed(u, y), "event")] == ["disturbance"]


def test_a_knock_that_is_explained_within_its_block_does_not_hold_the_gain():
    u, y = BEAM.record(6000)
    y[4010:] += BEAM.respond(0 * u[4010:], x=np.array([0.002, 0.0002, 0, 0]))[0]
    updates = Engine(DT / 10).push(u, y)  # in blocks of 250 rows
    assert [body["kind"] for body in bodies(updates, "event")] == ["disturbance"]
    assert {body["status"] for body in bodies(updates, "gain")} == {"valid"}
