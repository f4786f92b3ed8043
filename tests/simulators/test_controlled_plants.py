"""The plants that run under a controller, and the dither of any rig that something feeds back on."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from streamid.errors import ConfigError
from streamid.formats import read_record
from streamid.simulators import Excitation, Rig, ScenarioRig, load_plant, save_record, stream
from streamid.simulators.sender import Link

LEVITATOR, STAGE, SCANNING, TRUSS = map(load_plant, ["levitator", "stage", "scanning-stage", "truss"])


def test_the_levitator_is_unstable_with_a_coil_that_lags_and_its_pid_holds_it():
    rates = np.sort(np.log(np.linalg.eigvals(LEVITATOR.A)) / LEVITATOR.dt)
    pole = math.sqrt(2 * 9.81 / 0.012)
    np.testing.assert_allclose(rates, [-400, -pole, pole], rtol=1e-6)
    assert abs(Rig(LEVITATOR).advance(2000)[1]).max() < 0.1
    assert abs(Rig(replace(LEVITATOR, controller=None)).advance(500)[1]).max() > 12


def test_the_pid_answers_in_the_same_sample_with_the_gains_of_its_file():
    rig = Rig(LEVITATOR, seed=1)
    u, y = rig.advance(500)
    error, dt = -y[:, 0], LEVITATOR.dt
    keep = math.exp(-2 * math.pi * 150 * dt)
    slope = signal.lfilter([1 - keep], [1, -keep], np.diff(error, prepend=0) / dt)
    np.testing.assert_allclose(
        (u - rig.dither)[:, 0], 0.3 * error + 2 * dt * error.cumsum() + 0.006 * slope, atol=1e-12
    )
    assert rig.dither.std() == pytest.approx(0.02, rel=0.1)


def test_without_dither_the_input_is_the_laws_alone():
    rig = Rig(LEVITATOR, excitation=Excitation(level=0))
    assert rig.advance(50)[0].all()
    assert not rig.dither.any()


def test_the_stage_is_a_free_mass_with_two_modes_that_can_be_damaged():
    free = replace(STAGE.with_noise_scaled(0), controller=None)
    _, y = Rig(free, excitation=Excitation(level=0)).advance(2001, [1.0])
    assert y[-1, 0] == pytest.approx(0.5 / 5, rel=1e-3)  # one newton for one second
    np.testing.assert_allclose(STAGE.modes(), [(140, 0.02), (365, 0.015)])
    np.testing.assert_allclose(ScenarioRig(STAGE, scenarios=["damage@0"]).plant.modes(), [(133, 0.02), (346.75, 0.015)])


def test_the_scan_covers_20_mm_and_all_but_the_laws_answer_to_the_readings_is_dither():
    rig, law = Rig(SCANNING.with_noise_scaled(0)), SCANNING.controller
    u, y = rig.advance(4000)
    assert np.ptp(y) == pytest.approx(0.02, rel=0.01)
    np.testing.assert_allclose(u - rig.dither, signal.dlsim((law.A, law.B, law.C, law.D, 1), y)[1], atol=1e-6)
    np.testing.assert_allclose(y, signal.dlsim((SCANNING.A, SCANNING.B, SCANNING.C, SCANNING.D, 1), u)[1], atol=1e-9)


@pytest.mark.parametrize(("plant", "scenarios"), [(SCANNING, ["lead", "units"]), (TRUSS, ["feedback@0.2"])])
def test_batches_make_no_difference(plant, scenarios):
    whole, cut = (ScenarioRig(plant, 3, scenarios=scenarios) for _ in range(2))
    expected = np.hstack([*whole.advance(120), whole.dither])
    parts = [np.hstack([*cut.advance(rows), cut.dither]) for rows in (67, 1, 52)]
    np.testing.assert_array_equal(np.vstack(parts), expected)


def test_dither_is_the_excitation_once_a_command_or_a_damper_adds_to_it():
    alone, commanded, damped = Rig(TRUSS), Rig(TRUSS), ScenarioRig(TRUSS, scenarios=["feedback@0.04"])
    excitation, _ = alone.advance(20)
    commanded.advance(20, [0.1, -0.1])
    u, _ = damped.advance(20)
    assert alone.dither is None
    np.testing.assert_array_equal(commanded.dither, excitation)
    np.testing.assert_array_equal(damped.dither, np.vstack([np.full((10, 2), np.nan), excitation[10:]]))
    assert (u != excitation)[12:].all()


def test_dither_is_logged_in_the_inputs_units_and_as_late_as_they_are():
    plain, odd = Rig(LEVITATOR), ScenarioRig(LEVITATOR, scenarios=["units", "lead"])
    for rig in (plain, odd):
        rig.advance(30)
    np.testing.assert_allclose(odd.dither[2:], 1e-3 * plain.dither[:-2])


def test_a_stream_hands_dither_to_whoever_takes_it_and_it_travels_with_the_inputs():
    rig, messages, rows = ScenarioRig(LEVITATOR, scenarios=["separate-streams"]), [], []
    link, twin = Link(rig), Rig(LEVITATOR)
    stream(rig, lambda u, y, dither: messages.extend(link.carry(u, y, dither)), seconds=0.1, speed=math.inf)
    messages += link.flush()
    twin.advance(100)
    assert [(message.u is None, message.dither is None) for message in messages] == [(False, False), (True, True)]
    np.testing.assert_array_equal(messages[0].dither, twin.dither)
    stream(twin, lambda u, y: rows.append(len(u)), seconds=0.1, speed=math.inf)
    assert rows == [100]


@pytest.mark.parametrize("ending", ["npz", "csv"])
def test_a_saved_record_is_read_back_with_its_dither(tmp_path, ending):
    save_record(Rig(LEVITATOR), 100, tmp_path / f"ball.{ending}")
    twin, record = Rig(LEVITATOR), read_record(tmp_path / f"ball.{ending}")
    assert (record.inputs, record.outputs) == (("current",), ("height",))
    np.testing.assert_array_equal([record.u, record.y, record.dither], [*twin.advance(100), twin.dither])


@pytest.mark.parametrize(
    ("scenario", "cause"), [("feedback", "already"), ("damage", "needs a mode"), ("new-mode", "unstable")]
)
def test_a_scenario_that_does_not_suit_the_loop_is_refused(scenario, cause):
    with pytest.raises(ConfigError, match=cause):
        ScenarioRig(LEVITATOR, scenarios=[scenario])
