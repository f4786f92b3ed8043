"""``streamid relay`` between a service and the C library, over loopback."""

import signal
import socket
import sys
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import command_line
import msgpack
import numpy as np
import pytest
import zmq

from streamid import Dither, Gain, Model, Publisher
from streamid.apps.relay_law import LawKeeper
from streamid.cli import main
from streamid.client.gain import Verdict
from streamid.config import service_config
from streamid.errors import DataError
from streamid.service import Service
from streamid.simulators import Rig, load_plant
from streamid.wire.packet import STATUSES

ANY_PORT = "tcp://127.0.0.1:*"


def lag(radius=0.1):
    bound = {"hertz": [0, 50], "radius": [radius] * 2, "coherence": [1, 1]}
    return Model([[0.5]], [[1.0]], [[1.0]], [[0.0]], 0.01, K=[[0.25]], bound=bound)


def status_of(target):
    return STATUSES[target.status("real")]


@contextmanager
def relay_to(target, *words, **options):
    url = f"udp://127.0.0.1:{target.ask('listen')[0]:.0f}"
    with command_line.running("relay", url, *words, text=True, **options) as process:
        yield process


@pytest.fixture
def published(new_socket):
    """A service's publish socket, driven by hand."""
    out = new_socket(zmq.XPUB)
    out.bind(ANY_PORT)
    return out


def publish(out, topic, **body):
    out.send_multipart([topic.encode(), msgpack.packb({"v": 1, "service": "only"} | body)])


def test_the_target_hears_each_verdict_and_the_relay_loads_no_numba(new_target, published, until, tmp_path):
    target, log = new_target("beam", 1, 1, 0.01), tmp_path / "log"
    Model([[0.1]], [[1.0]], [[-0.3]], 0, 0.01).save(tmp_path / "law.json")
    words = "--publish", published.last_endpoint.decode(), "--controller", tmp_path / "law.json"

    def tell(model, version, reason=None):
        verdict = {"status": "held" if reason else "valid", "reason": reason}
        publish(published, "heartbeat/", rigs={"beam": verdict["status"]})
        publish(published, "gain/beam/", **model.to_dict(), **verdict, estimator="okid", version=version, basis=1)
        return status_of(target), target.command([], [0], "real")[0], target.ask("status", "real")[2]

    large = Model(np.eye(90) / 2, np.ones(90), np.ones(90), 0, 0.01, modes=())
    story = [
        (lag(), 1, None, ("valid", True, 1)),
        (lag(), 1, "excitation", ("excitation", True, 1)),
        (lag(), 1, "change", ("change", False, 1)),
        (lag(), 2, None, ("valid", True, 2)),
        (lag(radius=10), 3, None, ("valid", False, 3)),
        (large, 4, None, ("too_large", False, 3)),
        (lag(), 5, None, ("valid", True, 5)),
    ]
    with log.open("w") as errors, relay_to(target, *words, python=["-X", "importtime"], stderr=errors) as relay:
        for *news, heard in story:
            until(lambda news=news, heard=heard: tell(*news) == heard, 60)
        relay.send_signal(signal.SIGINT)
        assert relay.wait(60) == 0
    until(lambda: status_of(target) == "stale")
    said = log.read_text()
    assert "the controller is not proven safe" in said
    assert "The model's 90 states take" in said
    assert "streamid.control.dither" in said
    assert "numba" not in said


def test_a_c_target_damps_an_unknown_truss_and_lets_go_when_the_relay_dies(new_target, new_socket, until):
    plant = load_plant("truss")
    rig, target = Rig(plant, 0, replace(plant.excitation, level=0.0)), new_target("truss")
    dither, powers = Dither(plant.dt, 2, 1.0), {True: [], False: []}
    with ExitStack() as stack:
        config = service_config(None, samples=ANY_PORT, bind_samples=True, publish=ANY_PORT, control=ANY_PORT)
        service, stop = stack.enter_context(Service(config)), threading.Event()
        service.prepare()
        thread = threading.Thread(target=service.run, args=[stop])
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        relay = stack.enter_context(relay_to(target, "--lqg", "--rig", "truss", "--publish", service.publish))
        publisher = stack.enter_context(Publisher("truss", plant.dt, endpoint=service.samples[0], bind=False))
        metrics, taken = new_socket(zmq.SUB), 0
        metrics.subscribe("metrics/")
        metrics.connect(service.publish)

        while len(powers[True]) < 1500:
            assert rig.samples < 100_000, "no law came"
            added, samples = dither.next(25), []
            for row in added:
                acted, command = target.command([], [0, 0], "real")
                (u,), (y,) = rig.advance(1, command + row)
                target.step(u, y)
                samples.append((u, y))
                powers[acted].append(np.mean(y**2))
            publisher.send(*np.swapaxes(samples, 0, 1), dither=added)
            while taken < rig.samples - 100:  # a service that is behind marks no gain valid
                taken = msgpack.unpackb(metrics.recv_multipart()[1])["samples"]
        relay.kill()
        until(lambda: status_of(target) == "stale")
        assert not target.command([], [0, 0], "real")[0]
    assert np.mean(powers[True][500:]) < np.mean(powers[False][1000:]) / 3


def test_a_running_law_outlasts_a_failed_design_only_while_it_is_certified(until):
    designs, gains = [([], [], [], [[-0.3]])], []

    def design(_):
        if not designs:
            raise DataError(f"no design for gain {len(gains)}")
        return designs.pop()

    with LawKeeper(design, fixed=False) as keeper:
        for radius, trouble, margin in ((0.1, "none", 80 / 3), (1, "gain 2", 8 / 3), (5, "gain 3", 0)):
            gains.append(Gain(lag(radius), "okid", 1, 1, 0.0, 0.0, Verdict("valid", None, None), 0.0, np.inf))
            until(lambda wanted=trouble: (keeper.law_for(gains[-1]) or len(gains) > 2) and wanted in keeper.trouble)
            law = keeper.law_for(gains[-1])
            assert (law.margin if law else 0) == pytest.approx(margin, rel=0.01)


@pytest.fixture
def relay(monkeypatch, capsys, published):
    """Runs the command in this process, and gives its exit status and all that it wrote."""

    def run(words):
        monkeypatch.setattr(
            sys, "argv", ["streamid", "relay", *words.split(), "--publish", published.last_endpoint.decode()]
        )
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def url():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        yield f"udp://127.0.0.1:{receiver.getsockname()[1]}"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("udp://127.0.0.1", "give udp://HOST:PORT"),
        ("udp://127.0.0.1:70000", "give udp://HOST:PORT"),
        ("{}/path", "give udp://HOST:PORT"),
        ("{} --lease 0", "--lease is 0"),
        ("{} --rig a/b", "cannot name a rig"),
        ("{} --lqg --controller law.json", "drop either"),
        ("{} --controller none.json", "cannot read none.json"),
    ],
)
def test_mistakes_are_named(relay, url, words, cause):
    status, said = relay(words.format(url))
    assert status == 1
    assert cause in said


def test_of_several_rigs_none_is_guessed(relay, url, published):
    def answer():
        published.recv()
        publish(published, "heartbeat/", rigs={"beam": "valid", "truss": "held"})

    (thread := threading.Thread(target=answer)).start()
    status, said = relay(url)
    thread.join()
    assert status == 1
    assert "--rig one of beam, truss" in said


def test_the_librarys_folder_is_printed(relay):
    status, said = relay("--library")
    assert status == 0
    assert {"streamid.c", "streamid.h"} <= {file.name for file in Path(said.strip()).iterdir()}
