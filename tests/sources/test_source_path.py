"""The path behind every source, on a made-up clock. Each row's reading is its true number."""

import numpy as np
import pytest
from live_source import numbered
from scipy import signal

from streamid import wire
from streamid.config.feed import FeedTable
from streamid.sources.arrivals import Heading, Interruption, Rows, Unreadable
from streamid.sources.stream import RigStream

DT = 0.004


class Path:
    def __init__(self, *, packet=True, names="n,k", **options):
        self.sent, self.notes, self._packet = [], [], packet
        settings = FeedTable.checked({"source": "", "names": names, "outputs": "k", "rate": 1 / DT} | options)
        self.stream = RigStream("rig", settings, self.sent.append, self.notes.append)

    def send(self, numbers, first_column=None, late=0.0, dt=DT):
        numbers = np.asarray(numbers, float)
        values = np.c_[numbers * 0 if first_column is None else first_column, numbers]
        self.stream.take(Rows(values, (Heading(), Heading()), arrived := numbers[-1] * dt + late, self._packet))
        self.stream.tick(arrived)

    def counts(self):
        self.stream.finish()
        tally = self.stream.tally
        return tally.samples, tally.lost, tally.restarts

    def assert_in_place(self):
        assert all(row == [seq] for seq, row in numbered(self.sent).items())


def batches(start, stop, size=10):
    return [np.arange(first, min(first + size, stop)) for first in range(start, stop, size)]


@pytest.mark.parametrize("size", [1, 10])
@pytest.mark.parametrize(
    "counter",
    [
        lambda k: k % 256,
        lambda k: (k + 100) % 1024,
        lambda k: (k + 65_000) % 2**16,
        lambda k: (k + 65_000) % 2**16 - 2**15,
        lambda k: (k + 2**32 - 700) % 2**32,
        lambda k: k + 5,
    ],
)
def test_lost_repeated_and_reordered_packets_under_any_counter(counter, size):
    rng, path = np.random.default_rng(size), Path(counter="n")
    first, *middle, last = batches(0, 2000, size)
    kept = [each for each in middle if rng.random() > 0.05]
    sent = kept + [each for each in kept if rng.random() < 0.05]
    sent.sort(key=lambda each: each[0] + size * 3 * rng.random() * (rng.random() < 0.1))
    for numbers in [first, *sent, last]:
        path.send(numbers, counter(numbers))
    samples, lost, restarts = path.counts()
    assert (samples + lost, restarts) == (2000, 0)
    assert lost - size * (len(middle) - len(kept)) in (0, size)  # a packet that overtakes a first wrap may be doubted
    path.assert_in_place()


@pytest.mark.parametrize("packet", [False, True])
@pytest.mark.parametrize("end", [200, 1000, 4000, 60_000])
def test_a_reset_is_a_restart_and_no_wrap(end, packet):
    path = Path(counter="n", packet=packet)
    for numbers in batches(end - 200, end):
        path.send(numbers, numbers)
    for numbers in batches(end + 500, end + 600, 1):
        path.send(numbers, numbers - end - 500)
    assert path.counts() == (300, 0, 1)
    assert (path.sent[-1].seq + path.sent[-1].rows, len({message.run for message in path.sent})) == (100, 2)


@pytest.mark.parametrize("order", [(254, 256, 255, 257), (254, 256, 257, 255)])
def test_a_straggler_at_the_first_wrap_is_joined_to_no_other_rows(order):
    path = Path(counter="n")
    for k in (*range(254), *order, *range(258, 600)):
        path.send([k], [k % 256])
    assert path.counts()[0] >= 599
    for run in {message.run for message in path.sent}:
        assert len({k - seq for seq, (k,) in numbered(each for each in path.sent if each.run == run).items()}) == 1


@pytest.mark.parametrize("wrong", [1, 1051, 1047, 9050, 2.5])
def test_one_garbled_counter_costs_one_row(wrong):
    path = Path(counter="n", packet=False)
    for k in range(100):
        path.send([k], [wrong if k == 50 else 1000 + k])
    assert (path.counts(), path.stream.tally.unreadable) == ((99, 1, 0), 1)
    path.assert_in_place()


@pytest.mark.parametrize("outage", [512, 700, 5000])
@pytest.mark.parametrize("counter", ["n", None])
def test_the_clock_counts_what_a_counter_cannot(counter, outage):
    path = Path(counter=counter)
    for numbers in batches(0, 600) + batches(600 + outage, 1200 + outage):
        path.send(numbers, numbers % 256)
    assert path.counts() == (1200, outage, 0)
    path.assert_in_place()


