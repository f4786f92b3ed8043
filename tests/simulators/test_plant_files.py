"""Plants from files, against published figures and closed-form physics."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from streamid.errors import ConfigError
from streamid.simulators import Rig, built_in_plants, load_plant

PUBLISHED = Path(__file__).resolve().parents[3] / "shared" / "plants.json"
MODE = "[[modes]]\nfrequency = 3\ndamping = 0.02\nactuators = [1.5]\nsensors = [2, -1]\n"
MATRICES = '[matrices]\ntime = "discrete"\nA = [[0.5]]\nB = [[1]]\nC = [[1]]\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "beam.toml").write_text(text, encoding="utf-8")
        return load_plant(tmp_path / "beam.toml")

    return load


def test_truss_has_the_published_modes():
    modes = load_plant("truss").modes()
    assert len(modes) == 7
    assert [hertz for hertz, _ in modes[:3]] == pytest.approx([5.86, 7.28, 48.5], abs=0.005)
    assert modes[0][1] == pytest.approx(0.0047, abs=5e-5)


def test_five_state_is_sampled_exactly():
    plant = load_plant("five-state")
    poles = np.log(np.linalg.eigvals(plant.A)) / plant.dt
    assert sorted(poles, key=np.imag) == pytest.approx([-8 - 40j, -15 - 10j, -4, -15 + 10j, -8 + 40j])
    assert plant.B[0] == pytest.approx(0.1 * (1 - np.exp(-4 * 0.002)) / 4)


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the papers' matrices are not beside the checkout")
@pytest.mark.parametrize(("name", "letters"), [("truss", "ABCD"), ("three-mass", "ABCD"), ("five-state", "CD")])
def test_built_in_matrices_are_the_papers(name, letters):
    plant, published = load_plant(name), json.loads(PUBLISHED.read_text())[name.replace("-", "_")]
    assert plant.dt == published["dt"]
    for letter in letters:
        np.testing.assert_array_equal(getattr(plant, letter), published[letter])


@pytest.mark.parametrize("name", built_in_plants())
def test_kalman_gain_is_where_the_time_varying_filter_settles(name):
    plant = load_plant(name)
    A, C, P = plant.A, plant.C, plant.Q
    for _ in range(3000):
        K = A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + plant.R)
        P = (A - K @ C) @ P @ (A - K @ C).T + plant.Q + K @ plant.R @ K.T
    np.testing.assert_allclose(plant.kalman_gain(), K, atol=1e-6 * abs(K).max())


def test_a_plant_without_noise_needs_no_gain():
    assert not load_plant("truss").with_noise_scaled(0).kalman_gain().any()


@pytest.mark.parametrize(
    ("measure", "numerator"), [("displacement", [1]), ("velocity", [1, 0]), ("acceleration", [1, 0, 0])]
)
def test_a_mode_responds_as_a_mass_on_a_spring(load, measure, numerator):
    plant = load(f'dt = 0.01\nmeasure = "{measure}"\n{MODE}[noise]')
    u, y = Rig(plant).advance(300)
    omega = 2 * np.pi * 3
    spring = (numerator, [1, 2 * 0.02 * omega, omega**2])
    _, modal, _ = signal.lsim(spring, 1.5 * u[:, 0], 0.01 * np.arange(300), interp=False)
    np.testing.assert_allclose(y, np.outer(modal, [2, -1]), atol=1e-9)
    assert plant.modes() == [pytest.approx((3, 0.02))]


def test_defaults(load):
    plant = load(f"\ufeffdt = 1\n{MATRICES}")  # with the byte-order mark that Notepad writes
    assert (plant.name, plant.inputs, plant.outputs, plant.limit) == ("beam", ("u1",), ("y1",), np.inf)
    assert plant.D.tolist() == [[0]]
    assert plant.Q.item() == pytest.approx(0.05**2)
    assert plant.R.item() == pytest.approx(0.05**2 / (1 - 0.5**2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dt = ", "not valid TOML"),
        (MODE, "dt is missing"),
        (f"dt = 0\n{MODE}", "dt is 0; it should be greater than 0"),
        (f"dt = nan\n{MODE}", "dt is nan"),
        (f'dt = "0.01"\n{MODE}', "valid number"),
        ("dt = 0.01", "one of the two"),
        (f"dt = 0.01\n{MODE}{MATRICES}", "one of the two"),
        (f"dt = 0.01\nnoise = 0.1\n{MODE}", "noise is 0.1; it should be a table"),
        (f"dt = 0.01\n{MODE.replace('damping', 'dampng')}", r"'modes\[1\].dampng'; choose from frequency, damping"),
        (f"dt = 0.01\n{MODE.replace('0.02', '2')}", r"modes\[1\].damping is 2; it should be less than 1"),
        (f"dt = 0.01\n{MODE.replace('0.02', '0')}", "undamped or unstable"),
        (f"dt = 0.2\n{MODE}", "below half the sample rate, 2.5 Hz"),
        (f"dt = 0.01\n{MODE}{MODE.replace('2, -1', '2')}", r"modes\[2\].sensors has 1 numbers; give 2"),
        (f'dt = 0.01\noutputs = ["a"]\n{MODE}', "has 2 outputs"),
        (f'dt = 0.01\ninputs = ["y1"]\n{MODE}', "two channels are named 'y1'"),
        (f'dt = 0.01\nunits = {{ a = "N" }}\n{MODE}', "choose from u1, y1, y2"),
        (f'dt = 0.01\n{MODE}[excitation]\nkind = "pink"', "choose from white, band-limited, on-off"),
        (f"dt = 0.01\n{MODE}[excitation]\nlevel = 1e200", "overflow"),
        (f"dt = 0.01\n{MODE}[noise]\nsensor_variances = [1]", "sensor_variances has 1 numbers; give 2"),
        (f'dt = 1\nmeasure = "velocity"\n{MATRICES}', "measure applies"),
        (f"dt = 1\n{MATRICES}D = [[1, 2]]", r"matrices.D has shape \(1, 2\); it must be \(1, 1\)"),
        (f"dt = 1\n{MATRICES}D = [[1, 2], [1]]", "rows of equal length"),
        (f"dt = 1\n{MATRICES.replace('B = [[1]]', 'B = []')}", "matrices.B is empty"),
        (f"dt = 1e6\n{MATRICES.replace('discrete', 'continuous')}", "overflow"),
        (f"dt = 0.01\n{MODE}[controller]\nproportional = 1", "make D zero"),
        (f"dt = 1\n{MATRICES}[controller]\nproportional = 9", "not stable; check the signs"),
        (f"dt = 1\n{MATRICES}[controller]\nkp = 1", "'controller.kp'; choose from proportional"),
        (f"dt = 1\n{MATRICES}[scan]\ntravel = 1\nperiod = 9", r"add a \[controller\] table"),
        ("dt = 1\n[matrices]\nA = [[0]]\nB = [[1]]\nC = [[1]]", '"discrete" or "continuous"'),
    ],
)
def test_a_mistake_names_the_file_and_the_key(load, text, message):
    with pytest.raises(ConfigError, match=f"beam.toml.*{message}"):
        load(text)


def test_an_unknown_plant_lists_the_known_ones():
    with pytest.raises(ConfigError, match=r"'trus'.*five-state, levitator, .*three-mass, truss"):
        load_plant("trus")
