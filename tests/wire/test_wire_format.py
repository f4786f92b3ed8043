import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamid import wire
from streamid.errors import MessageError

GOOD = {"v": 1, "dt": 0.01, "seq": 4, "u": [[1.0], [2]], "y": [[3.0, None], [5.0, 6.0]]}


def decoded(**changes):
    return wire.decode_samples(msgpack.packb(GOOD | changes))


def test_a_message_from_plain_msgpack_becomes_arrays():
    samples = decoded(unknown="ignored", run=7, seq=4.0)
    np.testing.assert_array_equal(samples.u, [[1.0], [2.0]], strict=True)
    np.testing.assert_array_equal(samples.y, [[3.0, np.nan], [5.0, 6.0]], strict=True)
    assert samples[2:6] == (0.01, 4, None, "7")
    assert type(samples.seq) is int


def test_a_flat_list_is_one_sample():
    samples = decoded(u=[1], y=[2, 3, 4])
    assert (samples.u.shape, samples.y.shape) == ((1, 1), (1, 3))


@pytest.mark.parametrize("nothing", [None, [], [[], []]])
def test_outputs_may_come_alone(nothing):
    samples = decoded(u=nothing)
    assert (samples.u, samples.y.shape) == (None, (2, 2))


def test_encoded_samples_are_plain_msgpack():
    samples = wire.Samples(np.array([[1.0], [2.0]]), np.array([[3.0, np.nan], [5.0, 6.0]]), dt=0.01, seq=4)
    assert msgpack.unpackb(wire.encode_samples(samples)) == GOOD


def test_dither_is_rows_like_u_and_may_be_left_out():
    samples = decoded(dither=[[0.5], [None]])
    np.testing.assert_array_equal(samples.dither, [[0.5], [np.nan]], strict=True)
    assert msgpack.unpackb(wire.encode_samples(samples))["dither"] == [[0.5], [None]]
    assert decoded().dither is decoded(dither=[]).dither is None


def test_nothing_that_is_not_finite_is_sent():
    body = {"a": float("inf"), "b": [{"c": np.float32("nan")}], "d": np.array([-np.inf, 1e308]), "e": np.int64(3)}
    assert msgpack.unpackb(wire.encode(body)) == {"v": 1, "a": None, "b": [{"c": None}], "d": [None, 1e308], "e": 3}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"v": 2}, "v is 2"),
        ({"u": "fast"}, "u is 'fast'"),
        ({"u": [["1.5"], [2]]}, "u holds '1.5'"),
        ({"u": [[[1]], [[2]]]}, "u holds a list"),
        ({"y": [[1, 2], [3]]}, "rows of y"),
        ({"y": [[1, 2], "ab"]}, "rows of y"),
        ({"y": [[1, 2]]}, "u has 2 rows and y has 1"),
        ({"y": [[0] * 1000] * 2}, "y has 1000 channels"),
        ({"u": None, "y": []}, "no readings"),
        ({"dither": [[1, 2], [3, 4]]}, "dither is 2 x 2 and u is 2 x 1"),
        ({"dither": [[1]]}, "dither is 1 x 1 and u is 2 x 1"),
        ({"dither": [["1"], [2]]}, "dither holds '1'"),
        ({"dither": [[1], [2]], "u": None}, "dither but no u"),
        ({"dt": 0}, "dt is 0"),
        ({"dt": float("nan")}, "dt is nan"),
        ({"seq": -4}, "seq is -4"),
        ({"seq": 1.5}, "seq is 1.5"),
        ({"seq": 2**63}, "seq is 92"),
        ({"t": float("inf")}, "t is inf"),
        ({"run": []}, "run is a list"),
        ({"outputs": ["a"]}, "outputs has 1 names for 2 channels"),
        ({"outputs": ["a", "a"]}, "distinct names"),
        ({"units": {"a": 1}}, "units"),
    ],
)
def test_a_wrong_field_is_refused_with_its_cause(changes, cause):
    with pytest.raises(MessageError, match=cause):
        decoded(**changes)


BAD_BODIES = {
    "empty": (b"", "not valid msgpack"),
    "cut short": (msgpack.packb(GOOD)[:-3], "not valid msgpack"),
    "deep": (b"\x91" * 5000, "nested over 1024"),
    "false length": (b"\xdd\xff\xff\xff\xff", "not valid msgpack"),
    "json": (b'{"v": 1}', "JSON"),
    "list": (msgpack.packb([1]), "is a list"),
    "large": (bytes(2**24 + 1), "at most"),
}


@pytest.mark.parametrize("name", BAD_BODIES)
def test_a_wrong_body_is_refused_with_its_cause(name):
    body, cause = BAD_BODIES[name]
    with pytest.raises(MessageError, match=cause):
        wire.decode_samples(body)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text("aé") | st.binary(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("aé"), inner, max_size=2),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["v", *wire.Samples._fields]), VALUES)
def test_any_value_gives_a_batch_or_a_refusal(key, value):
    try:
        samples = decoded(**{key: value})
    except MessageError:
        return
    assert all(rows is None or (rows.ndim, rows.dtype) == (2, np.float64) for rows in samples[:2])


@pytest.mark.parametrize("rig", ["truss", "bay-2.north", "brücke_1"])
def test_a_topic_carries_its_rig(rig):
    assert wire.rig_of(wire.samples_topic(rig)) == rig


@pytest.mark.parametrize("name", [b"", b"/", b"rig", b"a/b/", b"../", b"a b/", b"\xff/", b"a\n/", b"x" * 65 + b"/"])
def test_a_topic_without_a_usable_name_is_refused(name):
    with pytest.raises(MessageError, match=r"samples/<rig>/|cannot name a rig"):
        wire.rig_of(b"samples/" + name)
