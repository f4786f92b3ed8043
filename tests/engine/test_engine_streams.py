"""The engine on streams that are lost, repeated, reordered, restarted, wrongly timed or sent by two devices."""

import pickle
import re

import known
import numpy as np
import pytest
from known import bodies

from streamid import Engine, Model, StreamidError
from streamid.engine.buffer import Buffer
from streamid.engine.messages import Messages
from streamid.ingest.clock import RateWatch
from streamid.ingest.join import Joiner
from streamid.ingest.sequence import Sequencer

DT = 0.004
BEAM = known.beam()


def placed(*messages):
    """Restarts, samples and lost rows after messages of five rows, given as (seq, run, which recording)."""
    sequencer = Sequencer()
    places = [sequencer.place(seq + np.arange(5.0)[:, None] + take / 10, seq, run) for seq, run, take in messages]
    return sum(place.restart for place in places), sequencer.samples, sequencer.lost


def sent(start, stop, run=None, take=0):
    return [(seq, run, take) for seq in range(start, stop, 5)]


@pytest.mark.parametrize("run", [None, "a"])
@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        pytest.param([(0, 50), (65, 100)], (0, 85, 15), id="lost"),
        pytest.param([(0, 50), (0, 5), (45, 100)], (0, 100, 0), id="repeated"),
        pytest.param([(0, 3000), (500, 3100)], (0, 3100, 0), id="backlog sent again"),
        pytest.param([(0, 50), (70, 80), (50, 70), (50, 55), (80, 100)], (0, 100, 0), id="reordered"),
        pytest.param([(5, 20), (0, 5), (20, 50)], (0, 45, 0), id="first message overtaken"),
        pytest.param([(0, 50), (55, 9000), (50, 55), (9000, 9050)], (0, 9045, 5), id="far too late"),
    ],
)
def test_one_run_is_counted_exactly(run, stretches, expected):
    assert placed(*(message for start, stop in stretches for message in sent(start, stop, run))) == expected


@pytest.mark.parametrize("runs", [(None, None), ("a", "a"), ("a", "b")])
@pytest.mark.parametrize("length", [10, 600, 20000])
@pytest.mark.parametrize("first", [0, 5])
def test_a_restart_is_noticed_once(runs, length, first):
    restarts, samples, lost = placed(*sent(0, length, runs[0]), *sent(first, 100, runs[1], take=1))
    assert (restarts, lost) == (1, 0)
    assert 0 <= length + 100 - first - samples <= (10 if first else 0)


@pytest.mark.parametrize("runs", [(None, None), ("a", "b")])
def test_a_straggler_from_before_a_restart_is_dropped(runs):
    before, after = sent(0, 3000, runs[0]), sent(0, 100, runs[1], take=1)
    assert placed(*before[:-1], *after[:4], before[-1], *after[4:]) == (1, 3095, 0)


def test_a_disordered_stream_gives_the_right_gain():
    (u, y), engine, updates = BEAM.record(4000), Engine(DT), []
    order = list(range(0, 4000, 5))
    for k in range(10, 780, 7):
        order[k], order[k + 2] = order[k + 2], order[k]
    for seq in order:
        for _ in range(0 if seq % 500 == 250 else 2 if seq % 35 == 0 else 1):
            updates += engine.push(u[seq : seq + 5], y[seq : seq + 5], seq=seq)
    metrics = bodies(updates, "metrics")[-1]
    assert (metrics["samples"], metrics["lost"], metrics["status"]) == (3960, 40, "valid")
    assert BEAM.explained(Model.from_dict(bodies(updates, "gain")[-1])) > 99