def test_a_delay_that_is_made_up_is_no_loss():
    path = Path()
    for numbers in batches(0, 2000):
        path.send(numbers, late=max(0, (1300 - numbers[-1]) * DT) if numbers[0] >= 500 else 0)
    assert path.counts() == (2000, 0, 0)


def test_without_a_counter_nothing_is_joined_across_a_fault():
    path = Path()
    for k, numbers in enumerate(batches(0, 1000)):
        if k == 20:
            path.stream.take(Unreadable("garbled"))
        elif k == 60:
            path.stream.take(Interruption("unplugged"))
        elif k != 61:
            for _ in range(1 + (k == 40)):
                path.send(numbers)
    assert (path.counts(), path.stream.tally.repeats) == ((970, 30, 0), 10)
    path.assert_in_place()


def test_equal_packets_of_a_coarse_sensor_are_no_repeats():
    path, readings = Path(outputs="n"), np.random.default_rng(0).integers(510, 514, (500, 1))
    for k, reading in enumerate(np.r_[readings, readings * 0]):
        path.send([k], reading)
    assert path.counts() == (1000, 0, 0)


@pytest.mark.parametrize(("rate", "tolerance"), [(250, 0), (1000 / 3, 0), (243.71, 1e-3), (20, 0)])
def test_the_rate_is_measured_through_jitter_stalls_and_losses(rate, tolerance):
    rng, path = np.random.default_rng(0), Path(counter="n", rate=None)
    kept = [each for each in batches(0, round(12 * rate), 4) if each[0] != 20]
    for numbers in kept:
        stall = max(0.0, 1.3 - numbers[-1] / rate) * (numbers[-1] > rate)
        path.send(numbers, numbers, late=stall + rng.exponential(0.002), dt=1 / rate)
    assert path.sent[0].dt == pytest.approx(1 / rate, rel=tolerance + 1e-12)
    assert abs(path.sent[0].dt - 1 / rate) < path.sent[0].dt_error
    assert path.counts() == (sum(map(len, kept)), 4, 0)


def test_a_wrong_rate_is_told():
    path = Path()
    for numbers in batches(0, 3000):
        path.send(numbers, dt=1 / 230)
    assert path.counts() == (3000, 0, 0)
    assert any("come at 230 Hz, not 250 Hz" in note for note in path.notes)


@pytest.mark.parametrize(
    ("name", "stamp", "dt"),
    [
        ("time [s]", lambda k: k * 0.002, 0.002),
        ("micros", lambda k: (k * 2000 + k % 3 * 4 + 2**32 - 10**6) % 2**32, 0.002),
        ("millis", lambda k: np.floor(k * 0.4), 0.0004),
    ],
)
def test_a_time_column_gives_the_rate_and_the_gaps(name, stamp, dt):
    path = Path(names=f"{name},k", rate=None)
    for numbers in batches(0, 1500) + batches(1600, 3000):
        path.send(numbers, stamp(numbers), dt=0.001)
    samples, lost, restarts = path.counts()
    assert (samples, lost, restarts) == (2900, pytest.approx(100, abs=2 * (dt < 0.001)), 0)
    assert path.sent[0].dt == pytest.approx(dt, rel=1e-3)


def test_a_senders_own_numbers_stamps_and_runs_are_kept():
    sent, headings = [], (Heading("tip", "m", "output"),)
    stream = RigStream("rig", FeedTable(source=""), sent.append, lambda _: None)
    for seq, run in [(70, "a"), (72, "a"), (72, "a"), (0, "b"), (74, "a"), (2, "b")]:
        message = wire.Samples(None, np.full((2, 1), seq + 0.5), 0.5, seq, 100 + seq / 2, run)
        stream.take(Rows(message.y, headings, 0.0, True, 0.5, message))
    stream.finish()
    assert [(each.seq, each.t, each.rows, each.inputs) for each in sent] == [(70, 135, 4, None), (0, 100, 4, None)]
    assert (stream.tally.repeats, sent[0].units) == (4, {"tip": "m"})


def test_names_units_and_scales_reach_the_service():
    path = Path(names="force [N],k", inputs="force", scale="force=2.5,2=-1")
    path.send([3], [4])
    path.counts()
    (message,) = path.sent
    assert (numbered([message]), message.inputs, message.units) == ({0: [10, -3]}, ["force"], {"force": "N"})


