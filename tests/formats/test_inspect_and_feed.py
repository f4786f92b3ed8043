"""The commands, run as a user runs them, with a plain ZeroMQ socket in the service's place."""

import subprocess
import sys
from contextlib import contextmanager

import msgpack
import pytest
import zmq

from streamid.formats.recording import Hints
from streamid.formats.text.stream import stream_records
from streamid.wire import decode_samples

COMMAND = [sys.executable, "-m", "streamid"]
KEPT = [*range(250), *range(253, 300)]
TEXT = "t,force [N],tip\x1b\n" + "".join(f"{k / 250},{k % 7},{k % 5}\n" for k in KEPT)


def test_inspect_lists_channels_rate_and_gaps(tmp_path):
    (tmp_path / "beam.csv").write_text(TEXT)
    shown = subprocess.run([*COMMAND, "inspect", tmp_path / "beam.csv"], capture_output=True, text=True, check=True)
    for words in ("297 samples", "250 Hz", "gap at 1 s: 3 missing", "2  force", r"3  tip\x1b"):
        assert words in shown.stdout


@contextmanager
def feeding(*arguments):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = 60_000
        socket.subscribe(b"samples/beam/")
        endpoint = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        options = ["--inputs", "force", "--samples", endpoint, "--connect"]
        with subprocess.Popen([*COMMAND, "feed", *arguments, *options], stdin=subprocess.PIPE) as process:
            try:
                yield process, socket
            finally:
                process.kill()


@pytest.mark.parametrize("piped", [False, True])
def test_feed_sends_every_row_under_its_number(tmp_path, piped):
    (tmp_path / "beam.csv").write_text(TEXT)
    with feeding(*(["--rig", "beam"] if piped else [tmp_path / "beam.csv", "--speed", "20"])) as (process, socket):
        process.stdin.write(TEXT.encode())
        process.stdin.flush()  # the pipe stays open: rows must leave before it ends
        seq = []
        while len(seq) < len(KEPT):
            body = msgpack.unpackb(socket.recv_multipart()[1])
            samples = decode_samples(msgpack.packb(body))
            numbers = range(body["seq"], body["seq"] + len(samples.u))
            assert samples.u[:, 0].tolist() == [k % 7 for k in numbers]
            seq += numbers
        assert (seq, body["dt"], body["units"]) == (KEPT, 0.004, {"force": "N"})
        process.stdin.close()
        assert process.wait(60) == 0


def test_piped_rows_may_be_cut_anywhere():
    data = TEXT.replace("\n", "\r\n").encode()
    records = list(stream_records((data[at : at + 7] for at in range(0, len(data), 7)), "force", None, Hints()))
    assert [k for record in records for k in record.seq] == KEPT
    assert [y for record in records for y in record.y[:, 0]] == [k % 5 for k in KEPT]


@pytest.mark.parametrize("piped", [False, True])
def test_feed_sends_the_dither_that_it_is_told_of(tmp_path, piped):
    text = "t,force,added,tip\n" + "".join(f"{k / 250},{k % 7},{k % 3},{k % 5}\n" for k in range(300))
    (tmp_path / "beam.csv").write_text(text)
    source = ["--rig", "beam"] if piped else [tmp_path / "beam.csv", "--speed", "20"]
    with feeding(*source, "--dither", "added") as (process, socket):
        process.stdin.write(text.encode())
        process.stdin.close()
        rows = []
        while len(rows) < 300:
            body = msgpack.unpackb(socket.recv_multipart()[1])
            rows += [u + dither + y for u, dither, y in zip(body["u"], body["dither"], body["y"], strict=True)]
    assert rows == [[k % 7, k % 3, k % 5] for k in range(300)]


def test_piped_dither_goes_on_after_the_first_rows():
    data = ("u,dither,y\n" + "".join(f"{k},{-k},1\n" for k in range(99))).encode()
    records = list(stream_records((data[at : at + 50] for at in range(0, len(data), 50)), None, None, Hints(rate=10)))
    assert len(records) > 2
    assert [added for record in records for added in record.dither[:, 0]] == [-k for k in range(99)]
