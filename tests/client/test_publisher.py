import multiprocessing
import subprocess
import sys

import msgpack
import numpy as np
import pytest
import zmq

from streamid import Publisher
from streamid.errors import ConfigError, DataError, EndpointError

ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def subscribe(new_socket):
    def to(endpoint, prefix="samples/"):
        socket = new_socket(zmq.SUB)
        socket.subscribe(prefix)
        socket.connect(endpoint)
        return socket

    return to


def receive(socket):
    topic, body = socket.recv_multipart()
    assert topic == b"samples/beam/"
    return msgpack.unpackb(body)


def test_a_message_has_the_fields_of_the_protocol(subscribe):
    names = {"inputs": ["force"], "outputs": ["tip", "root"], "units": {"force": "N"}}
    with Publisher("beam", 0.01, endpoint=ANY_PORT, **names) as rig:
        rig.send([1, 2], [[3, np.nan], [None, 6]])
        message = receive(subscribe(rig.endpoint))
    assert message.pop("run")
    assert message == {"v": 1, "u": [[1], [2]], "y": [[3, None], [None, 6]], "dt": 0.01, "seq": 0} | names


def test_a_late_subscriber_gets_every_sample_in_order_with_no_further_call(subscribe):
    with Publisher("beam", 0.01, endpoint=ANY_PORT) as rig:
        subscribe(rig.endpoint, "samples/other/")
        assert not rig.wait(0.05)
        buffer = np.zeros(1)
        for k in range(300):
            buffer[0] = k
            rig.send(buffer, -buffer)
        service = subscribe(rig.endpoint)
        assert [receive(service)["u"] for _ in range(300)] == [[[k]] for k in range(300)]
    assert rig.dropped == 0


def test_with_no_subscriber_the_newest_samples_are_kept_and_the_rest_counted(subscribe):
    with Publisher("beam", 0.01, endpoint=ANY_PORT, backlog=30) as rig:
        for _ in range(10):
            rig.send(np.ones(10), np.ones(10))
        service = subscribe(rig.endpoint)
        assert [receive(service)["seq"] for _ in range(3)] == [70, 80, 90]
    assert rig.dropped == 70


def test_samples_are_kept_again_when_the_subscriber_has_gone(subscribe, until):
    with Publisher("beam", 0.01, endpoint=ANY_PORT) as rig:
        first = subscribe(rig.endpoint)
        assert rig.wait(20)
        first.close()
        until(lambda: not rig.wait(0))
        rig.send(1, 2)
        assert receive(subscribe(rig.endpoint))["seq"] == 0


def test_a_subscriber_that_never_reads_does_not_block_it(subscribe):
    with Publisher("beam", 0.01, endpoint=ANY_PORT, linger=0) as rig:
        stalled = subscribe(rig.endpoint)
        assert rig.wait(20)
        for _ in range(15_000):
            rig.send(y=1.0)
        assert receive(stalled)["seq"] == 0


def bound_service(new_socket, endpoint):
    service = new_socket(zmq.SUB)
    service.rcvhwm, service.rcvbuf = 10, 4096
    service.subscribe("")
    service.bind(endpoint)
    return service


def test_one_that_connects_keeps_or_counts_its_samples_while_the_service_is_down(new_socket, until):
    service = bound_service(new_socket, ANY_PORT)
    endpoint = service.last_endpoint.decode()
    with Publisher("beam", 0.01, endpoint=endpoint, bind=False, backlog=30) as rig:
        until(lambda: service.poll(0) or rig.wait(0))
        service.close()
        until(lambda: not rig.wait(0))
        for _ in range(10):
            rig.send(np.ones(10), np.ones(10))
        assert rig.dropped == 70
        service = bound_service(new_socket, endpoint)
        assert [receive(service)["seq"] for _ in range(3)] == [70, 80, 90]


def test_one_that_connects_counts_what_a_stalled_service_cannot_take(new_socket, until, monkeypatch):
    monkeypatch.setattr("streamid.io.sockets.QUEUE_LIMIT", 10)
    service, sent = bound_service(new_socket, ANY_PORT), 0
    with Publisher("beam", 0.01, endpoint=service.last_endpoint.decode(), bind=False, backlog=2500) as rig:
        until(lambda: service.poll(0) or rig.wait(0))
        while not rig.dropped and sent < 10**6:
            rig.send(y=np.ones((2500, 8)))
            sent += 2500
        assert rig.dropped
        received = 0
        while received + rig.dropped < sent:
            received += len(receive(service)["y"])
    assert received + rig.dropped == sent


def test_a_script_that_connects_sends_and_ends_without_closing_delivers(new_socket):
    service = new_socket(zmq.SUB)
    service.subscribe("")
    service.bind(ANY_PORT)
    endpoint = service.last_endpoint.decode()
    script = f"import streamid; streamid.Publisher('beam', 1, endpoint={endpoint!r}, bind=False, linger=20).send(1, 2)"
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        assert receive(service)["y"] == [[2]]
    assert process.returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_forked_child_is_told_to_make_its_own_and_leaves_the_parents_alone(subscribe):
    def child():
        with rig:
            for call in (lambda: rig.send(5, 6), rig.wait):
                with pytest.raises(EndpointError, match="fork"):
                    call()

    with Publisher("beam", 0.01, endpoint=ANY_PORT) as rig:
        rig.send(1, 2)
        process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        process.start()
        process.join(20)
        process.kill()
        assert process.exitcode == 0
        assert receive(subscribe(rig.endpoint))["y"] == [[2]]


