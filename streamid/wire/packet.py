"""A gain as one datagram, for targets without ZeroMQ or msgpack. client/c/streamid.c reads it."""

import secrets
import struct
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.model import Model
from streamid.model.forms import Matrices

MAX_PACKET = 65507  # bytes in a UDP datagram over IPv4
# A status is sent as its place in this list, which may only grow at the end. "held" stands for any other reason.
STATUSES = (
    "waiting",
    "valid",
    "change",
    "excitation",
    "uncertain",
    "feedback",
    "sensor",
    "fit",
    "stale",
    "frozen",
    "restored",
    "replay",
    "overload",
    "fault",
    "too_large",
    "held",
)

_MAGIC, _FORMAT = b"SIDG", 1
_LINK = struct.Struct("<4sHHQQddI")  # magic, format, status, session, sequence, sent, lease, rig
_RIG = struct.Struct("<hhd")  # inputs, outputs, dt
_MODEL = struct.Struct("<IhhqQ")  # number, states, delay, basis, version
_LAW = struct.Struct("<Ih2xqd")  # number, states, basis, margin
_CHECKSUM = struct.Struct("<I")


class RelayedModel(NamedTuple):
    model: Model
    basis: int
    version: int


@dataclass(frozen=True, eq=False)
class RelayedLaw:
    """A certified controller from ``y - y_offset`` to ``u - u_offset``."""

    matrices: Matrices
    u_offset: Array
    y_offset: Array
    basis: int  # while it stays the same, a target keeps the law's state
    margin: float


def packet_size(model: Model, law: RelayedLaw | None = None) -> int:
    """The bytes that these would take, whether or not a datagram can hold them."""
    numbers = sum(array.size for array in _arrays(model, law))
    return _LINK.size + _RIG.size + _MODEL.size + _LAW.size + 8 * numbers + len(model.outputs) + _CHECKSUM.size


class PacketWriter:
    """Numbers one relay's packets, and the models and laws in them."""

    def __init__(self, rig: str, lease: float) -> None:
        self._rig, self.lease = zlib.crc32(rig.encode()), lease
        self._session, self._sequence = secrets.randbits(64), 0
        self._models, self._laws = _Numbering(), _Numbering()

    def write(self, now: float, status: str, gain: RelayedModel | None, law: RelayedLaw | None = None) -> bytes:
        """The next packet. It goes without a law that does not fit; and as "too_large" if the model does not."""
        if gain and packet_size(gain.model) > MAX_PACKET:
            status, gain = "too_large", None
        if not gain or (law and packet_size(gain.model, law) > MAX_PACKET):
            law = None
        self._sequence += 1
        code = STATUSES.index(status if status in STATUSES else "held")
        head = _LINK.pack(_MAGIC, _FORMAT, code, self._session, self._sequence, now, self.lease, self._rig)
        if gain:
            model = gain.model
            head += _RIG.pack(len(model.inputs), len(model.outputs), model.dt)
            head += _MODEL.pack(self._models.of(model), len(model.A), model.delay, gain.basis, gain.version)
            body = b"".join(array.astype("<f8").tobytes() for array in _arrays(model, law))
            body += bytes(name in model.unused for name in model.outputs)
        else:
            body = b""
            head += bytes(_RIG.size + _MODEL.size)
        head += _LAW.pack(self._laws.of(law), len(law.matrices[0]), law.basis, law.margin) if law else bytes(_LAW.size)
        return head + body + _CHECKSUM.pack(zlib.crc32(head + body))


class _Numbering:
    """Counts from 1 as the object changes, so that a target need not compare or unpack what it has already."""

    def __init__(self) -> None:
        self._last: object = None
        self._number = 0

    def of(self, thing: object) -> int:
        if thing is not self._last:
            self._last, self._number = thing, self._number % (2**32 - 1) + 1
        return self._number


def _arrays(model: Model, law: RelayedLaw | None) -> list[Array]:
    S = np.zeros((len(model.C), len(model.C))) if model.S is None else model.S
    arrays = [model.A, model.B, model.C, model.D, model.K, S, model.u_offset, model.y_offset]
    return [*arrays, *law.matrices, law.u_offset, law.y_offset] if law else arrays
