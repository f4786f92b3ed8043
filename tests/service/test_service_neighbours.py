"""What one rig may take of the service's time and memory."""

import gc
import tracemalloc
from contextlib import closing
from dataclasses import dataclass

import msgpack
import pytest
import zmq
from line import Line, body
from stored_rig import PLANT, messages

from streamid import Engine
from streamid.config import RigConfig, Source
from streamid.engine.plan import Plan
from streamid.ingest.intake import Channels
from streamid.io.service_sockets import READ_AHEAD, ServiceSockets
from streamid.service.budget import rig_bytes
from streamid.service.turns import Turns

ANY_PORT = "tcp://127.0.0.1:*"


def need(inputs=1, outputs=1, **settings):
    return rig_bytes(Plan.of(0.004, RigConfig(**settings), Channels((inputs, outputs))))


@pytest.fixture
def traced():
    """A function that gives the bytes allocated since the test began, and still held."""
    tracemalloc.start()
    yield lambda: (gc.collect(), tracemalloc.get_traced_memory()[0])[1]
    tracemalloc.stop()


@pytest.mark.parametrize(
    "sent",
    [
        [body(300, dt=4.0)],
        [body(1, dt=4.0, seq=0), body(1, dt=4.0, seq=300)],
        [body(300, dt=4.0, u=None), body(300, dt=4.0, y=None), body(1, dt=4.0, u=None), body(1, dt=4.0, y=None)],
    ],
    ids=["batch", "gap", "two devices"],
)
def test_a_turn_is_one_block_however_many_a_message_holds(sent):
    line, turns = Line(), []
    for packed in sent:
        line.put("slow", packed)
    line.feeders["slow"].tick(0.0)
    for now in (1.0, 2.0, 3.0):  # a pause releases the rows of two devices
        while line.inbox.waiting:
            turns.append([update.kind for _, update in line.turn()].count("metrics"))
        line.feeders["slow"].tick(now)
        line.inbox.remind(line.feeders["slow"])
    assert max(turns) <= 2  # the message's, and a tick's
    assert sum(turns) >= 299


def test_a_rig_that_takes_turns_says_what_an_engine_says():
    stream = messages(2400, batch=600)
    del stream[1]
    line, engine, expected = Line(), Engine(PLANT.dt), []
    for message in stream:
        line.put("rig", msgpack.packb(message))
        expected += engine.push(message["u"], message["y"], seq=message["seq"])
    line.inbox.work(60)
    assert any(update.kind == "model" for update in expected)
    assert [update for _, update in line.heard] == expected


@dataclass(eq=False)
class Waiter:
    pooled: bool
    cost: float
    spent: float = 0.0
    given: float = 0.0


def share_out(waiters, seconds):
    turns = Turns()
    for waiter in waiters:
        turns.join(waiter, waiter.cost, pooled=waiter.pooled)
    while sum(each.given for each in waiters[:3]) < seconds:
        waiter = turns.next()
        turns.charge(waiter, waiter.cost)
        waiter.given += waiter.cost
        turns.join(waiter, waiter.cost, pooled=waiter.pooled)
    return [each.given for each in waiters]


def test_any_number_of_pooled_rigs_get_one_share_and_divide_it_evenly():
    singles = [Waiter(False, cost) for cost in (0.001, 0.01, 0.1)]
    given = share_out(singles + [Waiter(True, 0.001) for _ in range(1000)], seconds=15)
    assert [*given[:3], sum(given[3:])] == pytest.approx([5] * 4, abs=0.2)
    assert max(given[3:]) - min(given[3:]) < 0.0011


def test_a_rig_with_a_gain_does_not_wait_for_new_names():
    line, stream = Line(), messages(3000, batch=25)
    for message in stream[:-4]:
        line.put("rig", msgpack.packb(message))
        line.inbox.work(60)
    assert line.on("rig", "gain")[-1]["status"] == "valid"
    line.heard.clear()
    for k in range(300):
        line.put(f"new{k}", body(25))
    line.put("rig", msgpack.packb(stream[-4]))
    while not line.on("rig", "metrics"):
        line.turn()
    assert len({name for name, _ in line.heard}) < 150


