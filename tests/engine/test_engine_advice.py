"""A gain that lacks excitation says which input, which band and how much more, and following that helps."""

import re

import numpy as np
import pytest
from known import bodies
from scipy import signal

from streamid import Engine

DT, ROWS, NAMES = 0.01, 3000, ["left", "right"]
HERTZ = (5.0, 30.0)  # of the mode that each input drives


def record(levels, rows=ROWS, seed=0):
    """Each input drives a mode of its own, and an unmeasured force drives the second as much as a level of 1 would."""
    random = np.random.default_rng(seed)
    u = random.standard_normal((rows, 2)) * levels
    forces = u + np.array([0.01, 1.0]) * random.standard_normal((rows, 2))
    poles = [np.exp(2 * np.pi * hertz * DT * (1j - 0.03)) for hertz in HERTZ]
    y = np.column_stack(
        [
            signal.lfilter([0, 1], np.poly([pole, pole.conjugate()]), force)
            for pole, force in zip(poles, forces.T, strict=True)
        ]
    )
    return u, y + 0.02 * random.standard_normal(y.shape)


def last_metrics(u, y):
    return bodies(Engine(DT, inputs=NAMES).push(u, y), "metrics")[-1]


@pytest.fixture(scope="module")
def advice():
    last = last_metrics(*record([5.0, 0.7]))
    assert last["reason"] == "uncertain"
    found = re.search(r"excite (.+) about ([\d.]+) times as strongly from ([\d.]+) to ([\d.]+) Hz", last["detail"])
    assert found, last["detail"]
    return found[1], *map(float, found.groups()[1:])


def test_it_names_the_weak_input_and_a_band_round_its_mode(advice):
    who, _, low, high = advice
    assert "right" in who
    assert HERTZ[0] < low < HERTZ[1] < high


def test_half_as_much_again_as_it_asks_for_is_enough_and_half_is_not(advice):
    who, times = advice[:2]
    raised = np.array([name in who for name in NAMES])

    def serves_both_outputs(factor):
        updates = Engine(DT, inputs=NAMES).push(*record(np.array([5.0, 0.7]) * np.where(raised, factor, 1)))
        return bodies(updates, "metrics")[-1]["status"] == "valid" and not bodies(updates, "gain")[-1]["unused"]

    assert serves_both_outputs(1.5 * times)
    assert not serves_both_outputs(0.5 * times)


def test_an_input_that_comes_to_rest_is_named_with_its_earlier_band_and_level():
    u, y = (np.vstack(each) for each in zip(record([5.0, 20.0]), record([5.0, 0.0], seed=1), strict=True))
    last = last_metrics(u, y)
    assert last["reason"] == "excitation"
    found = re.search(r"drive right with a broadband signal up to 50 Hz, at about ([\d.]+) RMS", last["detail"])
    assert found, last["detail"]
    assert float(found[1]) == pytest.approx(20, rel=0.25)
