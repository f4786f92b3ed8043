"""A follower in a loop with a known plant, fed with gains by hand."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future

import numpy as np
import pytest
from bounded import exact, matrices
from known import Known, beam

from streamid import Follower, Gain, certify, lqg
from streamid.client.gain import Verdict
from streamid.errors import ConfigError, DataError

PLANT, OWN = beam(), np.array([0.01, -0.02])
MODEL, FLIPPED = exact(PLANT), PLANT.but(B=-PLANT.B, D=-PLANT.D)


class Bench(Executor):
    """The plant, the gains and the design thread in one. A design ends `latency` samples after it was asked for."""

    def __init__(self, latency=0, **options):
        self.plant, self.x, self.gain, self.early, self.level = PLANT, np.zeros(4), None, None, 1.0
        self.latency, self.jobs, self.random = latency, [], np.random.default_rng(0)
        self.follower = Follower(self, executor=self, **options)

    def latest(self):
        return self.gain

    def interim(self):
        return self.early

    def submit(self, work, *arguments):
        self.jobs.append([self.latency, Future(), work(*arguments)])
        return self.jobs[-1][1]

    def publish(self, model=MODEL, reason=None, basis=1):
        verdict = Verdict("held" if reason else "valid", reason, "")
        self.gain = Gain(model, "okid", 1, basis, 0.0, 0.0, verdict, 0.0, np.inf)
        return self

    def run(self, samples):
        """The commands."""
        commands, (A, B, C, D) = [], matrices(self.plant)
        for noise in self.level * self.random.standard_normal((samples, 2)):
            commands.append(self.follower.command(OWN))
            u = commands[-1] + noise
            self.follower.observe(u, C @ self.x + D @ u, noise)
            self.x = A @ self.x + B @ u
            for job in self.jobs:
                job[0] -= 1
                if job[0] == -1:
                    job[1].set_result(job[2])
        return np.array(commands)

    def after(self, samples):
        self.run(samples)
        return self.follower.state


def in_another_basis(model):
    T = np.random.default_rng(1).standard_normal((4, 4))
    plant = Known(T @ PLANT.A @ np.linalg.inv(T), T @ PLANT.B, PLANT.C @ np.linalg.inv(T), PLANT.D, PLANT.dt)
    return exact(plant, model.bound.radius, model.bound.hertz, K=T @ model.K, S=model.S)


def test_the_users_law_runs_until_a_gain_is_valid_and_then_hands_over_without_a_step():
    bench = Bench()
    assert (bench.run(300) == OWN).all()
    assert (bench.publish(reason="uncertain").run(10) == OWN).all()
    commands = bench.publish().run(100)
    np.testing.assert_allclose(commands[:2], [OWN, OWN])
    assert bench.follower.state == "certified"
    assert bench.follower.certificate.safe
    np.testing.assert_allclose(bench.follower.command(OWN), -lqg(MODEL).F @ bench.x, atol=1e-3)


@pytest.mark.parametrize("hertz", [None, [0, 30]], ids=["plain", "rolled off"])
@pytest.mark.parametrize("basis", [1, 2])
def test_a_slow_design_for_the_same_plant_leaves_no_mark_on_the_command(hertz, basis):
    model = exact(PLANT, 0.1, hertz)
    steady, swapped = Bench(40).publish(model), Bench(40).publish(model)
    for bench in (steady, swapped):
        bench.run(400)
    newer = in_another_basis(model) if basis == 2 else exact(PLANT, 0.1, hertz)
    swapped.publish(newer, basis=basis)
    np.testing.assert_allclose(swapped.run(150), steady.run(150), atol=2e-3)
    assert swapped.follower.design.model is newer


def test_a_rolled_off_law_is_the_one_that_was_certified():
    bench = Bench().publish(exact(PLANT, 0.1, [0, 30]))
    bench.level = 0
    bench.run(1500)  # the user's own law has left a little motion
    bench.x, readings, commands = np.array([1e-3, 0, 0, 0.1]), [], []
    for _ in range(100):
        x = bench.x
        commands.append(bench.run(1)[0])
        readings.append(PLANT.C @ x + PLANT.D @ commands[-1])
    np.testing.assert_allclose(commands, matrices(bench.follower.design).run(np.array(readings)), atol=1e-6)


@pytest.mark.parametrize("reason", ["uncertain", "excitation", "feedback", "frozen", "overload"])
def test_a_hold_that_says_nothing_against_the_model_keeps_the_certificate(reason):
    bench = Bench().publish()
    bench.run(5)
    assert bench.publish(reason=reason).after(100) == "certified"


@pytest.mark.parametrize("reason", ["change", "fit", "sensor", "stale", "restored", "a later release's"])
def test_without_grace_a_doubt_ends_the_law_at_once_until_a_gain_is_valid(reason):
    bench = Bench().publish()
    bench.run(100)
    assert bench.publish(reason=reason).after(1) == "fallback"
    assert reason in bench.follower.detail
    assert (bench.publish(reason="uncertain").run(60)[-1] == OWN).all()
    assert bench.publish().after(2) == "certified"


def test_a_design_that_a_change_overtakes_is_never_run():
    bench = Bench(20).publish()
    bench.run(10)
    assert (bench.publish(reason="change").run(50) == OWN).all()


def test_grace_lasts_its_time_and_starts_again_with_each_certificate_on_the_changed_plant():
    bench = Bench(grace=1).publish()
    bench.run(300)
    assert bench.publish(reason="change").after(200) == "unproven"
    assert bench.follower.certificate is None
    bench.early = exact(PLANT)
    assert bench.after(200) == "unproven"
    assert bench.follower.certificate.safe
    bench.early = exact(PLANT, 1e3)
    assert bench.after(40) == "unproven"
    assert not bench.follower.certificate.safe
    assert bench.after(20) == "fallback"


def test_a_law_that_is_unstable_on_the_changed_plants_model_gets_no_grace():
    bench = Bench(grace=100).publish()
    bench.run(300)
    bench.early = exact(FLIPPED)
    assert bench.publish(reason="change").after(2) == "fallback"
    assert "unstable on the model itself" in bench.follower.detail


def test_a_runaway_ends_the_grace_and_more_dither_does_not():
    bench = Bench(grace=100).publish()
    usual = bench.run(1000).std()
    bench.publish(reason="change")
    for bench.level in np.geomspace(1, 10, 20):
        assert bench.after(25) == "unproven"
    for bench.level in np.geomspace(10, 1, 20):
        bench.run(60)
    bench.plant = FLIPPED
    commands = bench.run(1000)
    assert bench.follower.detail.startswith("the command ran away")
    assert abs(commands).max() < 30 * usual
    assert (commands[-1] == OWN).all()


def test_a_strong_law_stays_while_it_is_certified_and_a_weak_one_follows_its_grace():
    bench = Bench(design=lambda model: lqg(model, margin=4), grace=0.4).publish(exact(PLANT, 0.01))
    bench.run(300)
    strong = bench.follower.design
    limit = 0.01 * strong.certificate.margin
    assert bench.publish(exact(PLANT, limit / 1.1)).after(5) == "certified"
    assert bench.follower.design is strong
    assert bench.follower.certificate.margin == pytest.approx(1.1)
    assert bench.publish(exact(PLANT, limit * 1.1)).after(90) == "unproven"
    assert bench.after(20) == "certified"
    assert bench.follower.design.reduction < strong.reduction


def test_a_verdict_on_one_law_is_not_taken_for_its_successor():
    bench = Bench(30, design=lambda model: lqg(model, margin=4), grace=0.1).publish(exact(PLANT, 0.01))
    bench.run(300)
    limit = 0.01 * bench.follower.design.certificate.margin
    assert bench.publish(exact(PLANT, limit * 1.1)).after(50) == "unproven"
    newest = exact(PLANT, limit * 1.2)
    bench.publish(newest).run(45)  # the grace ends while this is reviewed
    assert bench.follower.state == "certified"
    assert bench.follower.certificate == certify(newest, bench.follower.design)


@pytest.mark.parametrize(
    ("design", "model", "message"),
    [
        (None, exact(PLANT, 1e4), "no useful law"),
        (lambda model: 1 / 0, MODEL, "division by zero"),
        (lambda model: lqg(exact(beam((6.0, 17.0)))), MODEL, "for the model that it is passed"),
        (None, exact(PLANT.but(B=PLANT.B[:, :1], D=PLANT.D[:, :1])), "for 1 inputs"),
    ],
)
def test_trouble_with_a_design_is_told_and_leaves_the_users_law(design, model, message):
    bench = Bench(design=design).publish(model)
    assert (bench.run(5) == OWN).all()
    assert message in bench.follower.detail


def test_bad_arguments_are_refused():
    bench = Bench().publish()
    bench.run(5)
    for call, error, message in [
        (lambda: Follower("truss"), ConfigError, "give a GainClient"),
        (lambda: Follower(bench, lqg(MODEL)), ConfigError, "give a function"),
        (lambda: Follower(bench, grace=-1), ConfigError, "grace is -1"),
        (lambda: bench.follower.command([0, 0, 0]), DataError, "one finite number for each input"),
        (lambda: bench.follower.command([0, np.nan]), DataError, "one finite number for each input"),
        (lambda: bench.follower.observe([0, 0], [1, 2, 3]), DataError, "y has shape"),
        (lambda: bench.follower.observe([0, 0], [1, 2], [1, 2, 3]), DataError, "dither has 3"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert bench.after(5) == "certified"


def test_the_control_thread_goes_on_while_a_law_is_designed_and_closing_returns_to_the_users(until):
    bench, release = Bench().publish(), threading.Event()
    with Follower(bench, lambda model: release.wait(20) and lqg(model)) as bench.follower:
        assert (bench.run(50) == OWN).all()
        release.set()
        until(lambda: bench.after(10) == "certified")
    assert (bench.run(60)[-1] == OWN).all()


def test_a_controllers_process_never_loads_numba():
    script = """
import pickle, sys, time, types, streamid
gain = pickle.load(sys.stdin.buffer)
with streamid.Follower(types.SimpleNamespace(latest=lambda: gain, interim=lambda: None)) as follower:
    while follower.state != "certified":
        follower.observe(follower.command([0, 0]), [0, 0])
        time.sleep(0.004)
assert streamid.certify(gain.model, follower.design) and follower.design.F is None
sys.exit("numba" in sys.modules)
"""
    gain = Bench().publish(exact(PLANT, 0.1, [0, 30])).gain
    subprocess.run([sys.executable, "-c", script], input=pickle.dumps(gain), check=True, timeout=120)
