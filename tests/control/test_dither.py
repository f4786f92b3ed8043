import known
import numpy as np
import pytest
from scipy import signal

from streamid import Dither, Engine, Model, StreamidError

DT = 0.004
BEAM = known.beam()
HERTZ = np.linspace(0, 125, 251)


def bounded(radius=0.01, plant=BEAM):
    """The beam, with a `radius` that broadcasts to frequencies x outputs x inputs."""
    bound = {"hertz": HERTZ, "radius": radius * np.ones((len(HERTZ), 2, 2)), "coherence": np.ones((len(HERTZ), 2))}
    return Model(plant.A, plant.B, plant.C, plant.D, DT, bound=bound)


def gain(model, reason=None):
    return model.to_dict() | {"status": "held" if reason else "valid", "reason": reason}


def settled(dither, rows=6000):
    dither.next(1500)
    return dither.next(rows)


def share_within(u, low, high):
    hertz, density = signal.welch(u, 1 / DT, "blackmanharris", 1024, axis=0)
    return density[(hertz >= low) & (hertz <= high)].sum(axis=0) / density.sum(axis=0)


@pytest.mark.parametrize(("band", "crest"), [(None, 1.3), ((10, 40), 1.7)])
def test_it_keeps_its_limits_and_its_band_with_a_low_crest_factor(band, crest):
    u = settled(Dither(DT, 2, [0.6, 1e-3], band=band), 12000)
    assert (abs(u).max(axis=0) <= [0.6, 1e-3]).all()
    assert (u.std(axis=0) * crest >= [0.6, 1e-3]).all()
    low, high = band or (0, 125)
    assert (share_within(u, low - 2, high + 2) > 0.995).all()
    np.testing.assert_allclose(share_within(u, low, (low + high) / 2), 0.5, atol=0.04)


def test_inputs_and_seeds_are_independent_and_nothing_repeats():
    u = np.hstack([settled(Dither(DT, 2, 1, seed)) for seed in (0, 1)])
    for first, second in np.transpose(np.triu_indices(4)):
        correlation = signal.correlate(u[:, first], u[:, second]) / np.sum(u[:, first] ** 2)
        correlation[len(u) - 1] *= first != second
        assert abs(correlation).max() < 5.5 / np.sqrt(len(u))


def test_it_rises_gently_from_silence_whatever_the_batches():
    whole, dither = Dither(DT, 2, 1, seed=3).next(1200), Dither(DT, 2, 1, seed=3)
    np.testing.assert_allclose(np.vstack([dither.next(rows) for rows in (1, 0, 7, 480, 1, 711)]), whole, atol=1e-12)
    assert abs(whole[:50]).max() < 0.01
    assert abs(whole[:250]).max() < 0.1 < 0.9 < abs(whole[500:550]).max()


def test_each_inputs_power_goes_to_where_its_bound_is_widest():
    radius = np.full((len(HERTZ), 1, 2), 1e-3)
    radius[(HERTZ >= 60) & (HERTZ <= 70), :, 0] = radius[(HERTZ >= 90) & (HERTZ <= 100), :, 1] = 1
    dither = Dither(DT, 2, 1)
    dither.adopt(bounded(radius))
    u = settled(dither)
    assert min(share_within(u, 59, 71)[0], share_within(u, 89, 101)[1]) > 0.6
    assert (share_within(u, 20, 50) > 0.03).all()  # or the rest would drop out of the next model's band
    assert abs(u).max() <= 1


def test_the_level_falls_under_a_valid_gain_and_rises_only_where_that_helps():
    dither, sure, doubtful = Dither(DT, 2, 1), bounded(1e-3), bounded(50)
    story = [
        (None, 1),
        (gain(sure), 0.2),
        (gain(sure, "stale"), 0.2),
        (gain(sure, "sensor"), 0.2),
        (gain(sure, "change"), 1),
        (gain(doubtful), 0.5),
        (gain(doubtful, "uncertain"), 1),
        (gain(sure) | {"bound": None}, 0.5),
        (sure, 1),
    ]
    for news, level in story:
        before = dither.level
        dither.adopt(news)
        dither.next(5)
        assert dither.level == pytest.approx(before, abs=0.05)
        dither.next(500)
        assert dither.level == pytest.approx(level)
        assert abs(dither.next(200)).max() <= level + 1e-12


