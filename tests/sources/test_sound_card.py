"""PulseAudio's null sink through the ALSA plugin: what is played comes back on its monitor."""

import ctypes.util
import os
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq
from command_line import running
from live_source import PLANT, Received, assert_is_the_rig, missing, tool, until
from scipy.signal import lfilter

from streamid.simulators import Rig
from streamid.sources.decimation import Decimator
from streamid.sources.latency import RoundTrip

RATE = 8000


@pytest.fixture(scope="module")
def sound():
    """The environment of a process that is to use the sink."""
    if not (ctypes.util.find_library("portaudio") and any(Path("/usr/lib").glob("*/alsa-lib/*pcm_pulse.so"))):
        missing("install Debian's libportaudio2 and libasound2-plugins")
    with tempfile.TemporaryDirectory() as folder:  # short, as a socket's path must be
        places = {"HOME": folder, "XDG_RUNTIME_DIR": folder, "XDG_CONFIG_HOME": folder}
        environment = os.environ | places | {"PULSE_SERVER": f"unix:{folder}/socket"}
        words = [tool("pulseaudio"), "-n", "--daemonize=no", "--use-pid-file=no", "--exit-idle-time=180"]
        words += ["-L", f"module-null-sink rate={RATE} channels=2 format=float32le norewinds=1"]
        words += ["-L", f"module-native-protocol-unix socket={folder}/socket auth-anonymous=1"]
        with subprocess.Popen(words, env=environment, stderr=subprocess.DEVNULL) as server:
            try:
                until(Path(folder, "socket").exists)
                yield environment
            finally:
                server.kill()


@contextmanager
def recording(sound, *options):
    """`streamid feed`, which is a process since PortAudio finds its devices only once."""
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        endpoint = f"tcp://127.0.0.1:{subscriber.bind_to_random_port('tcp://127.0.0.1')}"
        with running(
            "feed", "audio:pulse", "--rig", "rig", "--samples", endpoint, "--connect", *options, env=sound
        ) as feed:
            yield feed, Received(subscriber)


def test_two_channels_carry_a_rig_to_a_valid_gain(sound):
    u, y = Rig(PLANT, seed=0).advance(RATE // 2)
    peaks = abs(np.c_[u[:, 0], y[:, 0]]).max(axis=0)
    options = ["--rate", str(RATE), "--names", "force [N],tip [g]", "--inputs", "force", "--scale", f"tip={peaks[1]}"]
    with recording(sound, *options) as (_, got):
        got.rows(1)
        played = (np.c_[u[:, 0], y[:, 0]] / peaks / 2).astype("<f4")
        play = [tool("pacat"), "--raw", "--format=float32le", f"--rate={RATE}", "--channels=2"]
        subprocess.run(play, input=played.tobytes(), env=sound, check=True)
        until(lambda: any(each.u.any() for each in got.of()) and not got.of()[-1].u.any())
        messages = [each for each in got.of() if each.u.all()]
    assert messages[0].units == {"force": "N", "tip": "g"}
    assert max(abs(each.y).max() for each in messages) == pytest.approx(peaks[1] / 2, rel=0.2)
    assert_is_the_rig(messages)


def test_a_dither_comes_back_as_late_after_an_underflow_which_is_a_gap(sound):
    def delay(messages):
        u, y = (np.concatenate([each[side] for each in messages])[:, 0] for side in (0, 1))
        assert abs(u).max() <= 0.3
        (lag,) = [lag for lag in range(1, 40) if np.allclose(y[lag:], u[:-lag], atol=1e-5)]
        return lag

    def latest_stretch():
        messages = got.of()
        gaps = [
            at for at in range(1, len(messages)) if messages[at].seq != messages[at - 1].seq + messages[at - 1].rows
        ]
        return messages[gaps[-1] if gaps else 0 :]

    with recording(sound, "--rate", "4000", "--card-rate", str(RATE), "--excite", "0.25", "--outputs", "1") as (
        feed,
        got,
    ):
        got.rows(1)
        before = latest_stretch()
        feed.send_signal(signal.SIGSTOP)
        time.sleep(0.5)  # longer than the card's buffer lasts
        feed.send_signal(signal.SIGCONT)
        until(lambda: latest_stretch()[0].seq > before[-1].seq)
        after = latest_stretch()
    assert (before[0].inputs, before[0].dt) == (["drive"], 1 / 4000)
    assert delay(after) == delay(before)


@pytest.mark.parametrize("factor", [1, 6])
def test_the_round_trip_is_found_behind_a_ringing_structure(factor):
    rng, trip, delays = np.random.default_rng(0), RoundTrip(factor, 0.001), []
    pole = np.exp((-0.001 + 0.3j) / factor)
    for round_trip in (300 * factor + 1, 511 * factor + 4):
        played = np.repeat(rng.standard_normal((4000, 1)), factor, axis=0)
        response = lfilter([0] * round_trip + [1], np.poly([pole, pole.conjugate()]).real, played, axis=0)
        recorded = np.c_[rng.standard_normal(played.shape), response / response.std()]
        recorded += 0.01 * rng.standard_normal(recorded.shape)
        trip.restart()
        rows = np.concatenate(
            [trip.take(*pair) for pair in zip(np.split(recorded, 40), np.split(played, 40), strict=True)]
        )
        assert rows.tolist() == np.c_[recorded[trip.lag :], played[: -trip.lag]].tolist()
        delays.append((round_trip - trip.lag) / factor)
    assert 5 < delays[0] < 15
    assert delays[1] == pytest.approx(delays[0], abs=0.2)


@pytest.mark.parametrize("growth", [1, 3])
def test_noise_is_taken_for_no_response_even_as_it_swells(growth):
    trip, noise = RoundTrip(1, 0.001), np.random.default_rng(0).standard_normal((20, 2, 512, 1))
    noise *= growth ** np.minimum(np.arange(0, 60, 3 / 512), 12).reshape(20, 1, 512, 1)
    assert not any(len(trip.take(*pair)) for pair in noise)
    assert trip.is_overdue


def test_decimation_keeps_the_band_and_stops_what_would_fold_into_it():
    tones, decimator = np.sin(2 * np.pi * np.arange(24_000)[:, None] * [0.39, 0.61] / 24), Decimator(24, 2)
    kept, folded = np.concatenate([decimator.take(part) for part in np.split(tones, 50)]).std(axis=0) * np.sqrt(2)
    assert (kept, folded) == (pytest.approx(1, abs=0.01), pytest.approx(0, abs=2e-4))
