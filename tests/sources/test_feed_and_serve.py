"""The commands, and their settings."""

import os
import re
import signal
import socket
import subprocess
import sys
from io import StringIO

import numpy as np
import pytest
from command_line import running
from live_source import PLANT, free_port, rig_rows, until
from rich.console import Console

from streamid import GainClient
from streamid.apps.feed_view import feed_view
from streamid.config import service_config
from streamid.config.feed import FeedTable
from streamid.errors import ConfigError, StreamidError
from streamid.simulators import Rig
from streamid.sources.devices import plan_source
from streamid.sources.keeper import check_sources
from streamid.sources.outlet import Outlet
from streamid.sources.stream import RigStream
from streamid.sources.text import TextRows

TEXT = "boot\x1b[2J\nn,force [N],tip\n" + "".join(f"{k},{k % 7},{k % 5}\n" for k in range(60) if k != 30)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"source": "tcp://secret@host"}, "^'tcp' is no kind of source"),
        ({"source": "udp://0.0.0.0:5000"}, "anyone on the network .* --insecure"),
        ({"source": "udp://localhost:70000"}, "port from 1 to 65535"),
        ({"source": "udp://:1", "packed": "6xreal"}, "'6xreal'.* float64"),
        ({"source": "udp://:1", "byte_order": "big"}, "--byte-order does nothing without --packed"),
        ({"source": "udp://:1", "excite": 0.1}, "--excite is only for audio"),
        ({"source": "udp://:1", "scale": "tip"}, "scale is 'tip'.* force=22.5"),
        ({"source": "serial://port?speed=9600"}, "baud=115200"),
        ({"source": "serial://port", "packed": "int16"}, "--sync"),
        ({"source": "serial://port", "packed": "int16", "sync": "XY"}, "hexadecimal"),
        ({"source": "serial:///absent/port"}, "cannot open /absent/port"),
        ({"source": "mqtt://me:secret@127.0.0.1/lab"}, "^anyone on this machine could read a password"),
        ({"source": "mqtt://127.0.0.1/lab/#/a"}, "a last #"),
        ({"source": "audio:", "excite": 2}, "share of full scale"),
        ({}, "source is missing"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(options, cause):
    with pytest.raises(StreamidError, match=cause):
        plan_source(FeedTable.checked(options), None).open()


@pytest.mark.parametrize(
    ("source", "module", "extra"),
    [
        ("serial://port", "serial", "serial"),
        ("mqtt:///lab", "paho.mqtt.client", "mqtt"),
        ("audio:", "sounddevice", "audio"),
    ],
)
def test_a_missing_extra_is_named_before_a_service_starts(tmp_path, monkeypatch, source, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "lab.toml").write_text(f'[sources.beam]\nsource = "{source}"')
    with pytest.raises(ConfigError, match=rf"sources.beam: .* 'streamid\[{extra}\]'"):
        check_sources(service_config(tmp_path / "lab.toml").feeds, insecure=False)


def test_check_shows_the_columns_even_if_the_choice_is_wrong_and_opens_no_socket():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = ["feed", "--check", "--counter", "n", "--rate", "50", "--inputs", "push", "--samples"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with running(*words, f"tcp://127.0.0.1:{taken.getsockname()[1]}", text=True, **pipes) as feed:
            shown, told = feed.communicate(TEXT)
    assert "feed: 50 Hz, 59 samples, 1 lost, 1 unreadable" in shown
    assert re.search(r"1 +n +counter.*\n +2 +force +0 +6 .* N", shown)
    assert (feed.returncode, "\x1b" in told) == (1, False)
    assert "error: --inputs asks for 'push'" in told


def test_a_terminal_shows_rate_levels_and_losses():
    stream = RigStream("beam", FeedTable(source="", counter="n", inputs="force", rate=50), print, print)
    for arrival in TextRows(None, None).take(TEXT.encode(), 0.0):
        stream.take(arrival)
    screen = Console(file=StringIO(), force_terminal=True, width=100, _environ={"TERM": "xterm"})
    with Outlet("tcp://127.0.0.1:*", bind=True) as outlet, feed_view(screen, outlet) as show:
        show([stream], 0.0)
    assert "beam: 50 Hz, 59 samples, 1 lost, 1 unreadable; no service is listening" in screen.file.getvalue()
    assert re.search(r"3 +tip +output +0 +4 ", screen.file.getvalue())


def test_a_service_restarts_its_sources_and_datagrams_carry_a_rig_to_a_valid_gain(tmp_path):
    port, publish, log = free_port(socket.SOCK_DGRAM), f"ipc://{tmp_path}/out", tmp_path / "log"
    (tmp_path / "lab.toml").write_text(f"""
        [service]
        samples = []
        publish = "{publish}"
        control = "tcp://127.0.0.1:*"
        [sources.beam]
        source = "udp://:{port}"
        packed = "{rig_rows().shape[1]}xfloat64"
        inputs = {list(range(1, 1 + len(PLANT.inputs)))}
        rate = {1 / PLANT.dt}
        [sources.unplugged]
        source = "serial://{tmp_path}/absent"
    """)

    def process_of_start(count):
        until(lambda: len(re.findall("beam: reading", log.read_text())) >= count)
        return int(re.findall(r"beam: reading .* in process (\d+)", log.read_text())[-1])

    with (
        log.open("w") as lines,
        running("serve", tmp_path / "lab.toml", stderr=lines) as service,
        GainClient("beam", publish=publish) as gains,
        socket.socket(type=socket.SOCK_DGRAM) as rig,
    ):
        os.kill(process_of_start(1), signal.SIGKILL)
        source, endless = process_of_start(2), Rig(PLANT, seed=0)

        def is_valid():
            rig.sendto(np.hstack(endless.advance(5)).tobytes(), ("127.0.0.1", port))
            return (gain := gains.latest()) is not None and gain.status == "valid"

        until(is_valid)
        service.terminate()
        assert service.wait(60) == 0
    assert re.search(r"unplugged: error: cannot open .*absent.*\n(.*\n)*.*unplugged: .* starts again", log.read_text())
    with pytest.raises(ProcessLookupError):
        os.kill(source, 0)
