import time

import pytest
import zmq


@pytest.fixture
def until():
    """Waits for a condition and returns its value; the deadline only ends a test that has failed."""

    def wait(condition, seconds=20.0):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.005)
        return value

    return wait


@pytest.fixture
def new_socket():
    """Makes plain ZeroMQ sockets, as a program that knows only the protocol would."""
    context, sockets = zmq.Context(), []

    def make(kind):
        sockets.append(socket := context.socket(kind))
        socket.rcvtimeo, socket.linger = 20_000, 0
        return socket

    yield make
    context.destroy()