STAMPS = {
    "exact": lambda t, rng: t + 1.7e9,
    "jitter": lambda t, rng: t + rng.exponential(0.01, len(t)),
    "bursts": lambda t, rng: np.ceil(t / 0.37) * 0.37 + rng.exponential(0.001, len(t)),
    "long bursts": lambda t, rng: np.ceil(t / 3.1) * 3.1 + 1e-5 * (t % 3.1),
    "ticks": lambda t, rng: np.floor(t * 64) / 64,
    "whole seconds": lambda t, rng: np.floor(t),
    "ten seconds": lambda t, rng: np.floor(t / 10) * 10,
    "steps": lambda t, rng: t + 0.5 * (t > 8) - 3600 * (t > 40) + 0.2 * (t // 25),
}


def rate_events(stamps, error, batch, seconds):
    outbox, seqs = Messages(), np.arange(0, round(seconds / DT), batch)
    watch = RateWatch(DT, outbox)
    for seq, t in zip(seqs.tolist(), STAMPS[stamps](seqs * DT * (1 + error), np.random.default_rng(1)), strict=True):
        watch.take(seq, float(t))
    return bodies(outbox.take(), "event", kind="rate")


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("batch", [5, 7, 31, 251])
def test_poor_stamps_are_no_wrong_rate(stamps, batch):
    assert not rate_events(stamps, 5e-5, batch, 300)


@pytest.mark.parametrize("error", [0.002, -0.002, 0.02, 1.0])
@pytest.mark.parametrize(("stamps", "seconds"), [("exact", 20), ("jitter", 20), ("whole seconds", 300), ("steps", 70)])
def test_a_wrong_rate_is_measured(stamps, seconds, error):
    (event,) = rate_events(stamps, error, 5, seconds)
    measured = float(re.search(r"show ([\d.]+) Hz", event["message"])[1])
    assert 250 / measured - 1 == pytest.approx(error, rel=0.3)


def device(side, rows, start, stop, batch, *, run="one", jitter=0.0, clock=100.0):
    """The messages of a device that samples rows `start` to `stop`, each after the row at which it is sent."""
    rng = np.random.default_rng(batch)
    stamp = lambda k: {"seq": k - start, "t": clock + k * DT + jitter * rng.uniform(-1, 1), "run": run}  # noqa: E731
    return [(k + batch, side, rows[k : min(k + batch, stop)], stamp(k)) for k in range(start, stop, batch)]


def in_order(messages):
    return sorted(messages, key=lambda message: message[0])


COUNT = np.arange(6000.0)[:, None]


def joined(messages):
    outbox = Messages()
    joiner = Joiner(DT, outbox, RateWatch(DT, outbox))
    take = {"u": joiner.take_inputs, "y": joiner.take_outputs}
    batches = [batch for _, side, rows, stamp in in_order(messages) for batch in take[side](rows, **stamp)]
    return np.vstack([batch.rows for batch in batches + joiner.flush()]), bodies(outbox.take(), "event")


@pytest.mark.parametrize("jitter", [0, 0.001])
@pytest.mark.parametrize("starts", [(0, 130), (700, 0)])
def test_two_devices_are_joined_row_for_row(jitter, starts):
    u, y = device("u", COUNT, starts[0], 6000, 3, jitter=jitter), device("y", COUNT, starts[1], 6000, 25, jitter=jitter)
    assert np.array_equal(joined(u + y)[0], np.tile(COUNT[max(starts) :], 2))


def test_jitter_of_several_samples_never_slips():
    rows, events = joined(device("u", COUNT, 0, 6000, 4, jitter=0.01) + device("y", COUNT, 0, 6000, 9, jitter=0.01))
    (lag,) = set(rows[:, 0] - rows[:, 1])
    assert abs(lag) <= 2
    assert not events


def test_one_device_loses_repeats_and_reorders_messages():
    u = device("u", COUNT, 0, 3000, 10)
    u[50] = (u[52][0] + 1, *u[50][1:])
    rows, _ = joined(u[:100] + u[101:] + u[200:205] + device("y", COUNT, 0, 3000, 7))
    assert np.array_equal(rows, np.tile(np.r_[COUNT[:1000], COUNT[1010:3000]], 2))


@pytest.mark.parametrize(("side", "other"), ["uy", "yu"])
def test_a_silent_device_gives_missing_readings_until_it_restarts(side, other):
    parts = device(side, COUNT, 0, 1000, 10) + device(side, COUNT, 3000, 6000, 10, run="two")
    rows, _ = joined(parts + device(other, COUNT, 0, 6000, 4))
    silent = np.isnan(rows[:, "uy".index(side)])
    assert 1450 <= silent.sum() <= 2000
    assert np.array_equal(rows[~silent], np.tile(np.r_[COUNT[:1000], COUNT[3000:]], 2))


def test_clocks_that_drift_apart_are_followed():
    slow = COUNT * 1.0003
    u = [
        (at, side, rows, stamp | {"t": 100 + rows[0, 0] * DT})
        for at, side, rows, stamp in device("u", slow, 0, 6000, 5)
    ]
    rows, events = joined(u + device("y", COUNT, 0, 6000, 5))
    assert abs(rows[:, 0] - rows[:, 1]).max() < 1.3
    assert events[0]["kind"] == "rate"


@pytest.mark.parametrize("clock", [0, 1.7e9])
def test_unrelated_clocks_are_reported(clock):
    rows, events = joined(device("u", COUNT, 0, 2000, 5, clock=clock) + device("y", COUNT, 0, 2000, 5))
    assert np.isnan(rows[:, 0]).all()
    assert "the same clock" in events[0]["message"]


def test_separate_streams_give_the_right_gain():
    (u, y), engine, updates = BEAM.record(4000), Engine(DT), []
    for _, side, rows, stamp in in_order(device("u", u, 0, 4000, 4, jitter=0.001) + device("y", y, 37, 4000, 25)):
        names = {"inputs": ["f1", "f2"]} if side == "u" else {"outputs": ["a1", "a2"]}
        updates += engine.push(**{"u": None, "y": None, side: rows}, **stamp, **names)
    gain = bodies(updates, "gain")[-1]
    assert (gain["status"], gain["inputs"], gain["outputs"]) == ("valid", ["f1", "f2"], ["a1", "a2"])
    assert BEAM.explained(Model.from_dict(gain)) > 99
    assert not bodies(updates, "event", kind="sensor")


def test_outputs_alone_are_told_the_remedy():
    engine = Engine(DT)
    updates = [update for k in range(60) for update in engine.push(None, np.full((10, 2), k))]
    (event,) = bodies(updates, "event", kind="sensor")
    assert "inputs = []" in event["message"]
    assert pickle.loads(pickle.dumps(engine)).snapshot() == engine.snapshot()


def test_a_part_that_does_not_fit_is_refused_and_fixes_nothing():
    engine = Engine(DT, inputs=["a", "b"])
    with pytest.raises(StreamidError, match="the setting inputs lists 2"):
        engine.push(np.ones((5, 3)), None)
    engine.push(np.ones((5, 2)), np.ones((5, 1)))
    with pytest.raises(StreamidError, match="u is missing"):
        engine.push(None, np.ones((5, 1)))


def test_a_rig_without_inputs_is_followed_output_only():
    y = BEAM.but(D=0 * BEAM.D).record(8000)[1]
    gain = bodies(Engine(DT, inputs=[]).push(None, y), "gain", status="valid")[-1]
    assert gain["inputs"] == []
    assert BEAM.modal_errors(Model.from_dict(gain))[0] < 0.02


def test_the_buffer_keeps_the_rows_that_are_needed_and_lets_older_ones_go():
    buffer, rows = Buffer(0, 1, depth=10**6), np.arange(200_000.0)[:, None]
    for start in range(0, len(rows), 100):
        buffer.needed_from = start - 20_000
        buffer.append(rows[start : start + 100])
        assert buffer.end - 40_000 < buffer.start <= max(buffer.needed_from, 0)
    np.testing.assert_array_equal(buffer.readings(buffer.start, buffer.end), rows[buffer.start :])