def test_a_temperature_is_not_taken_for_the_time():
    path = Path(names="T,k", outputs="T,k")
    path.send([0, 1], [20.5, 20.25])
    path.counts()
    assert numbered(path.sent) == {0: [20.5, 0], 1: [20.25, 1]}


@pytest.mark.parametrize("counter", [lambda k: k % 100, lambda k: k % 255 + 1])
def test_a_counter_that_wraps_at_no_power_of_two_is_one_restart_at_most(counter):
    path = Path(counter="n")
    for numbers in batches(0, 1200, 1) + batches(1207, 2000, 1):
        path.send(numbers, counter(numbers))
    assert path.counts() == (1993, 7, 1)


@pytest.mark.parametrize(("counter", "words"), [(lambda k: k // 10, "several rows"), (lambda k: 4 * k, "by 4 a row")])
def test_a_counter_that_does_not_count_rows_is_refused(counter, words):
    path = Path(counter="n")
    for numbers in batches(0, 100):
        path.send(numbers, counter(numbers))
    assert path.counts() == (0, 0, 0)
    assert words in path.stream.problem


def streamed(names, table, kept=None, size=10, *, paced=True, **options):
    """The messages and the stream, after rows that were taken every DT."""
    sent, settings = [], FeedTable.checked({"source": "", "names": names} | options)
    stream = RigStream("rig", settings, sent.append, lambda _: None, paced=paced)
    for numbers in kept or batches(0, len(table), size):
        stream.take(Rows(table[numbers], (Heading(),) * table.shape[1], arrived := numbers[-1] * DT))
        stream.tick(arrived)
    stream.finish()
    return sent, stream


K = np.arange(3200)
FORCE = np.random.default_rng(0).standard_normal(len(K))
TIP = signal.lfilter([0, 1], [1, -1.9, 0.98], FORCE)


@pytest.mark.parametrize(("name", "values", "lost"), [("n", K, 10), ("packet", K // 10, 0), ("ts", 4 * K + 9, 0)])
def test_bookkeeping_is_no_output_and_a_counter_is_found(name, values, lost):
    table, kept = np.c_[FORCE, values, TIP], batches(0, 100) + batches(110, 200)
    sent, stream = streamed(f"force,{name},tip", table, kept, inputs="force", rate=1 / DT)
    assert (sent[0].outputs, stream.tally.lost) == (["tip"], lost)


def test_the_axis_y_is_not_the_only_output():
    sent, _ = streamed("x,y,z", np.c_[FORCE, TIP, -TIP][:100], inputs="none", rate=1 / DT)
    assert sent[0].outputs == ["x", "y", "z"]


@pytest.mark.parametrize("paced", [False, True])
@pytest.mark.parametrize("size", [32, 200])
def test_stamps_in_bursts_give_the_true_rate_and_the_true_gap(size, paced):
    stamps, kept = (K // size + 1) * size * DT + K % size * 1e-4, batches(0, 2400, size) + batches(2800, 3200, size)
    sent, stream = streamed("time,u,y", np.c_[stamps, FORCE, TIP], kept, paced=paced)
    assert sent[0].dt == pytest.approx(DT, rel=1e-3)
    assert (stream.tally.samples, stream.tally.lost) == (2800, pytest.approx(400, abs=size))


def test_dead_time_between_blocks_stays_a_gap():
    kept = [numbers for numbers in batches(0, 3160, 20) if numbers[0] % 100 < 60]
    sent, stream = streamed("time,u,y", np.c_[K * DT, FORCE, TIP], kept)
    assert (sent[0].dt, stream.tally.lost) == (pytest.approx(DT), 31 * 40)


def test_the_clock_corrects_a_guess_at_the_unit_of_time():
    sent, _ = streamed("time,u,y", np.c_[1.2e9 + 4000 * K, FORCE, TIP][:600])  # microseconds, of a Unix time's size
    assert sent[0].dt == pytest.approx(DT)


def test_a_message_with_milliseconds_for_its_time():
    sent = []
    stream = RigStream("rig", FeedTable(source=""), sent.append, lambda _: None)
    for k in range(600):
        message = wire.Samples(None, TIP[k : k + 1, None], None, t=5000.0 + 4 * k)
        stream.take(Rows(message.y, (Heading("tip", "", "output"),), k * DT, True, None, message))
        stream.tick(k * DT)
    assert (sent[0].dt, sent[0].t) == pytest.approx((DT, 5))
