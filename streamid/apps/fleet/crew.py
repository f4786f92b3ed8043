"""The members of a fleet: which are alive, which is the spare, and what each has been ordered to do."""

import itertools
import logging
import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import msgpack

from streamid.engine.messages import Body
from streamid.errors import StreamidError
from streamid.service.member import Briefing

SILENCE_SECONDS = 5.0  # five beats; Ray takes longer than this to notice a lost node
ORDER_SECONDS = 30.0  # after which an order is taken as lost, and with it the knowledge of what the member holds
RETRY_SECONDS = 5.0  # after a member that could not start

Reply = Callable[[bytes | None], None]

log = logging.getLogger(__name__)


class Hosts(Protocol):
    """Where members run. Each is known by the token of its briefing."""

    def start(self, briefing: Briefing) -> None: ...
    def end(self, token: bytes) -> None: ...

    def ended(self) -> dict[bytes, str]:
        """The cause for each that has died. This must not wait."""


@dataclass(eq=False)
class Hand:
    """One member, as the front sees it. A `generation` is never used again."""

    generation: int
    token: bytes
    spare: bool
    heard: float | None = None
    node: str | None = None
    pid: int | None = None
    orders: dict[int, tuple[float, Reply | None]] = field(default_factory=dict)


class Crew:
    """Keeps `size` members at work, and a spare whose kernels are loaded. Only those in `hands` are listened to."""

    def __init__(self, size: int, hosts: Hosts, briefing: Briefing, send: Callable[[bytes, bytes], None]) -> None:
        self._size, self._hosts, self._briefing, self._send = size, hosts, briefing, send
        self.hands: dict[bytes, Hand] = {}
        self._generations, self._tickets = itertools.count(1), itertools.count()
        self._retry_at = -math.inf
        self._ever_heard = False

    @property
    def working(self) -> list[Hand]:
        return [hand for hand in self.hands.values() if hand.heard is not None and not hand.spare]

    @property
    def complete(self) -> bool:
        return len(self.working) == self._size

    def order(self, hand: Hand, order: Body, reply: Reply | None = None) -> None:
        """`reply` gets the answer, or None if the member is lost first."""
        ticket = next(self._tickets)
        hand.orders[ticket] = time.monotonic(), reply
        self._send(hand.token, msgpack.packb(order | {"ticket": ticket}))

    def answered(self, hand: Hand, packed: bytes) -> None:
        body = msgpack.unpackb(packed)
        if (reply := hand.orders.pop(body["ticket"])[1]) is not None:
            reply(body["answer"])

    def tend(self, now: float) -> list[Hand]:
        """Replace the members that are lost, and return them."""
        self._ever_heard |= any(hand.heard is not None for hand in self.hands.values())
        ended = self._hosts.ended()
        lost = {hand: cause for hand in self.hands.values() if (cause := ended.get(hand.token) or _failing(hand, now))}
        for hand, cause in lost.items():
            if not self._ever_heard:
                raise StreamidError(f"an actor could not start: {cause}; every node needs streamid and the key files")
            log.warning("actor %d is lost: %s", hand.generation, cause)
            del self.hands[hand.token]
            self._hosts.end(hand.token)
            if hand.heard is None:
                self._retry_at = now + RETRY_SECONDS
            for _, reply in hand.orders.values():
                if reply is not None:
                    reply(None)
        while len(self.hands) <= self._size and now >= self._retry_at:
            hand = Hand(next(self._generations), secrets.token_hex(16).encode(), spare=True)
            self.hands[hand.token] = hand
            self._hosts.start(replace(self._briefing, token=hand.token))
        for hand in self.hands.values():
            if hand.spare and hand.heard is not None and not self.complete:
                hand.spare = False
        return list(lost)

    def dismiss(self) -> None:
        while self.hands:
            self._hosts.end(self.hands.popitem()[0])


def _failing(hand: Hand, now: float) -> str | None:
    if hand.heard is not None and now - hand.heard > SILENCE_SECONDS:
        return f"it has been silent for {SILENCE_SECONDS:g} s"
    if hand.orders and now - next(iter(hand.orders.values()))[0] > ORDER_SECONDS:
        return f"it has left an order unanswered for {ORDER_SECONDS:g} s"
    return None
