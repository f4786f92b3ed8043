"""Fair queueing: whoever will have had the least time after its turn goes next."""

import heapq
import itertools
from typing import Generic, Protocol, TypeVar


class Spender(Protocol):
    spent: float  # seconds


Waiter = TypeVar("Waiter", bound=Spender)


class _Line(Generic[Waiter]):
    def __init__(self) -> None:
        self.waiting: list[tuple[float, int, Waiter]] = []
        self.served = 0.0  # the most that anyone had spent before a turn; nobody saves up credit while quiet


class Turns(Generic[Waiter]):
    """Those who join as `pooled` share among themselves what one of the others gets."""

    def __init__(self) -> None:
        self._single, self._pool = _Line[Waiter](), _Line[Waiter]()
        self._tickets = itertools.count()
        self._pool_spent = 0.0
        self._pools_turn = False

    def __bool__(self) -> bool:
        return bool(self._single.waiting or self._pool.waiting)

    def join(self, waiter: Waiter, expected: float, *, pooled: bool) -> None:
        """Wait for a turn of about `expected` seconds."""
        line = self._pool if pooled else self._single
        waiter.spent = max(waiter.spent, line.served)
        heapq.heappush(line.waiting, (waiter.spent + expected, next(self._tickets), waiter))

    def leave(self, waiter: Waiter) -> None:
        for line in (self._single, self._pool):
            line.waiting = [entry for entry in line.waiting if entry[2] is not waiter]
            heapq.heapify(line.waiting)

    def next(self) -> Waiter:
        """Take the next out of the line. `charge` it after its turn."""
        single, pool = self._single, self._pool
        self._pool_spent = max(self._pool_spent, single.served)
        self._pools_turn = not single.waiting or (bool(pool.waiting) and self._pool_spent < single.waiting[0][0])
        line = pool if self._pools_turn else single
        waiter = heapq.heappop(line.waiting)[2]
        line.served = max(line.served, waiter.spent)
        if self._pools_turn:
            single.served = self._pool_spent
        return waiter

    def charge(self, waiter: Waiter, seconds: float) -> None:
        waiter.spent += seconds
        if self._pools_turn:
            self._pool_spent += seconds
