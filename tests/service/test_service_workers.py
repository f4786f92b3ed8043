"""The refresh pool, with real threads and processes."""

import os
import select
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from streamid import wire
from streamid.engine import Engine
from streamid.service import waiting, workers
from streamid.service.rig import HostedRig
from streamid.service.worker import NICENESS, Call, Worker
from streamid.service.workers import RefreshPool
from streamid.simulators import Rig, load_plant

PATIENCE = 60

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and niceness")


def until(holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def occupied(pool):
    """Keeps the pool's thread busy."""
    began, release = threading.Event(), threading.Event()
    pool.submit(lambda: (began.set(), release.wait(PATIENCE)))
    assert began.wait(PATIENCE)
    try:
        yield
    finally:
        release.set()


def start_process(pool):
    """Let a job pile up, and return the id of the process that ran it."""
    with occupied(pool):
        job = pool.submit(os.getpid)
        pool.tend(time.monotonic() + workers.BACKLOG_SECONDS, rigs=100)
        return job.result(PATIENCE)


@pytest.fixture
def pool():
    with RefreshPool(1, os.getpid) as pool:
        yield pool


def test_a_light_load_starts_no_process(pool):
    assert pool.submit(os.getpid).result(PATIENCE) == os.getpid()
    threads = threading.active_count()
    pool.tend(time.monotonic() + 100, rigs=100)
    assert threading.active_count() <= threads
    assert pool.processes == 0


def test_a_few_rigs_get_a_process_only_for_a_lasting_backlog(pool):
    with occupied(pool):
        job, threads = pool.submit(os.getpid), threading.active_count()
        pool.tend(time.monotonic() + workers.BACKLOG_SECONDS, rigs=3)
        assert threading.active_count() <= threads
        pool.tend(time.monotonic() + workers.LASTING_SECONDS, rigs=3)
        assert job.result(PATIENCE) != os.getpid()


def test_a_busy_sample_path_keeps_a_core_to_itself(monkeypatch):
    monkeypatch.setattr(workers, "_usable_cores", lambda: 2)
    with RefreshPool(2, os.getpid) as pool:
        first = start_process(pool)
        pool.submit(time.sleep, PATIENCE)
        job, threads = pool.submit(os.getpid), threading.active_count()
        pool.tend(time.monotonic() + workers.LASTING_SECONDS, rigs=100, busy=0.8)
        assert threading.active_count() <= threads
        pool.tend(time.monotonic() + workers.LASTING_SECONDS, rigs=100, busy=0.2)
        assert job.result(PATIENCE) not in (first, os.getpid())


@pytest.mark.parametrize(("head_start", "expected"), [(100, "bdac"), (0, "abcd")])
def test_urgent_jobs_go_first_within_their_head_start(pool, monkeypatch, head_start, expected):
    monkeypatch.setattr(waiting, "HEAD_START_SECONDS", head_start)
    ran = []
    with occupied(pool):
        for name in "abcd":
            pool.submit(ran.append, SimpleNamespace(name=name, urgent=name in "bd"))
    until(lambda: len(ran) == 4)
    assert "".join(job.name for job in ran) == expected


@posix
def test_a_backlog_moves_jobs_to_a_process_of_low_priority(pool):
    pid = start_process(pool)
    assert pid != os.getpid()
    assert {pool.submit(os.getpid).result(PATIENCE) for _ in range(5)} == {pid}
    assert pool.submit(os.nice, 0).result(PATIENCE) == min(19, os.nice(0) + NICENESS)
    assert pool.submit(os.write, 1, b"noise").result(PATIENCE) == 5
    with pytest.raises(ValueError, match="invalid literal"):
        pool.submit(int, "x").result(PATIENCE)
    running = pool.submit(time.sleep, 10 * PATIENCE)
    pool.shutdown()
    assert running.cancelled()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_a_worker_leaves_standard_input_free_and_is_ended_if_it_sticks(pool):
    start_process(pool)
    assert pool.submit(os.read, 0, 1).result(PATIENCE) == b""
    stuck, following = pool.submit(time.sleep, 10 * PATIENCE), pool.submit(os.getpid)
    until(lambda: pool.tend(time.monotonic() + 2 * workers.STUCK_SECONDS, rigs=0) or stuck.done())
    assert stuck.cancelled()
    assert following.result(PATIENCE)


def test_a_dead_worker_costs_one_job_and_the_thread_takes_over(pool):
    start_process(pool)
    fatal, following = pool.submit(os._exit, 3), pool.submit(os.getpid)
    assert following.result(PATIENCE) == os.getpid()
    assert fatal.cancelled()


def test_an_idle_worker_ends(pool, monkeypatch):
    monkeypatch.setattr(workers, "IDLE_SECONDS", 0.05)
    start_process(pool)
    until(lambda: not pool.processes)
    assert pool.submit(os.getpid).result(PATIENCE) == os.getpid()


def test_a_worker_that_cannot_start_leaves_the_jobs_to_the_thread(pool, monkeypatch, caplog):
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    with occupied(pool):
        job = pool.submit(os.getpid)
        pool.tend(time.monotonic() + workers.BACKLOG_SECONDS, rigs=100)
        until(lambda: "worker process failed" in caplog.text)
    assert job.result(PATIENCE) == os.getpid()


@posix
def test_a_busy_worker_dies_with_a_killed_service():
    script = (
        "from streamid.service.worker import Call, Worker;"
        "Worker().run(Call(exec, ('import time; print(\"busy\", flush=True); time.sleep(90)', {}), {}))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as service:
        assert b"busy\n" in iter(service.stderr.readline, b"")
        service.send_signal(signal.SIGKILL)
        # The worker holds the other end of this pipe for as long as it lives.
        assert select.select([service.stderr], [], [], PATIENCE)[0]
        assert service.stderr.read() == b""


class Through:
    """An executor that waits for a worker, and cancels its first `lost` jobs."""

    def __init__(self, run, lost=0):
        self.run, self.lost = run, lost

    def submit(self, function, job):
        future, self.lost = Future(), self.lost - 1
        if self.lost >= 0:
            future.cancel()
        else:
            future.set_result(self.run(Call(function, (job,), {})))
        return future


@pytest.fixture(scope="module")
def record():
    plant = load_plant("truss")
    return plant.dt, *Rig(plant, seed=0).advance(2500)


def test_refreshes_in_a_process_give_the_same_gain(record):
    dt, u, y = record
    worker = Worker()
    try:
        here, there = Engine(dt), Engine(dt, executor=Through(worker.run))
        here.push(u, y)
        there.push(u, y)
    finally:
        worker.close()
    assert here.status == there.status == "valid"
    for matrix in "ABCK":
        np.testing.assert_allclose(there.snapshot()["gain"][matrix], here.snapshot()["gain"][matrix], atol=1e-7)


def test_a_rig_outlives_lost_refreshes(record):
    dt, u, y = record
    engine = Engine(dt, executor=Through(Call.run, lost=3))
    engine.push(u, y)
    assert engine.status == "valid"


def test_metrics_leave_before_the_refresh_and_nothing_is_left_undone(record):
    dt, u, y = record
    sent, sent_by_refresh = [], []

    def run(call):
        sent_by_refresh.append([update.body["seq"] for update in sent if update.kind == "metrics"][-1] - last)
        return call.run()

    rig, plain, expected = HostedRig("rig", {}, Through(run), lambda _, update: sent.append(update)), Engine(dt), []
    for k in range(len(u)):
        last = k
        rig.take([b"", wire.encode_samples(wire.Samples(u[k : k + 1], y[k : k + 1], dt))])
        expected += plain.push(u[k : k + 1], y[k : k + 1])
    assert set(sent_by_refresh) == {0}
    assert [(each.kind, each.body["seq"]) for each in sent] == [(each.kind, each.body["seq"]) for each in expected]


def test_a_light_job_does_not_wait_for_heavy_ones(pool):
    began, release = threading.Event(), threading.Event()
    heavy = [pool.submit(lambda _: (began.set(), release.wait(PATIENCE)), SimpleNamespace(heavy=True)) for _ in "ab"]
    try:
        assert began.wait(PATIENCE)
        assert pool.submit(os.getpid).result(PATIENCE / 2) == os.getpid()
        assert not any(job.done() for job in heavy)
    finally:
        release.set()


def test_jobs_that_have_waited_long_get_as_much_time_as_any_number_of_urgent_ones():
    line, order = waiting.JobLine(), ""
    for name in "UUUnnnn":
        line.add(Call(id, (SimpleNamespace(name=name, urgent=name == "U"),), {}), Future(), now=0.0)
    while line.jobs:
        job = line.take(waiting.HEAD_START_SECONDS, light=False)
        line.charge(job, 2.0 if job.urgent else 1.0)
        order += job.call.args[0].name
    assert order == "UnnUnnU"
