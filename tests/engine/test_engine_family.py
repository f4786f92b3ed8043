"""The engine on one rig of each kind in the family, with no settings but those that the rig's user gives."""

from functools import cache

import numpy as np
import pytest
from known import alarms, bodies, bound_holds, valid_models

from streamid import Engine, Model
from streamid.simulators.family import CLOSED_LOOP, OPEN_LOOP, draw

SEED, BATCH = 0, 100
# Rows for which a gain is watched after the first. These kinds need that many for their trouble to come round.
WATCHED = {"bursts": 2100, "gusts": 3000, "hammer": 2800, "stepped-level": 2500, "swelling-level": 2000}
WATCHED |= {"linear-sweep": 1500, "log-sweep": 1500, "levitator": 1000, "stage": 2000, "scanning-stage": 1500}


def push(engine, rig, start, stop):
    rows = slice(start, stop)
    return engine.push(rig.u[rows], rig.y[rows], dither=None if rig.dither is None else rig.dither[rows])


def streamed(rig, rows=None):
    return push(Engine(rig.dt, **rig.settings), rig, 0, rows)


@cache
def served(kind):
    """The rig, its updates until a while after its first gain, and its status then."""
    rig = draw(kind, SEED, **({"dither": "ample", "given": "dither"} if kind in CLOSED_LOOP else {}))
    engine, updates, row = Engine(rig.dt), [], 0
    while engine.status == "warming_up" and row < len(rig.y):
        updates += push(engine, rig, row, row := row + BATCH)
    if row < len(rig.y):
        updates += push(engine, rig, row, row + WATCHED.get(kind, 400))
    return rig, updates, engine.status


def wrong_gains(rig, updates):
    return [score for score in map(rig.explained, valid_models(updates)) if score < 90]


@pytest.mark.parametrize("kind", [kind for kind in OPEN_LOOP + CLOSED_LOOP if kind != "thermal"])
def test_a_well_excited_rig_gets_right_gains_with_true_bounds_and_no_alarm(kind):
    rig, updates, status = served(kind)
    assert not wrong_gains(rig, updates)
    assert status == "valid", bodies(updates, "metrics")[-1]["detail"]
    assert not alarms(updates)
    models = valid_models(updates)
    assert {model.dt for model in models} == {rig.dt}
    assert np.mean([bound_holds(rig, model) for model in models]) >= 0.95


def test_a_short_record_that_drifts_as_much_as_it_responds_gives_no_wrong_gain_and_no_alarm():
    rig = draw("thermal", SEED, 800)
    updates = streamed(rig)
    assert bodies(updates, "model", estimator="okid")
    assert not wrong_gains(rig, updates)
    assert not alarms(updates)


@pytest.mark.parametrize("kind", ["bursts", "hammer"])
def test_pauses_do_not_end_validity(kind):
    assert {gain["status"] for gain in bodies(served(kind)[1], "gain")} == {"valid"}


@pytest.mark.parametrize("kind", ["levitator", "stage"])
def test_the_gif_follows_a_plant_that_is_not_stable(kind):
    rig, updates, _ = served(kind)
    last = bodies(updates, "model", estimator="gif")[-1]
    assert last["status"] == "valid"
    assert last["seq"] > bodies(updates, "gain")[0]["seq"]
    assert rig.explained(Model.from_dict(last)) >= 90


@pytest.mark.parametrize("kind", CLOSED_LOOP)
def test_a_loop_without_dither_is_refused_for_its_feedback(kind):
    updates = streamed(draw(kind, SEED, 2500, dither="none", given="nothing"))
    assert not bodies(updates, "gain")
    last = bodies(updates, "metrics")[-1]
    assert last["reason"] == "feedback"
    assert "dither" in last["detail"]


@pytest.mark.parametrize("kind", CLOSED_LOOP)
def test_faint_dither_gives_a_right_gain_or_none(kind):
    rig = draw(kind, SEED + 1, 3000, dither="faint")
    updates = streamed(rig, max(round(6 / rig.dt), 1000))  # a slow rig is fitted far more often for its rows
    assert not wrong_gains(rig, updates)
    assert bodies(updates, "gain") or bodies(updates, "metrics")[-1]["reason"] in ("feedback", "uncertain", "fit")


@pytest.mark.parametrize(
    ("kind", "given"), [("levitator", "feedthrough"), ("negative-damping", "dither"), ("lqg-damper", "nothing")]
)
def test_a_right_model_is_kept_when_the_dither_stops(kind, given):
    rig = draw(kind, SEED, 8000, dither="stops", given=given)
    updates = streamed(rig)
    assert bodies(updates, "gain", status="valid")[0]["seq"] < 4000
    assert not wrong_gains(rig, updates)
    assert rig.explained(Model.from_dict(bodies(updates, "gain")[-1])) >= 90
    assert not alarms(updates)


def test_a_resonance_made_up_from_feedback_alone_is_not_valid():
    """A scan without dither shows the mass, but nothing at the frequencies where the law answers only noise."""
    rig = draw("scanning-stage", 1017, 15_000)
    assert rig.traits["dither"] == "none"
    updates = streamed(rig, 3500)
    assert not wrong_gains(rig, updates)
    assert bodies(updates, "metrics")[-1]["reason"] == "feedback"


def test_a_scan_does_not_hide_that_there_is_no_dither():
    """Squared, the scan's rounding looked like a dither of 1 %, and a blend of plant and law was valid."""
    rig = draw("scanning-stage", 2033, 15_000)
    assert rig.traits["dither"] == "none"
    updates = streamed(rig, 3500)
    assert not bodies(updates, "gain")
    assert bodies(updates, "metrics")[-1]["reason"] == "feedback"


def test_a_free_mass_needs_no_sign_of_feedback():
    """Ample dither and a scan hide the law, and a fit leaves the mass's poles a hair outside the unit circle."""
    rig = draw("scanning-stage", 2010, 15_000)
    updates = streamed(rig, 3700)
    assert valid_models(updates)
    assert not wrong_gains(rig, updates)


def test_the_gate_sees_a_response_that_begins_within_the_delay():
    rig = draw("stage", SEED, 4000, dither="ample", given="feedthrough")
    updates = push(Engine(rig.dt, delay=12, **rig.settings), rig, 0, None)
    assert bodies(updates, "model", estimator="okid")
    assert not bodies(updates, "gain")


@pytest.mark.parametrize(("kind", "seed", "rows"), [("two-by-two", 3022, 15_000), ("levitator", 4002, 8000)])
def test_feedback_on_faint_dither_is_not_taken_for_outputs_that_lead(kind, seed, rows):
    """Such inputs are nearly level, and with a lead the inverse of the law passes the gate."""
    rig = draw(kind, seed, rows, dither="faint", given="nothing")
    updates = streamed(rig)
    assert bodies(updates, "model", estimator="okid")[-1]["delay"] >= 0
    assert not wrong_gains(rig, updates)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_hammer_that_rests_after_a_mispredicted_blow_is_no_dead_sensor(seed):
    rig = draw("hammer", seed)
    engine, row = Engine(rig.dt), 0
    while engine.status != "valid" and row < len(rig.y):
        push(engine, rig, row, row := row + BATCH)
    assert engine.status == "valid"
    assert not bodies(engine.push(1.3 * rig.u[row : row + 2800], rig.y[row : row + 2800]), "event", kind="sensor")


def test_a_simulation_that_passes_by_luck_gives_way_to_a_far_better_predictor():
    rig = draw("tank", 5015, 4000)  # the simulation has spare integrators, which the loop would make run away
    updates = streamed(rig)
    assert valid_models(updates)
    assert not wrong_gains(rig, updates)
