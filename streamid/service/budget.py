"""How large a rig may be, and how much memory all of them may take."""

import os
from contextlib import suppress
from pathlib import Path

from streamid.engine.plan import Plan
from streamid.errors import MessageError
from streamid.text import size_text

MOST_READINGS = 10**6  # in one period of the gate, whose test of them cannot be interrupted
_UNKNOWN_MACHINE = 8 * 10**9  # bytes
_EMPTY_RIG = 200_000  # bytes
_ESTIMATORS = 3 * 10**6  # bytes, with the rows that are kept to recognise repeats
_MODELS = 4  # that a rig holds at once: its gain, OKID's newest, its checkpoint, and what a refresh is given
_JOINED_SECONDS, _MOST_JOINED_ROWS = 40.0, 2 * 10**6  # that are kept of each of two separate devices


class Budget:
    """Memory that has been promised to rigs. A promise is kept, so it is always the newcomer that is refused.

    Attributes
    ----------
    total : int
        Bytes; by default half of the machine's.
    short : bool
        Set when a rig is refused that would fit if others left.
    """

    def __init__(self, total: int | None, channels: int) -> None:
        self.total, self.channels = total or _machine_memory() // 2, channels
        self.short = False
        self._promised: dict[str, int] = {}
        self._free = self.total

    def promise(self, rig: str, now: int, in_all: int) -> None:
        """Set `now` bytes aside for `rig`, in place of what it had, provided that `in_all` are free."""
        free = self._free + self._promised.get(rig, 0)
        if in_all > free:
            self.short |= in_all <= self.total
            raise MessageError(
                f"the rig {rig} would grow to {size_text(in_all)}, and {size_text(free)} of the rigs' "
                f"{size_text(self.total)} are left; set a shorter window for it, or raise rig_memory under [service]"
            )
        self._promised[rig], self._free = now, free - now

    def release(self, rig: str) -> None:
        self._free += self._promised.pop(rig, 0)


class Allowance:
    """One rig's part of the budget. Each refusal is a MessageError that names the rig and the remedy.

    A name that sends a few rows is promised little. One that sends enough for a first fit is promised all that it can
    ever need, so no rig loses a gain for want of memory.
    """

    def __init__(self, rig: str, budget: Budget) -> None:
        self._rig, self._budget = rig, budget
        self._rows = 0
        self._young: Plan | None = None  # until all has been promised

    def admit(self, plan: Plan) -> None:
        """Refuse a rig that is too large to follow live, or that would pass the budget."""
        inputs, outputs = len(plan.inputs), len(plan.outputs)
        if inputs + outputs > self._budget.channels:
            raise MessageError(
                f"the rig {self._rig} is too large to follow live, with {inputs} inputs and {outputs} outputs; send at "
                f"most {self._budget.channels} channels, use streamid identify, or raise max_channels under [service]"
            )
        if plan.period * (inputs + outputs) > MOST_READINGS:
            raise MessageError(
                f"the rig {self._rig} is too large to follow live, with {inputs + outputs} channels at "
                f"{1 / plan.dt:.6g} Hz; check that dt is in seconds, and send at most {MOST_READINGS} readings a second"
            )
        self._promise(plan)

    def expect(self, rows: int) -> None:
        """Make room for more rows."""
        self._rows += rows
        if self._young is not None and self._rows >= self._young.least:
            self._promise(self._young)

    def release(self) -> None:
        """The rig's samples and estimators are gone."""
        self._rows, self._young = 0, None
        self._budget.release(self._rig)

    def _promise(self, plan: Plan) -> None:
        in_all, young = rig_bytes(plan), self._rows < plan.least
        opening = _EMPTY_RIG + 3 * plan.least * _row_bytes(plan)
        self._budget.promise(self._rig, min(opening, in_all) if young else in_all, in_all)
        self._young = plan if young else None


def rig_bytes(plan: Plan) -> int:
    """The most that a rig holds: its buffer with room to grow, a refresh's copy of it, and its estimators."""
    joined = min(_JOINED_SECONDS / plan.dt, _MOST_JOINED_ROWS)
    samples = (1.5 * plan.depth + plan.longest + joined) * _row_bytes(plan)
    return int(samples) + _ESTIMATORS + _MODELS * model_bytes(len(plan.inputs), len(plan.outputs))


def model_bytes(inputs: int, outputs: int) -> int:
    """About what one model takes as a message's fields, most of which is its bound."""
    return 100_000 + 15_000 * (inputs + 2) * outputs


def _row_bytes(plan: Plan) -> int:
    """A reading and its mark for each channel, and a dither for each input."""
    return 9 * len(plan.channels) + 8 * len(plan.inputs)


def _machine_memory() -> int:
    """Or the limit of a container or a systemd unit, if that is less."""
    sizes = []
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):  # also where the limit is "max"
        group = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
        sizes.append(int(Path("/sys/fs/cgroup", group, "memory.max").read_text()))
    return min((size for size in sizes if size > 0), default=_UNKNOWN_MACHINE)
