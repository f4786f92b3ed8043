"""A gain is valid only while a recent test vouches for it, whatever becomes of the refreshes."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import known
import numpy as np
import pytest
from known import bodies

from streamid import Engine
from streamid.estimation.gate.criteria import assess

BEAM = known.beam()
U, Y = BEAM.record(4050)


class Workers(Executor):
    """Works at once until told that its jobs are to be "cancelled" or "endless"."""

    fate = "done"

    def submit(self, function, *arguments):
        future = Future()
        if self.fate == "done":
            future.set_result(function(*arguments))
        elif self.fate == "cancelled":
            future.cancel()
        return future


class Slow(Executor):
    """Ends a job when asked."""

    def __init__(self):
        self.jobs = []

    def submit(self, function, *arguments):
        self.jobs.append((Future(), function(*arguments)))
        return self.jobs[-1][0]

    def finish(self):
        while self.jobs:
            future, result = self.jobs.pop()
            future.set_result(result)


def check_evidence(updates):
    """Also between gains, since a controller goes by the last one that it heard."""
    gain = None
    for update in updates:
        gain = update.body if update.kind == "gain" else gain
        if update.kind == "residuals":
            assert update.body["t_end"] <= update.body["t"]
        if gain is not None:
            assert gain["valid_t"] <= gain["t"]
            assert gain["status"] != "valid" or update.body["t"] - gain["valid_t"] <= 5


def learnt(fate):
    workers = Workers()
    engine = Engine(BEAM.dt, executor=workers)
    updates = engine.push(U[:1500], Y[:1500])
    assert engine.status == "valid"
    workers.fate = fate
    return engine, workers, updates


@pytest.mark.parametrize("fate", ["cancelled", "endless"])
def test_without_refreshes_a_valid_gain_is_still_a_tested_one(fate):
    engine, _, updates = learnt(fate)
    updates += engine.push(U[1500:], Y[1500:])
    check_evidence(updates)


@pytest.mark.parametrize("fate", ["cancelled", "endless"])
def test_without_refreshes_a_gain_does_not_outlive_its_plant(fate):
    engine, _, updates = learnt(fate)
    updates += engine.push(*known.beam((4, 20)).record(2000, 1), seq=1600)
    check_evidence(updates)
    assert {gain["status"] for gain in bodies(updates, "gain") if gain["t"] > 7.5} == {"held"}


def test_cancelled_refreshes_are_no_dead_end():
    engine, workers, updates = learnt("cancelled")
    after = known.beam((4, 20))
    u, y = after.record(3500, 1)
    updates += engine.push(u[:1500], y[:1500], seq=1600)
    workers.fate = "done"
    updates += engine.push(u[1500:], y[1500:])
    assert engine.status == "valid"
    assert after.explained(known.valid_models(updates)[-1]) > 98


@pytest.mark.parametrize("before", range(1525, 1800, 75))  # so that a test falls due early in the gap
def test_a_long_gap_is_no_evidence(before):
    engine, _, _ = learnt("done")
    engine.push(U[1500:before], Y[1500:before])
    gains = bodies(engine.push(U[4000:4050], Y[4000:4050], seq=4000), "gain")
    assert engine.status == gains[-1]["status"] == "held"
    assert all(gain["t"] - gain["valid_t"] <= 5 for gain in gains if gain["status"] == "valid")


def test_a_refresh_that_ends_in_mid_block_or_in_silence_is_not_dated_ahead():
    (u, y), workers = BEAM.record(2002), Slow()
    engine, updates = Engine(BEAM.dt, executor=workers), []
    for k in range(0, len(u), 7):
        updates += engine.push(u[k : k + 7], y[k : k + 7])
        workers.finish()
        updates += engine.tick(k * BEAM.dt)
    assert engine.status == "valid"
    updates += [update for now in np.arange(8, 14, 0.1) for update in engine.tick(now)]
    check_evidence(updates)
    assert engine.status == "held"


def test_a_deviation_that_may_be_chance_keeps_a_gain_but_earns_no_first_one(monkeypatch):
    def doubtful(*arguments, **options):
        return replace(assess(*arguments, **options), deviation=0.04, scatter=0.015)

    (u, y), trusted = BEAM.record(3500), Engine(BEAM.dt)
    trusted.push(u[:2000], y[:2000])
    for module in ("fit", "rig"):
        monkeypatch.setattr(f"streamid.estimation.{module}.assess", doubtful)
    gains = bodies(trusted.push(u[2000:], y[2000:]), "gain")
    assert {gain["status"] for gain in gains} == {"valid"}
    assert gains[-1]["version"] > gains[0]["version"]
    assert not bodies(Engine(BEAM.dt).push(u[:2000], y[:2000]), "gain")