def test_a_small_message_goes_ahead_of_large_ones():
    line, large = Line(), body(20_000)
    for name in "abc":
        line.put(name, large)
    line.put("small", body(25))
    assert {name for name, _ in line.turn()} == {"small"}


def test_long_messages_that_are_unpacked_at_once_are_bounded_and_what_goes_is_counted(monkeypatch):
    monkeypatch.setattr("streamid.service.inbox.UNPACKED_BYTES", 150_000)
    line, rows = Line(), {"modest": 2000, "a": 6000, "b": 6000, "c": 6000}
    for name, count in rows.items():
        line.put(name, body(count))
    while line.inbox.waiting:
        line.turn()
        assert sum(feeder.unpacked for feeder in line.feeders.values()) <= 150_000
    line.settle()
    last = {name: line.on(name, "metrics")[-1] for name in rows}
    assert {name: each["samples"] + each["dropped"] for name, each in last.items()} == rows
    assert last["modest"]["dropped"] == 0


def test_zeromq_holds_only_a_few_unread_messages():
    sources = [Source(ANY_PORT, bind=True, rigs=None)]
    with closing(ServiceSockets(sources, ANY_PORT, ANY_PORT)) as sockets, zmq.Context() as context:
        taken, sent, packed = [], 0, bytes(2**20)
        with context.socket(zmq.XPUB) as rig:
            rig.sndhwm, rig.linger, rig.sndtimeo = 1, 0, 300
            rig.setsockopt(zmq.XPUB_NODROP, 1)
            sockets.subscribe()
            rig.connect(sockets.samples[0])
            while not rig.poll(10):
                sockets.poll(0, taken.append, None)
            with pytest.raises(zmq.Again):  # noqa: PT012
                while sent < 10 * READ_AHEAD:
                    rig.send_multipart([b"samples/rig/", packed])
                    sent += 1
            while len(taken) < sent:
                sockets.poll(1, taken.append, None)
    assert taken == [[b"samples/rig/", packed]] * sent


@pytest.mark.parametrize(
    ("packed", "remedy"), [(body(1, 256, 256), "max_channels"), (body(1, dt=1e-9), "dt is in seconds")]
)
def test_a_rig_too_large_to_follow_is_told_at_its_first_message(traced, packed, remedy):
    line = Line()
    line.put("vast", packed)
    ((_, update),) = line.turn()
    assert update.body["kind"] == "rejected"
    assert "the rig vast is too large to follow live" in update.body["message"]
    assert remedy in update.body["message"]
    assert traced() < 200_000


def test_the_budget_refuses_the_newcomer_by_name_until_there_is_room():
    line = Line(memory=int(2.5 * need()))
    for k in range(20):
        line.put(f"stray{k}", body(1))
    for name in "abc":
        line.put(name, body(600))
        line.inbox.work(60)
    assert [name for name in line.feeders if line.told(name, "rejected")] == ["c"]
    assert "the rig c would grow to" in line.told("c", "rejected")[0]
    assert line.budget.short
    line.feeders["a"].rig.retire(60)
    for name in "bc":
        line.put(name, body(600))
    line.settle()
    assert [line.on(name, "metrics")[-1]["samples"] for name in "bc"] == [1200, 600]


def test_gaps_count_towards_the_budget_since_they_fill_the_buffer():
    line = Line(memory=int(1.5 * need()))
    for seq in (0, 1000):
        line.put("a", body(1, seq=seq))
    line.inbox.work(60)
    line.put("b", body(1))
    line.settle()
    assert line.told("b", "rejected")


def test_a_new_name_takes_no_more_than_it_is_promised(traced):
    line = Line()
    for k in range(20):
        line.put(f"rig{k}", body(1, 2, 2))
    line.settle()
    assert traced() < 20 * 200_000


def test_a_rig_with_a_full_buffer_takes_no_more_than_it_is_promised():
    settings, stream = {"window": 8.0, "refresh": 20.0}, [msgpack.packb(each) for each in messages(9000, batch=500)]
    line = Line(**settings)
    for packed in stream[:2]:
        line.put("rig", packed)
    line.inbox.work(60)
    tracemalloc.start()
    try:
        for packed in stream[2:]:
            line.put("rig", packed)
            line.inbox.work(60)
            line.heard.clear()
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert need(2, 2, **settings) / 10 < held < need(2, 2, **settings)
