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

from streamid.client.gain import Gain, Verdict
from streamid.config import service_config
from streamid.service import Service

ROOT = Path(__file__).parents[2]
BENCH = runpy.run_path(str(ROOT / "benchmarks" / "closed_loop.py"))
Loop, TRUSS, Damper = BENCH["Loop"], BENCH["TRUSS"], BENCH["EXAMPLE"]["Damper"]
true_gain = BENCH["true_gain"]
ANY_PORT = "tcp://127.0.0.1:*"


def test_both_modes_stay_three_times_lower_through_a_drop_in_frequency():
    live, alone = Loop(0, refresh=2), Loop(0, damping=False, learning=False)
    for drop in (0, 0.15):
        for loop in (live, alone):
            loop.drop_frequencies(drop)
            loop.run(12)
        assert (alone.run(15)[:2] >= 3 * live.run(15)[:2]).all()
        assert any(gain.status == "valid" for time, gain in live.gains if time > live.now - 24)
    assert "change" in {gain.reason for _, gain in live.gains}


@pytest.mark.parametrize(
    ("learnt", "weight", "dither", "seed"),
    [(False, 0.4, 0.1, 0), (False, 4, 0.03, 1), (True, 0.4, 0.03, 2), (True, 4, 0.1, 3)],
)
def test_strong_feedback_with_little_dither_gives_no_wrong_valid_gain(learnt, weight, dither, seed):
    # The window is short so that the open-loop samples soon leave it.
    loop = Loop(seed, 0.7 if learnt else dither, weight, damping=not learnt, window=12, refresh=3)
    if learnt:
        loop.run(12)
        loop.dither, loop.damping = dither, True
    else:
        loop.fixed = true_gain()  # the loop is closed before the engine sees its first sample
    loop.run(20 if learnt else 13)
    valid = {gain.version: gain.model for _, gain in loop.gains if gain.status == "valid"}
    assert bool(valid) == learnt
    if learnt:
        assert min(map(built_in("truss").explained, valid.values())) >= 90
    assert loop.standing["reason"] in ("feedback", "uncertain")
    assert "dither" in loop.standing["detail"]


@pytest.mark.parametrize(
    ("reason", "acts"), [("change", False), ("sensor", False), ("stale", False), ("uncertain", True)]
)
def test_the_damper_lets_go_of_a_doubtful_gain_and_fades_back_in(reason, acts):
    damper, gain = Damper(2), true_gain()
    held = Gain(gain.model, "okid", gain.version, gain.basis, 0.0, 0.0, Verdict("held", reason, ""), 0.0, np.inf)
    assert not damper.command(None).any()
    damper.command(gain)
    damper.observe([1, 0], [1, 1])
    full = [damper.command(gain) for _ in range(200)][-1]
    assert full.any()
    np.testing.assert_array_equal(damper.command(held), acts * full)
    np.testing.assert_allclose(damper.command(gain), full if acts else full / 125)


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
        rms = {"on": [], "off": []}
        for line in damper.stdout:
            words = line.split()
            rms[words[3]].append(float(words[6]))
            if len(rms["on"]) == 8:
                break
        for process in (damper, rig):
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
    assert len(rms["on"]) == 8
    assert np.mean(rms["on"][2:]) < 0.9 * np.mean(rms["off"][2:])
