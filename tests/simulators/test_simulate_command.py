"""`streamid simulate`, into files and over a real socket."""

import csv
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from streamid.cli import main
from streamid.simulators import Excitation, Rig, load_plant

TRUSS = load_plant("truss")
PATIENCE = 60  # seconds


@pytest.fixture
def simulate(monkeypatch, tmp_path, capsys):
    """Runs the command in an empty directory; gives its exit status and standard error."""

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["streamid", "simulate", *arguments.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, capsys.readouterr().err

    monkeypatch.chdir(tmp_path)
    return run


@contextmanager
def subscriber():
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE
        socket.subscribe(b"samples/")
        yield socket


@contextmanager
def running(arguments):
    command = [sys.executable, "-m", "streamid", "simulate", *arguments.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_npz_holds_the_seeded_record_and_its_names(simulate):
    assert simulate("truss --seconds 41 --seed 5 --out record.npz")[0] == 0
    u, y = Rig(TRUSS, seed=5).advance(10_250)
    with np.load("record.npz") as record:
        np.testing.assert_array_equal(record["u"], u)
        np.testing.assert_array_equal(record["y"], y)
        assert record["dt"] == 0.004
        assert record["inputs"].tolist() == ["thruster1", "thruster2"]
        assert record["outputs"].tolist() == ["accel1", "accel2"]
        assert record["units"].tolist() == ["lbf", "lbf", "", ""]


def test_csv_loses_no_digit_and_options_reach_the_rig(simulate):
    assert simulate("truss --excitation on-off --level 1.1 --hold 4 --noise-scale 0 --out record.csv")[0] == 0
    u, y = Rig(TRUSS.with_noise_scaled(0), excitation=Excitation("on-off", 1.1, hold=4)).advance(7500)
    table = np.loadtxt("record.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 1:], np.hstack([u, y]))
    np.testing.assert_allclose(table[:, 0], 0.004 * np.arange(7500))


def test_names_in_a_csv_stay_text(simulate):
    mode = "[[modes]]\nfrequency = 3\ndamping = 0.02\nactuators = [1]\nsensors = [1]"
    Path("odd.toml").write_text(f'dt = 0.01\ninputs = ["=1+1"]\noutputs = ["tip, z"]\n{mode}')
    assert simulate("odd.toml --seconds 1 --out record.csv")[0] == 0
    assert next(csv.reader(Path("record.csv").read_text().splitlines())) == ["t", "'=1+1", "tip, z"]


def test_every_example_in_the_manual_loads(simulate):
    manual = (Path(__file__).resolve().parents[2] / "docs" / "simulators.md").read_text()
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert examples
    for example in examples:
        Path("example.toml").write_text(example)
        assert simulate("example.toml --seconds 1 --out record.npz")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bridge --out a.npz", "three-mass, truss"),
        ("truss --out a.txt", ".npz or .csv"),
        ("truss --out nowhere/a.npz", "cannot write"),
        ("truss --out a.npz --seconds 1e12", "too long"),
        ("truss --out a.npz --seconds -1", "seconds is -1"),
        ("truss --out a.npz --speed 0", "speed is 0"),
        ("truss --out a.npz --band 20", "add --excitation band-limited"),
        ("truss --samples 5555", "tcp://HOST:PORT"),
        ("truss --samples tcp://127.0.0.1:* --rig a/b", "cannot name a rig"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_file(simulate, arguments, message):
    status, said = simulate(arguments)
    assert status == 1
    assert message in said
    assert said.count("\n") == 1
    assert not list(Path().iterdir())


def test_the_socket_carries_the_same_samples_as_the_file():
    with subscriber() as socket, running("truss --seed 2 --speed 5 --rig left --samples tcp://127.0.0.1:*") as process:
        socket.connect(re.search(r"tcp://[\d.:]+", process.stderr.readline())[0])
        rows = []
        while len(rows) < 200:
            topic, packed = socket.recv_multipart()
            body = msgpack.unpackb(packed)
            assert (topic, body["seq"], body["dt"]) == (b"samples/left/", len(rows), 0.004)
            assert body["inputs"] == ["thruster1", "thruster2"]
            rows += body["y"]
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
        assert process.stderr.read() == ""
    np.testing.assert_array_equal(rows, Rig(TRUSS, seed=2).advance(len(rows))[1])


def test_it_can_connect_to_a_listener_that_binds():
    with subscriber() as socket:
        socket.bind("tcp://127.0.0.1:*")
        with running(f"three-mass --speed 10 --connect --samples {socket.last_endpoint.decode()}") as process:
            assert socket.recv_multipart()[0] == b"samples/three-mass/"
            process.terminate()
            assert process.wait(PATIENCE) == 0


def test_it_says_when_nobody_listened(simulate):
    status, said = simulate("truss --seconds 1 --speed 100 --samples tcp://127.0.0.1:*")
    assert status == 0
    assert "Nothing took 250 of the samples" in said


def test_the_levitator_sends_its_dither():
    with subscriber() as socket, running("levitator --level 0.05 --samples tcp://127.0.0.1:*") as process:
        socket.connect(re.search(r"tcp://[\d.:]+", process.stderr.readline())[0])
        body = msgpack.unpackb(socket.recv_multipart()[1])
    twin = Rig(load_plant("levitator"), excitation=Excitation(level=0.05))
    np.testing.assert_array_equal([body[key] for key in ("u", "y", "dither")], [*twin.advance(20), twin.dither])
