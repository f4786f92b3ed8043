"""Pacing, on a simulated clock that always wakes late."""

import math
import threading

import numpy as np
import pytest

from streamid.errors import ConfigError
from streamid.simulators import Rig, load_plant, pacing, stream

TRUSS = load_plant("truss")


class LateClock:
    """Stands in for both the time module and the stop event."""

    now = 0.0

    def monotonic(self):
        return self.now

    def wait(self, seconds):
        self.now += seconds + 0.003
        return False


@pytest.mark.parametrize("speed", [0.1, 1, 5])
def test_no_sample_is_early_and_lateness_does_not_add_up(monkeypatch, speed):
    clock, rig, lateness = LateClock(), Rig(TRUSS), []
    monkeypatch.setattr(pacing, "time", clock)

    def send(u, y):
        lateness.append(clock.now - rig.samples * TRUSS.dt / speed)
        clock.now += 0.5 if len(lateness) == 10 else 0.005

    stream(rig, send, seconds=20, speed=speed, stop=clock)
    assert rig.samples == 5000
    assert min(lateness) >= 0
    assert lateness[10] > 0.4
    assert lateness[-1] == pytest.approx(0.003)


def test_the_stream_is_the_record_to_the_last_sample():
    batches = []
    stream(Rig(TRUSS), lambda u, y: batches.append(np.hstack([u, y])), seconds=10.004, speed=math.inf)
    np.testing.assert_array_equal(np.vstack(batches), np.hstack(Rig(TRUSS).advance(2501)))
    assert max(map(len, batches)) == pacing.LARGEST_BATCH


def test_stop_ends_an_endless_stream():
    stop, sent = threading.Event(), []
    stream(Rig(TRUSS), lambda u, y: (sent.append(len(u)), stop.set()), stop=stop)
    assert sent == [5]


@pytest.mark.parametrize("option", ["speed", "seconds"])
@pytest.mark.parametrize("value", [0, -1, math.nan])
def test_mistakes_are_named(option, value):
    with pytest.raises(ConfigError, match=f"{option} is {value}"):
        stream(Rig(TRUSS), print, **{option: value})
