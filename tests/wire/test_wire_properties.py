"""Whatever arrives gives a batch or a refusal that names its cause."""

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamid import wire
from streamid.errors import MessageError

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)
GOOD = {"v": 1, "dt": 0.01, "seq": 4, "t": 2.5, "run": "a", "u": [[1.0], [2]], "y": [[3.0, None], [5.0, 6.0]]}
GOOD |= {"outputs": ["p", "q"], "units": {"p": "m"}}


def check(body):
    counted = wire.count_rows(body)
    try:
        samples = wire.decode_samples(body)
    except MessageError as error:
        cause = str(error)
    else:
        tables = [table for table in samples[:2] if table is not None]
        assert {(table.ndim, table.dtype.name, len(table)) for table in tables} == {(2, "float64", max(counted))}
        assert samples.dt is None or 0 < samples.dt < np.inf
        assert samples.t is None or np.isfinite(samples.t)
        return
    assert "; " in cause
    assert len(cause.encode()) < 400


@SEEDED
@given(st.binary(max_size=40))
def test_any_bytes(body):
    check(body)


@SEEDED
@given(st.lists(st.tuples(st.integers(0, 130), st.integers(0, 3), st.binary(max_size=3)), max_size=3))
def test_any_damage_to_a_good_message(edits):
    body = bytearray(msgpack.packb(GOOD))
    for at, cut, inserted in edits:
        body[at : at + cut] = inserted
    check(bytes(body))


LEAVES = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6)


@SEEDED
@given(st.dictionaries(st.sampled_from([*GOOD, "inputs", "dither", "dt_error"]), VALUES, min_size=1, max_size=2))
def test_any_values_under_the_keys_of_a_message(changes):
    check(msgpack.packb(GOOD | changes))


@SEEDED
@given(arrays(float, st.tuples(st.integers(1, 20), st.integers(2, 4))), st.integers(0, 2**53 - 1))
def test_any_readings_come_as_they_were_sent(table, seq):
    body = wire.encode_samples(wire.Samples(table[:, :1], table[:, 1:], 0.5, seq))
    samples = wire.decode_samples(body)
    np.testing.assert_array_equal(np.hstack(samples[:2]), np.where(np.isfinite(table), table, np.nan))
    assert (samples.seq, wire.count_rows(body)) == (seq, (len(table), len(table)))


@SEEDED
@given(st.binary(max_size=8) | st.text("./\\a\0é ", max_size=6).map(str.encode))
def test_any_topic_gives_a_harmless_name_or_a_refusal(name):
    try:
        rig = wire.rig_of(b"samples/" + name + b"/")
    except MessageError:
        return
    assert wire.samples_topic(rig) == b"samples/" + name + b"/"
    assert rig[0] != "."
    assert not set(rig) & set("/\\\0")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": [[0]] * 100_001}, "at most 100000 rows"),
        ({"y": [[0] * 250] * 8100}, "over 2000000 values"),
        ({"other": [[[]] * 1000] * 300}, "250000 lists"),
        ({"other": [[msgpack.ExtType(1, b"")] * 1000] * 300}, "extension type 1"),
        ({"other": dict.fromkeys(map(str, range(4097)))}, "over 4096 keys"),
        ({"run": "r" * 257}, "run has a text of 257"),
        ({"units": {"p": "m" * 257}}, "units has a text of 257"),
        ({"u": None, "inputs": list(map(str, range(257)))}, "inputs has 257 names"),
    ],
)
def test_each_limit_is_named(changes, cause):
    with pytest.raises(MessageError, match=cause):
        wire.decode_samples(msgpack.packb(GOOD | changes))


def test_the_longest_batch_is_taken_and_counted():
    body = msgpack.packb({"u": [[0]] * 100_000, "y": [[0, 1]] * 100_000})
    assert wire.decode_samples(body).y.shape == (100_000, 2)
    assert wire.count_rows(body) == (100_000, 100_000)
    assert wire.count_rows(msgpack.packb({"y": [1.0, 2.0, 3.0]})) == (0, 1)
