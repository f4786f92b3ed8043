"""Each mode is listed once, and nothing else is."""

import warnings

import known
import numpy as np
import pytest

from streamid import Model, identify
from streamid.simulators.family import ambient


def identified(u, y, dt):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return identify(u, y, dt)


@pytest.mark.parametrize("kind", [kind for kind in ambient.SITES if kind not in ("dense", "wide")])
def test_an_ambient_record_gives_its_modes_within_their_error_bars(kind):
    rig = ambient.draw(kind, 7)
    modes, true = identified(None, rig.y, rig.dt).modes, np.array(rig.modes)[:, 0]
    assert len(modes) == len(true)
    errors = abs(np.array([mode.frequency for mode in modes]) - true)
    assert (errors < 0.02 * true).all()
    assert (errors < 4 * np.array([mode.frequency_std for mode in modes])).all()
    assert all(0 < mode.quality <= 1 for mode in modes)


@pytest.mark.parametrize(("kind", "seed"), [*((kind, 7) for kind in ambient.NOTHING), ("handled", 6), ("handled", 8)])
def test_a_record_of_no_structure_has_no_modes(kind, seed):
    rig = ambient.draw(kind, seed)
    assert identified(None, rig.y, rig.dt).modes == ()


@pytest.mark.parametrize(("hertz", "damping"), [(0.3, 0.05), (1.0, 0.02), (1.5, 0.08)])
def test_a_free_decay_of_a_few_cycles_gives_its_mode(hertz, damping):
    phase = 2 * np.pi * hertz * 0.01 * np.arange(2000)
    y = np.exp(-damping * phase) * np.sin(np.sqrt(1 - damping**2) * phase)
    (mode,) = identified(None, y + 0.01 * np.random.default_rng(0).standard_normal(len(y)), 0.01).modes
    assert (mode.frequency, mode.damping) == (pytest.approx(hertz, rel=0.005), pytest.approx(damping, rel=0.05))


def test_a_mode_that_drifts_is_listed_once_with_a_wider_error_bar_and_a_lower_quality():
    def first_mode(hertz):
        rng, x, rows = np.random.default_rng(0), None, []
        for each in hertz:
            y, x = known.beam((each, 17.0)).respond(u := rng.standard_normal((250, 2)), rng, x)
            rows.append((u, y))
        modes = identified(*map(np.vstack, zip(*rows, strict=True)), 0.004).modes
        assert [mode.frequency for mode in modes] == pytest.approx([5, 17], rel=0.01)
        return modes[0]

    steady, drifting = first_mode([5.0] * 60), first_mode(np.linspace(4.925, 5.075, 60))
    assert 0.02 < drifting.frequency_std < 0.1
    assert steady.frequency_std < 0.002
    assert drifting.quality < 0.9 < steady.quality


@pytest.mark.parametrize("ending", ["json", "npz", "mat"])
def test_quality_and_doubtful_poles_are_saved(tmp_path, ending):
    beam = known.beam()
    plain = identified(*beam.record(2000), beam.dt).to_dict()
    model = Model.from_dict(plain | {"modes": plain["modes"][:1], "doubtful": [plain["modes"][1] | {"id": 0}]})
    model.save(path := tmp_path / f"model.{ending}")
    loaded = Model.load(path)
    assert (loaded.modes, loaded.doubtful) == (model.modes, model.doubtful)
    assert loaded.modes[0].quality > 0.9


@pytest.mark.parametrize("rows", [22_000, 27_000])
def test_an_ambient_record_a_little_longer_than_the_search_takes_gives_its_modes(rows):
    beam = known.beam((15.0, 60.0))
    modes = identified(None, beam.record(rows)[1], beam.dt).modes
    assert [mode.frequency for mode in modes] == pytest.approx([15, 60], rel=0.01)
