"""A rig under command: in process, and over its socket."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq
from scipy.linalg import block_diag

from streamid.errors import ConfigError, DataError
from streamid.simulators import CommandSocket, Rig, load_plant

TRUSS = load_plant("truss")
CLEAN = TRUSS.with_noise_scaled(0)


def test_a_command_is_added_before_the_limit():
    command = np.random.default_rng(0).normal(size=(200, 2))
    dither = Rig(replace(TRUSS, limit=math.inf)).advance(200)[0]
    np.testing.assert_array_equal(Rig(TRUSS).advance(200, command)[0], np.clip(dither + command, -2.2, 2.2))
    np.testing.assert_array_equal(Rig(TRUSS).advance(200, [50, -50])[0], [[2.2, -2.2]] * 200)


@pytest.mark.parametrize("command", [[1.0], [[1, 2]] * 3, [1, math.nan], "push"])
def test_a_bad_command_leaves_the_rig_as_it_was(command):
    rig = Rig(TRUSS)
    with pytest.raises(DataError, match="command"):
        rig.advance(2, command)
    np.testing.assert_array_equal(rig.advance(2), Rig(TRUSS).advance(2))


def test_a_new_plant_takes_over_the_state():
    larger = replace(
        CLEAN,
        A=block_diag(CLEAN.A, 0.5),
        B=np.vstack([CLEAN.B, [1, 0]]),
        C=np.c_[CLEAN.C, [1, 0]],
        Q=np.zeros((15, 15)),
    )
    changed, unchanged = Rig(CLEAN), Rig(CLEAN)
    changed.advance(100), unchanged.advance(100)
    changed.change_plant(larger)
    u, y = changed.advance(2)
    np.testing.assert_allclose(y - unchanged.advance(2)[1], [[0, 0], [u[0, 0], 0]], atol=1e-12)
    for unfit in (CLEAN, replace(larger, dt=1.0)):
        with pytest.raises(ConfigError, match="the new plant"):
            changed.change_plant(unfit)


@pytest.mark.parametrize(
    ("name", "factors"), [("truss", 0.85), ("cantilever", [1.1, 1, 0.5]), ("five-state", [0.9, 1])]
)
def test_scaled_frequencies_keep_their_damping(name, factors):
    plant = load_plant(name)
    expected = np.array(plant.modes())
    expected[:, 0] *= factors
    np.testing.assert_allclose(plant.with_frequencies_scaled(factors).modes(), expected)


@pytest.mark.parametrize("factors", [0, math.nan, [1, 1], 2.0])
def test_impossible_factors_are_refused(factors):
    with pytest.raises(ConfigError, match="factor"):
        TRUSS.with_frequencies_scaled(factors)


def test_the_socket_takes_one_sample_for_each_good_command():
    commands, sent, stop = np.random.default_rng(1).normal(size=(12, 2)), [], threading.Event()
    with (
        CommandSocket("tcp://127.0.0.1:*") as port,
        ThreadPoolExecutor(1) as thread,
        zmq.Context() as context,
        context.socket(zmq.REQ) as controller,
    ):
        controller.linger, controller.rcvtimeo = 0, 60_000
        controller.connect(port.endpoint)

        def ask(request):
            controller.send(request if isinstance(request, bytes) else msgpack.packb(request))
            return msgpack.unpackb(controller.recv())

        running = thread.submit(
            port.stream, Rig(TRUSS), lambda u, y, dither: sent.append((u, y, dither)), seconds=0.048, stop=stop
        )
        try:
            for bad in (b"{", {"u": [0, 0]}, *({"command": value} for value in ([1], [1, math.inf], [1, "2"], None))):
                assert "send" in ask(bad)["error"]
            assert ask({}).items() >= {"seq": 0, "dt": 0.004, "inputs": ["thruster1", "thruster2"]}.items()
            answers = [ask({"command": command}) for command in commands.tolist()]
            running.result(60)
        finally:
            stop.set()
    expected = Rig(TRUSS).advance(12, commands)
    assert [(answer["seq"], answer["last"]) for answer in answers] == [(k, k == 11) for k in range(12)]
    np.testing.assert_array_equal([[answer[key] for answer in answers] for key in "uy"], expected)
    np.testing.assert_array_equal(np.concatenate(sent, axis=1), [*expected, Rig(TRUSS).advance(12)[0]])
