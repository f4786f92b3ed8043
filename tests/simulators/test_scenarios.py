"""Each scenario does what the manual says, measured against the same rig left healthy."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from known import bodies

from streamid import Engine, StreamidError
from streamid.service.engines import feed
from streamid.simulators import Rig, ScenarioRig, load_plant
from streamid.simulators.scenarios import SCENARIOS
from streamid.simulators.sender import Link

TRUSS = load_plant("truss")
U, Y = Rig(TRUSS).advance(3000)
RMS = Y.std(axis=0)


def rig_with(*scenarios, **options):
    return ScenarioRig(TRUSS, scenarios=scenarios, **options)


def hertz(plant):
    return np.array(plant.modes())[:, 0]


@pytest.mark.parametrize(
    ("scenario", "holds"),
    [
        ("offsets", lambda u, y: np.allclose(u - U, 2.1) and np.allclose(y - Y, RMS * [20, -5], rtol=0.4)),
        ("drift", lambda u, y: np.allclose((y - Y)[[0, -1]], [[0, 0], RMS * [0.2, -0.1]], rtol=0.4)),
        ("units", lambda u, y: np.allclose(u / U, [1e-3, 1e3]) and np.allclose(y / Y, [1e4, 1e-6])),
        ("delay", lambda u, y: np.array_equal(y[7:], Y[:-7]) and np.array_equal(u, U)),
        ("lead", lambda u, y: np.array_equal(u[2:], U[:-2]) and np.array_equal(y, Y)),
        ("hum", lambda u, y: abs(np.fft.rfft((y - Y)[:, 0])).argmax() == 50 * 12),
        ("spikes", lambda u, y: 0 < (y != Y).sum() == (abs(y) > 50 * RMS).sum() < 12),
        ("missing-sensor@1", lambda u, y: np.array_equal(np.flatnonzero(np.isnan(y[:, 1])), np.arange(250, 1500))),
        ("stuck-sensor@1-2", lambda u, y: (y[250:500, 1] == Y[250, 1]).all() and np.array_equal(y[500:], Y[500:])),
        ("clipping-sensor@0-12", lambda u, y: np.mean(abs(y[:, 1]) == y[:, 1].max()) > 0.5),
        ("rest@2-4", lambda u, y: not u[500:1000].any() and np.array_equal(u[1000:], U[1000:])),
        ("one-sine@0", lambda u, y: np.allclose(u[25:], u[:-25]) and np.allclose(u.std(axis=0), 0.7)),
        ("identical-inputs@0", lambda u, y: np.array_equal(u, U[:, [0, 0]])),
        ("feedback", lambda u, y: (y.std(axis=0) < 0.9 * RMS).all()),
    ],
)
def test_readings(scenario, holds):
    assert holds(*rig_with(scenario).advance(3000))


def test_samples_do_not_depend_on_batches():
    names = [f"{name}@0.{k + 10}" for k, (name, scenario) in enumerate(SCENARIOS.items()) if scenario.fault]
    whole, cut = rig_with(*names).advance(210), rig_with(*names)
    pieces = np.vstack([np.hstack(cut.advance(7)) for _ in range(30)])
    assert np.array_equal(np.hstack(whole), pieces, equal_nan=True)


def test_the_structure_changes_and_is_repaired_on_a_running_rig():
    rig = rig_with()
    rig.advance(10)
    rig.switch("damage")
    assert hertz(rig.plant) == pytest.approx(0.95 * hertz(TRUSS))
    rig.switch("new-mode")
    rig.advance(10)
    assert (len(rig.plant.modes()), rig.active) == (8, ("damage", "new-mode"))
    for name in rig.active:
        rig.switch(name, on=False)
    assert hertz(rig.plant) == pytest.approx(hertz(TRUSS))
    assert np.isfinite(rig.advance(10)[1]).all()


def test_modes_cross(monkeypatch):
    monkeypatch.setattr("streamid.simulators.faults.Crossing.SAMPLES", 100)
    rig = rig_with("crossing@0")
    rig.advance(200)
    assert hertz(rig.plant)[:2] == pytest.approx(hertz(TRUSS)[0] * np.array([0.95, 1]))


@pytest.mark.parametrize(
    ("scenario", "batches", "samples", "events"),
    [
        ("lost-messages", 160, 790, {"gap"}),
        ("repeated-messages", 100, 500, set()),
        ("reordered-messages", 100, 500, {"gap"}),
        ("restart@1", 100, 500, {"restart"}),
        ("separate-streams", 98, 450, set()),
        ("wrong-rate", 900, 4500, {"rate"}),
    ],
)
def test_faults_of_messages_reach_an_engine(scenario, batches, samples, events):
    rig = rig_with(scenario)
    link = Link(rig)
    messages = [message for _ in range(batches) for message in link.carry(*rig.advance(5))] + link.flush()
    engine = Engine(messages[0].dt, refresh=1000)
    updates = [update for message in messages for update in feed(engine, message)]
    updates += engine.tick(0) + engine.tick(1)
    assert bodies(updates, "metrics")[-1]["samples"] == samples
    assert {event["kind"] for event in bodies(updates, "event")} == events
    assert (len(messages) > batches) == (scenario in ("repeated-messages", "separate-streams"))


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [("rust", "choose from"), ("rest@9-3", "later stop"), ("wrong-rate@3", "whole run"), ("restart", "a file has")],
)
def test_mistakes_name_the_remedy(scenario, cause):
    with pytest.raises(StreamidError, match=cause):
        rig_with(scenario, stored=True)


def test_the_command_writes_a_faulty_record(tmp_path):
    options = ["--scenario", "lost-messages", "--scenario", "rest@2", "--seconds", "4", "--out", tmp_path / "r.npz"]
    subprocess.run([sys.executable, "-m", "streamid", "simulate", "truss", *options], check=True)
    u = np.load(tmp_path / "r.npz")["u"]
    assert (np.isnan(u[:, 0]).sum(), np.nanmax(abs(u[500:]))) == (10, 0)


def test_the_manual_lists_every_scenario():
    manual = (Path(__file__).parents[2] / "docs/simulators.md").read_text()
    assert [name for name in SCENARIOS if f"| `{name}` |" not in manual] == []
