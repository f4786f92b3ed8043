"""The example's damper on the simulated truss, and the gate under its feedback."""

import re
import runpy
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from known import built_in

from streamid.config import service_config
from streamid.service import Service

ROOT = Path(__file__).parents[2]
BENCH = runpy.run_path(str(ROOT / "benchmarks" / "closed_loop.py"))
Loop, true_law = BENCH["Loop"], BENCH["true_law"]
ANY_PORT = "tcp://127.0.0.1:*"


def test_the_damper_holds_on_through_a_drop_in_frequency():
    live, alone = Loop(0, damping=False, refresh=2), Loop(0, damping=False, learning=False)
    for loop in (live, alone):
        loop.run(15)
    live.law = live.follower
    for seconds, drop, state in ((10, 0, "certified"), (15, 0.15, "unproven")):
        for loop in (live, alone):
            loop.run(2)
            loop.drop_frequencies(drop)
        assert (alone.run(seconds)[:2] >= 3 * live.run(seconds)[:2]).all()
        assert live.law.state == state
    assert live.latest().reason == "change"
    assert live.law.certificate.nominal


@pytest.mark.parametrize(
    ("learnt", "weight", "dither", "seed"),
    [(False, 0.4, 0.1, 0), (False, 4, 0.03, 1), (True, 0.4, 0.03, 2), (True, 4, 0.1, 3)],
)
def test_strong_feedback_with_little_dither_gives_no_wrong_valid_gain(learnt, weight, dither, seed):
    # The window is short so that the open-loop samples soon leave it.
    loop = Loop(seed, damping=False, window=12, refresh=3)
    if learnt:  # else the loop is closed before the engine sees its first sample
        loop.run(12)
    loop.fix(*true_law(weight))
    loop.dither = dither
    loop.run(20 if learnt else 13)
    valid = {gain.version: gain.model for _, gain in loop.gains if gain.status == "valid"}
    assert bool(valid) == learnt
    if learnt:
        assert min(map(built_in("truss").explained, valid.values())) >= 90
    assert loop.standing["reason"] in ("feedback", "uncertain")
    assert re.search("dither more|excite u1 and u2", loop.standing["detail"])


def test_the_example_closes_the_loop_through_the_sockets():
    with ExitStack() as stack:
        config = service_config(None, samples=ANY_PORT, bind_samples=True, publish=ANY_PORT, control=ANY_PORT)
        service, stop = stack.enter_context(Service(config)), threading.Event()
        service.prepare()
        thread = threading.Thread(target=service.run, args=[stop])
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)

        def start(*arguments, **pipes):
            process = stack.enter_context(subprocess.Popen([sys.executable, *arguments], text=True, **pipes))
            stack.callback(process.kill)
            return process

        options = f"--connect --samples {service.samples[0]} --commands {ANY_PORT} --speed 5 --seconds 600"
        rig = start("-m", "streamid", "simulate", "truss", *options.split(), stderr=subprocess.PIPE)
        commands = next(found[1] for line in rig.stderr if (found := re.search(r"controller on (\S+);", line)))
        example = ROOT / "examples" / "lqg_damper.py"
        damper = start(example, "--commands", commands, "--publish", service.publish, stdout=subprocess.PIPE)
        rms = {"certified": [], "unproven": [], "fallback": []}
        for line in damper.stdout:
            words = line.split()
            rms[words[3]].append(float(words[8]))
            if len(rms["certified"]) >= 8 and np.mean(rms["certified"][-4:]) < 0.8 * np.mean(rms["fallback"][2:]):
                break
        for process in (damper, rig):
            assert process.poll() is None, "the response never fell"
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
