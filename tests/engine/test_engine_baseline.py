"""Slow damage, which raises no `change`, against a baseline."""

import known
import msgpack
import numpy as np
import pytest
from known import alarms, bodies

from streamid import Engine, Mode
from streamid.engine.baseline import Baseline
from streamid.errors import CheckpointError, DataError

DT, WINDOW, DAY = 0.004, 30.0, 2880  # windows in a day


def drifted(engine, hertz, seed):
    """A second of samples for each frequency of the first mode."""
    rng, x, updates = np.random.default_rng(seed), None, []
    for first in hertz:
        y, x = known.beam((first, 17.0)).respond(u := rng.standard_normal((250, 2)), rng, x)
        updates += engine.push(u, y)
    return updates


@pytest.fixture(scope="module")
def saved():
    engine = Engine(DT, window=10)
    drifted(engine, [5.0] * 25, 0)
    updates = engine.baseline()
    assert [event["kind"] for event in bodies(updates, "event")] == ["baseline"]
    assert [mode["frequency"] for mode in bodies(updates, "gain")[-1]["baseline"]] == pytest.approx([5, 17], rel=1e-3)
    return msgpack.packb(engine.export())


def test_slow_damage_after_a_restart_is_told_once_and_stands_until_a_new_baseline(saved):
    engine = Engine(DT, window=10)
    engine.restore(msgpack.unpackb(saved))
    updates = drifted(engine, [*[5.0] * 30, *np.linspace(5, 4.96, 40), *[4.96] * 25], 1)
    (event,) = bodies(updates, "event", kind="shift")
    assert event["active"]
    assert event["t"] > 50
    assert not alarms(updates)
    first, second = bodies(updates, "gain")[-1]["baseline"]
    assert (first["shifted"], second["shifted"], first["shift"]) == (True, False, pytest.approx(-0.008, abs=0.002))

    assert bodies(Engine(DT).restore(engine.export()), "event", kind="shift", active=True)
    updates = engine.baseline()
    assert bodies(updates, "event", kind="shift", active=False)
    assert bodies(updates, "gain")[-1]["baseline"][0]["frequency"] == pytest.approx(4.96, abs=0.01)


def test_a_baseline_needs_a_valid_gain(saved):
    engine = Engine(DT)
    engine.restore(msgpack.unpackb(saved))
    for each in (engine, Engine(DT)):
        with pytest.raises(DataError, match="needs a valid gain"):
            each.baseline()


@pytest.mark.parametrize("damage", [{"centre": 0}, {"last": None}, {"scatter": {}}, {"deviation": float("nan")}])
def test_a_damaged_baseline_is_refused(saved, damage):
    state = msgpack.unpackb(saved)
    state["baseline"][0] |= damage
    with pytest.raises(CheckpointError, match="cannot be used"):
        Engine(DT).restore(state)


def watched(baseline, hertz, rng, error=0.005):
    """Whether the mode counts as shifted after each window."""
    verdicts = []
    for each in hertz + error * rng.standard_normal(len(hertz)):
        baseline.observe([Mode(1, each, 0.01, error, shape=(1, 0.5))], WINDOW, WINDOW)
        verdicts.append(bool(baseline.shifts))
    return np.array(verdicts)


def test_a_daily_cycle_that_was_seen_is_no_shift_and_damage_beyond_it_is():
    baseline, rng = Baseline(), np.random.default_rng(0)
    day = 5 + 0.05 * np.sin(np.linspace(0, 2 * np.pi, DAY))
    watched(baseline, day, rng)
    assert baseline.take()
    assert not watched(baseline, day, rng).any()
    assert watched(baseline, day[:100] - 0.25, rng)[2:].all()
    assert not watched(baseline, day[:100], rng)[2:].any()


def test_neither_a_brief_excursion_nor_a_missing_mode_is_a_shift():
    baseline, rng = Baseline(), np.random.default_rng(0)
    watched(baseline, np.full(10, 5.0), rng)
    baseline.take()
    assert not watched(baseline, np.tile([5.0, 5.2], 20), rng).any()
    for _ in range(20):
        baseline.observe([Mode(2, 9.0, 0.01, 0.01, shape=(1, -1))], WINDOW, WINDOW)
    assert [(mode["shift"], mode["shifted"]) for mode in baseline.figures()] == [(None, False)]