@pytest.mark.parametrize("law", [None, ([], [], [], -0.3 * BEAM.D.T)])
def test_a_model_keeps_the_response_within_its_limit_and_not_far_under(law):
    dither, limit = Dither(DT, 2, 10, response_limit=[np.inf, 2.0]), 2.0
    dither.adopt(bounded(0.02 * abs(BEAM.response(HERTZ))), law)
    loop = np.linalg.inv(np.eye(2) - (law[3] if law else np.zeros((2, 2))) @ BEAM.D)
    F = loop @ law[3] @ BEAM.C if law else np.zeros((2, 4))
    closed = known.Known(BEAM.A + BEAM.B @ F, BEAM.B @ loop, BEAM.C + BEAM.D @ F, BEAM.D @ loop, DT)
    assert 0.4 * limit < abs(closed.respond(dither.next(10000))[0][:, 1]).max() < limit


@pytest.mark.parametrize("limit", [5, 1e4])
def test_readings_alone_keep_the_response_within_its_limit(limit):
    dither, x, outputs = Dither(DT, 2, 100, response_limit=limit), None, []
    for batch in range(1000):
        y, x = BEAM.respond(dither.next(5), x=x)
        outputs.append(y)
        dither.observe(y + 1000 if batch % 50 else np.full((5, 2), np.nan))
    assert min(0.4 * limit, 200) < abs(np.vstack(outputs)).max() < limit
    assert (dither.level == 1) == (limit == 1e4)


@pytest.mark.parametrize(("A", "B"), [([[1.0]], [1.0]), ([[0, 1], [-1, 0]], [1, 0]), ([[0.5]], [0]), ([[2]], [1e200])])
@pytest.mark.parametrize("law", [None, ([[1.0]], [[1.0]], [[-0.01]], [[-0.2]])])
def test_no_model_takes_it_beyond_its_limit(A, B, law):
    bound = {"hertz": [0, 125], "radius": [1e5, 1e5], "coherence": [1, 1]}
    dither = Dither(DT, 1, 1, response_limit=1e9)
    with np.errstate(over="raise", invalid="raise"):
        dither.adopt(Model(A, B, np.ones(len(A)), 0, DT, bound=bound), law)
        assert (abs(dither.next(1500)) <= 1).all()


def test_an_engine_learns_from_it_and_stays_sure_while_it_only_watches():
    dither, engine, random, x, updates = Dither(DT, 2, 1), Engine(DT), np.random.default_rng(0), None, []
    for _ in range(90):
        y, x = BEAM.respond(u := dither.next(50), random, x)
        updates += (news := engine.push(u, y))
        for body in known.bodies(news, "gain"):
            dither.adopt(body)
    assert {body["status"] for body in known.bodies(updates, "gain")} == {"valid"}
    assert dither.level == pytest.approx(0.2)
    assert not known.alarms(updates)
    assert BEAM.explained(known.valid_models(updates)[-1]) > 99


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Dither(0, 2, 1), "dt is 0"),
        (lambda: Dither(DT, 0, 1), "inputs is 0"),
        (lambda: Dither(DT, 2, np.inf), "limit is inf"),
        (lambda: Dither(DT, 2, [1, 2, 3]), "3 numbers for 2 inputs"),
        (lambda: Dither(DT, 2, 1, -1), "seed"),
        (lambda: Dither(DT, 2, 1, band=(10, 200)), "half the sample rate, 125"),
        (lambda: Dither(DT, 2, 1, band=(10, 10.001)), "too narrow"),
        (lambda: Dither(DT, 2, 1, response_limit=0), "response_limit is 0"),
        (lambda: Dither(DT, 2, 1).next(2.5), "rows is 2.5"),
        (lambda: Dither(DT, 3, 1).adopt(bounded()), "2 inputs at 250 Hz.*3 at 250 Hz"),
        (lambda: Dither(0.01, 2, 1).adopt(bounded()), "250 Hz.*100 Hz"),
        (lambda: Dither(DT, 2, 1).adopt("model.json"), "not a str"),
        (lambda: Dither(DT, 2, 1).adopt(Model(BEAM.A, BEAM.B, BEAM.C, BEAM.D, DT)), "no bound"),
        (lambda: Dither(DT, 2, 1).adopt(bounded(), ([], [], [], [[1.0]])), "must be 2 x 2"),
        (lambda: Dither(DT, 2, 1, response_limit=[1, 2, 3]).adopt(bounded()), "3 numbers for 2 outputs"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(StreamidError, match=cause):
        mistake()
