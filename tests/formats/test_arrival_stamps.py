"""Stamps that tell when rows arrived give the true rate, and true gaps stay gaps."""

import numpy as np
import pytest
from scipy import signal

from streamid.errors import DataError
from streamid.formats import read_record
from streamid.formats.recording import Hints
from streamid.formats.text.stream import stream_records

DT = 1 / 201.3
K = np.arange(4000)
ALL, HOLE = K >= 0, (K < 2000) | (K >= 2600)


def ringing(u, rng):
    y = signal.lfilter([0, 1], [1, -1.93, 0.99], u) + signal.lfilter([0, 2], [1, -1.48, 0.97], u)
    return y + 0.03 * y.std() * rng.standard_normal(len(y))


def packets(rng, size, delay=0.02, spacing=1e-4):
    late = rng.exponential(delay, len(K))[K // size]
    return np.maximum.accumulate((K // size + 1) * size * DT + late + K % size * spacing)


def polled(rng):
    polls = np.cumsum(rng.uniform(0.06, 0.14, 400))
    return polls[np.searchsorted(polls, K * DT)]


def stalled(rng):
    return np.where(K % 1000 > 900, (K // 1000 + 1) * 1000, K) * DT


def dropped(rng, size, share):
    return (rng.random(len(K)) > share)[K // size] | (abs(K - 2000) > 1900)


@pytest.fixture
def read(tmp_path):
    def read(stamps, kept=ALL, *, white=False, u=None, seed=0, rate=None, **more):
        rng = np.random.default_rng(seed)
        u = rng.standard_normal(len(K)) if u is None else u
        y = rng.standard_normal(len(K)) if white else ringing(u, rng)
        columns = {"t [s]": stamps, "u": u, "y": y} | more
        np.savez(tmp_path / "log.npz", **{name: values[kept] for name, values in columns.items()})
        return read_record(tmp_path / "log.npz", rate=rate)

    return read


LATE = {
    "bursts from their first row": lambda rng: K // 100 * 100 * DT + K % 100 * 1e-4,
    "every eighth step long": lambda rng: np.cumsum(np.where(K % 8 == 2, 2.4, 0.8)) * DT,
    "threes": lambda rng: packets(rng, 3, 1e-3),
    "fifo": lambda rng: packets(rng, 32, 0.01, 5e-4),
    "one stamp a poll": polled,
    "whole seconds": lambda rng: np.floor(1.7e9 + K * DT + rng.random()),
    "timer ticks": lambda rng: np.round(np.floor(K * DT * 64) / 64, 3),
    "queue": lambda rng: np.maximum.accumulate(K * DT + rng.exponential(3 * DT, len(K))),
    "stalls": stalled,
}


@pytest.mark.parametrize("kind", LATE)
def test_late_stamps_give_the_true_rate_and_no_gaps(read, kind):
    for seed in range(3):
        record = read(LATE[kind](np.random.default_rng(seed)), seed=seed)
        assert record.seq.tolist() == K.tolist()
        assert abs(record.dt - DT) < min(4 * record.dt_std, 5e-4 * DT)
        assert "fitted over the whole record" in " ".join(record.notes)


@pytest.mark.parametrize("pause", [0, 30_000])
@pytest.mark.parametrize("kind", ["fifo", "one stamp a poll", "queue", "stalls"])
def test_a_true_gap_among_late_stamps_is_kept(read, kind, pause):
    record = read(LATE[kind](np.random.default_rng(1)) + pause * (K >= 2600), HOLE)
    assert record.dt == pytest.approx(DT, rel=1e-3)
    assert np.isnan(record.y[1980:2020]).any()
    assert record.seq[-1] == pytest.approx(K[-1] + pause / DT, rel=5e-3)


@pytest.mark.parametrize("held", [2, 4])
def test_an_input_that_is_held_in_step_with_the_bursts_shows_no_gaps(read, held):
    u = np.repeat(np.random.default_rng(8).standard_normal(len(K) // held), held)
    assert read(np.cumsum(np.where(K % 8, 0.8, 2.4)) * DT, u=u).dt == pytest.approx(DT, rel=1e-4)


def test_lost_packets_do_not_slow_the_rate(read):
    rng = np.random.default_rng(2)
    record = read(packets(rng, 20, 0.005), kept := dropped(rng, 20, 0.08))
    assert record.dt == pytest.approx(DT, rel=1e-3)
    assert np.isnan(record.y).sum() == pytest.approx(np.sum(~kept), rel=0.05)


def test_a_counter_that_wraps_places_the_losses_exactly(read):
    rng = np.random.default_rng(3)
    record = read(packets(rng, 10, 0.03), kept := dropped(rng, 10, 0.03), counter=K % 256)
    assert record.dt == pytest.approx(DT, rel=2e-3)
    assert np.isfinite(record.y[:, 0]).tolist() == kept.tolist()


GAPS = {
    "a few rows": lambda rng: dropped(rng, 1, 0.01),
    "a tenth of the rows": lambda rng: dropped(rng, 1, 0.1),
    "every twentieth row": lambda rng: K % 20 != 7,
    "dead time between blocks": lambda rng: (K % 100 < 60) | (K > 3900),
    "long captures": lambda rng: K % 1200 < 400,
}


@pytest.mark.parametrize("kind", GAPS)
def test_gaps_that_the_signals_confirm_stay_gaps(read, kind):
    record = read(K * DT, kept := GAPS[kind](np.random.default_rng(4)))
    assert record.dt == pytest.approx(DT, rel=1e-8)
    assert np.isfinite(record.y[:, 0]).tolist() == kept.tolist()


def test_scattered_gaps_need_no_word_from_the_signals(read):
    assert read(K * DT, dropped(np.random.default_rng(5), 1, 0.05), white=True).dt == pytest.approx(DT, rel=1e-8)


@pytest.mark.parametrize("white", [False, True])
def test_a_clock_that_was_set_a_few_times_does_not_change_the_rate(read, white):
    stamps = K * DT + 3600 * np.searchsorted([150, 2700, 3100], K)
    assert read(stamps, white=white).dt == pytest.approx(DT, rel=1e-8)


def test_blows_with_rest_between_them_are_not_joined(tmp_path):
    rng, u = np.random.default_rng(6), 1.0 * (K % 400 == 10)
    y = signal.lfilter([0, 1], [1, -1.8, 0.9], u) + 1e-3 * rng.standard_normal(len(K))
    np.savez(tmp_path / "blows.npz", t=K * DT + 3 * (K // 400), u=u + 1e-3 * rng.standard_normal(len(K)), y=y)
    record = read_record(tmp_path / "blows.npz")
    assert record.dt == pytest.approx(DT, rel=1e-8)
    assert "in 9 gap(s)" in " ".join(record.notes)


def test_where_the_signals_cannot_tell_the_user_must(read):
    stamps = LATE["every eighth step long"](None)
    with pytest.raises(DataError, match="--time none --rate HZ"):
        read(stamps, white=True)
    assert np.isfinite(read(stamps, white=True, rate=1 / DT).y).all()
    assert np.isnan(read(stamps, white=True, rate=1.25 / DT).y).sum() == 1000


def test_bursts_that_each_lose_rows_are_refused(read):
    rng = np.random.default_rng(7)
    with pytest.raises(DataError, match="--rate HZ"):
        read(packets(rng, 50, spacing=0) + np.cumsum(rng.exponential(1e-4, len(K))), K % 50 < 45)


@pytest.mark.parametrize("kind", ["bursts from their first row", "fifo"])
def test_piped_rows_that_are_stamped_in_bursts(kind):
    rng, kept = np.random.default_rng(9), (K < 3200) | (K >= 3600)
    table = np.c_[LATE[kind](rng), u := rng.standard_normal(len(K)), ringing(u, rng)][kept]
    lines = [b"t,u,y\n", *(b"%.6f,%.5f,%.5f\n" % tuple(row) for row in table)]
    chunks = (b"".join(lines[at : at + 50]) for at in range(0, len(lines), 50))
    records = list(stream_records(chunks, None, None, Hints()))
    steps = np.diff(np.concatenate([record.seq for record in records]))
    assert (records[0].dt, np.flatnonzero(steps > 1).tolist()) == (pytest.approx(DT, rel=1e-3), [3199])