def test_seq_and_time_run_on_through_long_batches_and_skips(subscribe):
    with Publisher("beam", 0.5, endpoint=ANY_PORT) as rig:
        rig.send(y=np.arange(1500), t=100)
        rig.send(y=[])
        rig.send(y=7)
        rig.send(y=8, seq=2000)
        service = subscribe(rig.endpoint)
        messages = [receive(service) for _ in range(4)]
    assert [(m["seq"], m["t"], m["y"][0]) for m in messages] == [
        (0, 100, [0]),
        (1000, 600, [1000]),
        (1500, 850, [7]),
        (2000, 1100, [8]),
    ]
    assert not any("u" in message for message in messages)


@pytest.mark.parametrize(
    ("names", "u", "y", "shapes"),
    [
        ({}, np.ones(20), np.ones(20), [(20, 1), (20, 1)]),
        ({}, np.ones(3), np.ones((3, 2)), [(3, 1), (3, 2)]),
        ({}, 1.0, [1, 2, 3], [(1, 1), (1, 3)]),
        ({}, [1, 2], [1, 2, 3], [(1, 2), (1, 3)]),
        ({"outputs": ["a", "b"]}, [1, 2], [1, 2], [(1, 2), (1, 2)]),
        ({"outputs": ["a"]}, [1, 2], [1, 2], [(2, 1), (2, 1)]),
    ],
)
def test_how_flat_arrays_are_read(subscribe, names, u, y, shapes):
    with Publisher("beam", 0.01, endpoint=ANY_PORT, **names) as rig:
        rig.send(u, y)
        message = receive(subscribe(rig.endpoint))
    assert [np.shape(message[key]) for key in "uy"] == shapes


def test_a_short_flat_array_that_could_be_one_sample_is_warned_of():
    with Publisher("beam", 0.01, endpoint=ANY_PORT, linger=0) as rig, pytest.warns(UserWarning, match="one channel"):
        rig.send([1, 2], [3, 4])
    assert rig.dropped == 2


def test_a_refused_batch_leaves_no_trace(subscribe):
    with Publisher("beam", 0.01, endpoint=ANY_PORT, outputs=["a", "b"]) as rig:
        for arguments, cause in [
            ({}, "nothing to send"),
            ({"y": np.ones((2, 5))}, "samples x 2 channels"),
            ({"u": np.ones((3, 1)), "y": np.ones((4, 2))}, "3 samples and y has 4"),
            ({"y": ["a", "b"]}, "must hold numbers"),
            ({"y": [1, 2], "t": np.nan}, "finite"),
        ]:
            with pytest.raises(DataError, match=cause):
                rig.send(**arguments)
        rig.send([1, 2, 3], [4, 5])
        assert receive(subscribe(rig.endpoint))["seq"] == 0
    with pytest.raises(EndpointError, match="closed"):
        rig.send([1, 2, 3], [4, 5])


def test_mistakes_in_setting_up_are_named():
    with Publisher("beam", 0.01, endpoint=ANY_PORT) as rig, pytest.raises(EndpointError, match="another port"):
        Publisher("other", 0.01, endpoint=rig.endpoint)
    with pytest.raises(ConfigError, match="cannot name a rig"):
        Publisher("a/b", 0.01, endpoint=ANY_PORT)
    with pytest.raises(ConfigError, match="distinct name"):
        Publisher("beam", 0.01, endpoint=ANY_PORT, outputs=["a", "a"])


def test_dither_is_cut_into_messages_with_its_inputs(subscribe):
    u = np.arange(5000.0).reshape(-1, 2)
    with Publisher("beam", 0.01, endpoint=ANY_PORT) as rig:
        rig.send(u, u[:, :1], dither=-u)
        rig.send([1, 2], 3, dither=[0.5, None])
        rig.send([1, 2], 3)
        service = subscribe(rig.endpoint)
        *long, single, plain = (receive(service) for _ in range(5))
    assert [len(message["dither"]) for message in long] == [1000, 1000, 500]
    assert all(np.array_equal(message["dither"], np.negative(message["u"])) for message in long)
    assert single["dither"] == [[0.5, None]]
    assert "dither" not in plain


@pytest.mark.parametrize(
    ("u", "dither", "cause"),
    [
        (None, [0, 0], "there is no u"),
        (np.ones((2, 2)), [0, 0], "dither is 2 and u is 2 x 2"),
        ([[1], [2]], "x", "numbers"),
    ],
)
def test_dither_that_does_not_fit_the_inputs_is_refused(u, dither, cause):
    with Publisher("beam", 0.01, endpoint=ANY_PORT, linger=0) as rig, pytest.raises(DataError, match=cause):
        rig.send(u, [[1], [2]], dither=dither)
    assert rig.dropped == 0
