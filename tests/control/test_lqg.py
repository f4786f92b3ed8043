"""Designs on models with known plants."""

import re
from pathlib import Path

import numpy as np
import pytest
from bounded import bounded, exact, is_stable, matrices, true_loop
from known import Known, beam
from scipy import linalg

from streamid import Observer, certify, lqg
from streamid.errors import ConfigError, DataError
from streamid.simulators.family.system import system


def power_cut(plant, law, delay=0):
    """Of the outputs' power under a white force at the inputs that the law is not told of."""

    def power(A, B, C, D):
        return np.trace(C @ linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T + D @ D.T)

    (A, B, C, D), inputs = true_loop(plant, law, delay), plant.B.shape[1]
    force = slice(inputs, 2 * inputs)
    return power(*matrices(plant)) / power(A, B[:, force], C[inputs:], D[inputs:, force])


@pytest.mark.parametrize("delay", [0, 4])
def test_the_default_damps_and_F_with_an_observer_is_the_same_law(delay):
    model = exact(beam(), delay=delay)
    design = lqg(model)
    assert design.certificate == certify(model, design)
    assert design.certificate.margin > 1.5
    assert power_cut(beam(), design, delay) > 1.5
    readings, observer, commands = np.random.default_rng(0).standard_normal((50, 2)), Observer(model), []
    for y in readings:
        commands.append(-design.F @ observer.forecast)
        observer.step(commands[-1], y)
    np.testing.assert_allclose(commands, matrices(design).run(readings), atol=1e-9)


def test_only_the_chosen_modes_are_damped_and_a_lower_effort_damps_harder():
    model = exact(beam(), 1e-3)

    def damping(**options):
        poles = np.log(np.linalg.eigvals(model.A - model.B @ lqg(model, **options).F))
        return [-pole.real / abs(pole) for pole in sorted(poles[poles.imag > 0], key=abs)]

    low, high = damping(modes=model.modes[:1])
    assert low > 0.05
    assert high == pytest.approx(0.015)
    assert damping(modes=[model.modes[0].id]) == [low, high]
    assert damping(modes=model.modes[:1], effort=0.1)[0] > 2 * low


def test_units_do_not_matter():
    plant, (K, S) = beam(), beam().kalman()
    u, y = np.array([1e-4, 1e3]), np.array([1e6, 1e-5])
    rescaled = Known(*matrices(plant).scaled(1 / u, y), dt=plant.dt)
    radius = np.full((2, 2, 2), 0.1) * y[:, None] / u
    other = lqg(bounded(rescaled, radius, K=K / y, S=S * np.outer(y, y)))
    np.testing.assert_allclose(other.F / u[:, None], lqg(exact(plant)).F, rtol=1e-5, atol=1e-9)


def test_a_wider_bound_gives_a_softer_law_and_at_last_a_reason():
    designs = [lqg(exact(beam(), radius)) for radius in (0.1, 10, 40)]
    assert designs[0].effort == 1 < designs[1].effort < designs[2].effort
    assert designs[0].reduction > designs[1].reduction > designs[2].reduction > 1
    assert all(design.certificate.safe for design in designs)
    with pytest.raises(DataError, match=r"no useful law can be certified.* Hz.*longer record"):
        lqg(exact(beam(), 1e4))


@pytest.mark.parametrize(("hertz", "hidden"), [([0, 30], 33.0), ([2.5, 125], 2.0)])
def test_a_law_is_rolled_off_where_a_mode_may_hide(hertz, hidden):
    design = lqg(exact(beam(), 0.1, hertz))
    assert design.F is None
    assert power_cut(beam(), design) > 1.3
    for sign in (1, -1):
        plant = beam((5.0, 17.0, hidden), (0.02, 0.015, 0.002))
        flipped = np.array([1, 1, sign, 1, 1, sign])
        extra = (sign - 1) * np.outer([0.6, 0.9], [0.8, -0.6])  # that mode's share of the direct term
        assert is_stable(plant.but(C=plant.C * flipped, D=plant.D + extra), design)


def test_an_observer_that_is_blind_to_forces_at_the_inputs_is_replaced():
    K, S = beam().kalman()
    for model in (bounded(beam(), 0.1), bounded(beam(), 0.1, K=1e-4 * K, S=S)):
        design = lqg(model)
        assert design.F is None
        assert power_cut(beam(), design) > 1.5


def test_the_weaker_observer_is_used_if_only_its_law_can_be_certified():
    K, S = beam().kalman()
    design = lqg(bounded(beam(), 100, K=0.3 * K, S=S))
    assert design.certificate.safe
    np.testing.assert_array_equal(design.model.K, 0.3 * K)
    assert power_cut(beam(), design) > 1


def test_a_riccati_equation_that_balancing_spoils_is_solved_without(monkeypatch):
    def fussy(*matrices, balanced=True, **options):
        if balanced:
            raise ValueError("Reordering of (A, B) failed")
        return solve(*matrices, balanced=False, **options)

    model, solve = exact(beam()), linalg.solve_discrete_are
    expected = lqg(model).F
    monkeypatch.setattr(linalg, "solve_discrete_are", fussy)
    np.testing.assert_allclose(lqg(model).F, expected, rtol=0.01)


@pytest.mark.parametrize("A", [[[0.95, 0.1], [0, 0.8]], [[1.05, 0.1], [0, 0.8]], [[1.0, 0.1], [0, 1.0]]])
def test_a_plant_without_modes_is_held(A):
    plant = Known(*system(A, [[0.0], [1.0]], [[1.0, 0.0]]), dt=0.01)
    assert is_stable(plant, lqg(bounded(plant, 1e-3)))


def test_a_plant_that_the_inputs_cannot_hold_gets_a_reason():
    plant = Known(*system(np.diag([1.1, 0.5]), [[0.0], [1.0]], [[1.0, 1.0]]), dt=0.01)
    with pytest.raises(DataError, match="the inputs do not move"):
        lqg(bounded(plant, 1e-3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": 0}, "effort is 0"),
        ({"effort": "low"}, "effort is 'low'"),
        ({"margin": 0.5}, "margin is 0.5"),
        ({"modes": [9]}, r"ids: 1 \(5 Hz\), 2 \(17 Hz\)"),
        ({"modes": []}, "give a list"),
        ({"modes": 2}, "give a list"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ConfigError, match=message):
        lqg(exact(beam()), **options)


def test_the_manuals_example_ends_with_a_certified_damper_running(capsys):
    page = (Path(__file__).parents[2] / "docs" / "controllers.md").read_text()
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    exec(example, {})
    said = capsys.readouterr().out
    assert said.startswith("safe: the margin is")
    before, after = map(float, re.search(r"RMS (\S+) before, (\S+) with", said).groups())
    assert after < 0.7 * before
