"""Whatever an engine is given, it answers with finite, packable updates or with a named refusal."""

import math

import known
import msgpack
import numpy as np
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from streamid import Engine, StreamidError

BEAM = known.beam()
RECORD = np.hstack(BEAM.record(2400))
SEEDED = settings(derandomize=True, database=None, deadline=None)
NUMBERS = st.floats() | st.integers()
SPOILERS = {
    "replaced": lambda rows, number: number,
    "scaled": lambda rows, number: rows * number,
    "shifted": lambda rows, number: rows + number,
    "held": lambda rows, number: rows[:1],
}
FAULTS = st.tuples(
    st.integers(0, 2399),
    st.integers(1, 1500),
    st.sampled_from([0, 1, 2, 3, slice(None)]),
    st.sampled_from(list(SPOILERS)),
    st.floats(),
)
STEPS = st.sampled_from([0] * 12 + [3, -100, 5000, -(10**6), "freeze", "resume", "reset"])


def is_finite(value):
    if isinstance(value, dict | list):
        return all(map(is_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, float) or math.isfinite(value)


def check(updates):
    for update in updates:
        body = msgpack.unpackb(msgpack.packb(update.body))
        assert is_finite(body)
        if update.kind == "gain":
            A, K, C = (np.array(body[key]) for key in "AKC")
            assert body["status"] in ("valid", "held")
            assert abs(np.linalg.eigvals(A - K @ C)).max() < 1


@settings(SEEDED, max_examples=12, phases=[Phase.explicit, Phase.generate])  # shrinking would take minutes
@example([(0, 999, 0, "replaced", 251.0), (0, 1227, 1, "replaced", 0.0)], [0] * 3 + [-(10**6)] + [0] * 8, 0)
@example([(460, 1415, 2, "shifted", 1.52e11)], [0] * 5 + [3, 5000, 5000, 0, 0, 5000, 0], 0)
@example(
    [(130, 1500, 3, "held", 0.0), (25, 963, 3, "replaced", 2.6e16), (159, 345, 1, "scaled", -3e16)],
    [0, 0, 0, -(10**6), 0, 0, 5000, 0, 0, 0, 0, 5000],
    1,
)
@given(st.lists(FAULTS, max_size=4), st.lists(STEPS, min_size=12, max_size=12), st.integers(0, 2))
def test_any_faults_in_a_stream(faults, steps, first_input):
    z, engine, seq = RECORD.copy(), Engine(BEAM.dt), 0
    for start, length, channel, kind, number in faults:
        with np.errstate(all="ignore"):
            z[start : start + length, channel] = SPOILERS[kind](z[start : start + length, channel], number)
    for rows, step in zip(np.split(z, 12), steps, strict=True):
        if isinstance(step, str):
            check(getattr(engine, step)())
        seq = max(seq + (0 if isinstance(step, str) else step), 0)
        check(engine.push(rows[:, first_input:2], rows[:, 2:], seq=seq))
        seq += len(rows)


TABLES = (
    st.none()
    | arrays(float, array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3))
    | st.recursive(NUMBERS | st.text(max_size=2), st.lists, max_leaves=6)
)
STAMPS = st.fixed_dictionaries({}, optional={"seq": NUMBERS, "t": NUMBERS, "dt": NUMBERS, "run": st.text(max_size=1)})


@settings(SEEDED, max_examples=150)
@given(st.lists(st.tuples(TABLES, TABLES, STAMPS), max_size=5))
def test_any_arguments(calls):
    engine = Engine(BEAM.dt)
    for now, (u, y, stamps) in enumerate(calls):
        try:
            check(engine.push(u, y, **stamps))
        except StreamidError as refusal:
            check(engine.reject(str(refusal)))
        check(engine.tick(3.0 * now))
