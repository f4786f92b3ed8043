"""The control ops."""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future

from streamid import wire
from streamid.engine.messages import Body
from streamid.errors import MessageError, StreamidError
from streamid.io.service_sockets import Answer
from streamid.service.rig import HostedRig

OPS = ("rigs", "snapshot", "freeze", "resume", "reset", "baseline", "checkpoint")
WRITE_SECONDS = 2.0  # for a checkpoint; other requests wait behind it, and their clients give up after 5 s
_RIGS_NAMED = 10  # in an error

Stamp = Callable[[Body, str | None], Body]

log = logging.getLogger(__name__)


def answer(
    frames: list[bytes], rigs: Mapping[str, HostedRig], retired: Mapping[str, HostedRig], stamp: Stamp
) -> Answer:
    """The answer to one request. There always is one, since a REQ client can do nothing until it comes."""

    def refusal(cause: str) -> bytes:
        return wire.encode(stamp({"ok": False, "error": cause}, None))

    try:
        body, written = _carry_out(request_in(frames, OPS), rigs, retired, stamp)
        packed = wire.encode({"ok": True} | body)
        if written is not None:
            return once_written(written, packed, refusal)
    except Exception as error:
        packed = refusal(cause_of(error, "service"))
    return lambda: packed


def request_in(frames: list[bytes], ops: tuple[str, ...]) -> Body:
    """The request that these frames hold, if it is for one of these ops."""
    if len(frames) != 1:
        raise MessageError(f"the request has {len(frames)} frames; send one, a msgpack map")
    request = wire.decode(frames[0])
    if request.get("op") not in ops:
        raise MessageError(f"op is {wire.describe(request.get('op'))}; the ops are {', '.join(ops)}")
    return request


def cause_of(error: Exception, server: str) -> str:
    """What the client is told of an op that raised. An internal error also goes to the log."""
    if isinstance(error, StreamidError):
        return str(error)
    log.error("internal error in a control op; please report it with this traceback", exc_info=error)
    return f"internal error ({type(error).__name__}); see the {server}'s log"


def once_written(written: Future[None], success: bytes, refusal: Callable[[str], bytes]) -> Answer:
    """An answer that waits for the disk, so that nothing else need."""
    deadline = time.monotonic() + WRITE_SECONDS

    def ready() -> bytes | None:
        if written.done():
            return success if (error := written.exception()) is None else refusal(str(error))
        if time.monotonic() < deadline:
            return None
        return refusal(f"the store took over {WRITE_SECONDS:g} s to write; check its disk")

    return ready


def statuses(rigs: Mapping[str, HostedRig]) -> dict[str, str]:
    """Each rig's status, by name."""
    return {name: rig.status for name, rig in rigs.items()}


def _carry_out(
    request: Body, rigs: Mapping[str, HostedRig], retired: Mapping[str, HostedRig], stamp: Stamp
) -> tuple[Body, Future[None] | None]:
    """The answer, and the write that must end before it is given."""
    op = request["op"]
    if op == "rigs":
        return stamp({"rigs": statuses(rigs)}, None), None
    name = request.get("rig")
    rig = retired[name] if isinstance(name, str) and name in retired else _named_rig(name, op, rigs)
    if op == "snapshot":
        return stamp(rig.snapshot(lambda body: stamp(body, rig.name)), rig.name), None
    written, more = None, {}
    if op == "checkpoint":
        written = rig.checkpoint_now()
    elif op == "baseline":
        more = {"baseline": rig.take_baseline()}
    else:
        rig.command(op)
    log.info("%s: %s, on request", rig.name, op, extra={"rig": rig.name, "op": op})
    return stamp({"status": rig.status, **more}, rig.name), written


def _named_rig(name: object, op: str, rigs: Mapping[str, HostedRig]) -> HostedRig:
    if isinstance(name, str) and name in rigs:
        return rigs[name]
    names = ", ".join(sorted(rigs)[:_RIGS_NAMED]) + (", ..." if len(rigs) > _RIGS_NAMED else "")
    known = f"the rigs are {names}" if rigs else "no rig has sent samples yet"
    problem = f"{op} needs a rig" if name is None else f"there is no rig {wire.describe(name)}"
    raise MessageError(f"{problem}; {known}")
