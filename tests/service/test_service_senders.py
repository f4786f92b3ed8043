"""Senders whose writers flatten, and senders that measure their rate."""

import msgpack
import numpy as np
import pytest

from streamid import wire
from streamid.ingest.opening import Opening
from streamid.io.store import Span, StoreReader

COLUMN = list(range(10))


def shapes(widths=(None, None), **body):
    packed = msgpack.packb(body)
    samples = wire.decode_samples(packed, widths)
    assert max(wire.count_rows(packed, widths)) == samples.rows
    assert not wire.doubtful_length(body, widths)
    return [table.shape for table in (samples.u, samples.y, samples.dither) if table is not None]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({"u": COLUMN, "y": [[1, 2]] * 10, "dither": COLUMN}, [(10, 1), (10, 2), (10, 1)]),
        ({"u": [[1, 2]] * 10, "y": COLUMN}, [(10, 2), (10, 1)]),
        ({"u": [[1, 2]], "y": COLUMN}, [(1, 2), (1, 10)]),
        ({"u": 0.5, "y": COLUMN, "dither": 0.1}, [(1, 1), (1, 10), (1, 1)]),
        ({"u": 0, "y": 2}, [(1, 1), (1, 1)]),
        ({"u": [1, 2], "y": COLUMN}, [(1, 2), (1, 10)]),
        ({"u": COLUMN, "y": COLUMN, "inputs": "force"}, [(10, 1), (10, 1)]),
        ({"y": COLUMN, "outputs": ["tip"]}, [(10, 1)]),
        ({"u": [1, 2], "y": [3, 4], "outputs": ["a", "b"]}, [(1, 2), (1, 2)]),
        ({"u": COLUMN, "y": COLUMN, "widths": (None, 1)}, [(10, 1), (10, 1)]),
        ({"y": COLUMN, "widths": (0, 10)}, [(1, 10)]),
    ],
)
def test_a_flat_list_runs_the_way_that_the_rest_says(body, expected):
    assert shapes(**body) == expected


def test_keys_and_texts_may_be_binary_or_windows_1252():
    body = {b"y": [[1, 2]], b"run": b"a", "outputs": [b"tip", "root"], b"units": {b"tip": b"\xb5m", "root": "@C"}}
    samples = wire.decode_samples(msgpack.packb(body).replace(b"@", b"\xb0"))
    assert (samples.run, samples.outputs, samples.units) == ("a", ["tip", "root"], {"tip": "µm", "root": "°C"})


@pytest.mark.parametrize(
    ("length", "numbers", "taken"),
    [
        (10, [0, 1], [True, True]),
        (10, [0, 3], [True, True]),
        (10, [0, 10, 20], [False, False, False]),
        (5, [0, 5, 10], [False, False, False]),
        (2, [0, 2, 3], [False, True, True]),
        (10, [None], [False]),
        (2, [None], [True]),
        (2, [0], [True]),
    ],
)
def test_where_nothing_else_does_seq_tells_single_samples_from_batches(length, numbers, taken):
    opening = Opening()
    rulings = [ruling for at, seq in enumerate(numbers) for ruling in opening.take(at, length, seq)]
    assert [(at, refusal is None) for at, refusal in rulings + opening.release()] == list(enumerate(taken))


def test_flat_lists_are_read_refused_and_recorded(start, tmp_path):
    bench = start(f'[service]\nstore = "{tmp_path}/store"\n[rigs.named]\ninputs = ["force"]')
    for rig, step in (("named", 10), ("bare", 10), ("wide", 1)):
        for k in range(3):
            bench.send(rig, {"dt": 0.01, "seq": k * step, "u": COLUMN, "y": COLUMN})
    bench.send("lone", {"dt": 0.01, "seq": 0, "u": [1, 2], "y": [3, 4]})

    bench.wait("metrics/lone/", samples=1)
    for rig, counts in {"named": (30, 0), "wide": (3, 0), "bare": (0, 3)}.items():
        while ((metrics := bench.ask(op="snapshot", rig=rig)["metrics"])["samples"], metrics["rejected"]) != counts:
            bench.wait(f"metrics/{rig}/")
    assert "10 samples of one channel or one sample of 10" in bench.on("event/bare/")[0]["message"]
    while True:
        with StoreReader(tmp_path / "store") as store:
            if entries := list(store.entries("named", Span())):
                break
        bench.wait("heartbeat/")
    np.testing.assert_array_equal(wire.decode_samples(entries[0].message).y, np.c_[COLUMN])


def test_a_rig_keeps_its_rate_when_the_sender_measures_it_anew(start):
    bench = start()
    for dt, error in ((0.004, 1e-5), (0.004002, 1e-5), (0.004002, None), (0.0041, 1e-5)):
        bench.send("rig", bench.batch("rig") | {"dt": dt, "dt_error": error})
    bench.wait("metrics/rig/", samples=100, rejected=2)
