"""All that a source can say."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from streamid.arrays import Array
from streamid.wire import Samples

POLL_SECONDS = 0.02  # the longest that a source's `read` waits for something to come


class Heading(NamedTuple):
    """What a source knows of one column."""

    name: str = ""
    unit: str = ""
    role: str = ""  # "input", "output", "dither", "time" or "label", where the source can tell


class Rows(NamedTuple):
    """Readings as they came, rows x columns, and when the last of them did."""

    values: Array
    headings: tuple[Heading, ...]
    arrived: float
    packet: bool = False  # a packet is intact but may be late or repeated; a stream of bytes is the other way round
    dt: float | None = None
    message: Samples | None = None  # if the sender speaks the protocol, and so numbers and stamps the rows itself


class Unreadable(NamedTuple):
    """A line or a packet that gave no rows. It stood for about `rows` samples; None is as many as usual."""

    cause: str
    rows: int | None = None


class Interruption(NamedTuple):
    """The rows to come do not follow on from the last. With `restart` the sender has begun again."""

    cause: str
    restart: bool = False


class Remark(NamedTuple):
    """Something for the user to know."""

    text: str


Arrival = Rows | Unreadable | Interruption | Remark
Addressed = tuple[str | None, Arrival]  # with its topic, which is "" where a source has one rig; None is every topic


class LiveSource(Protocol):
    """An open device. Once open it mends its own connection, and says so."""

    def read(self) -> Iterable[Addressed]:
        """What has come since the last call. Raises EOFError if nothing ever will."""

    def finish(self) -> Iterable[Addressed]:
        """What was held back, now that reading is over."""

    def close(self) -> None: ...


class StreamDecoder(Protocol):
    """Turns bytes that may be cut anywhere into rows. No bytes at all mean that the line has been quiet."""

    def take(self, data: bytes, arrived: float) -> Iterable[Arrival]: ...
    def finish(self) -> Iterable[Arrival]: ...

    def begin(self, *, aligned: bool) -> None:
        """The bytes to come do not follow on from the last. They begin a row if `aligned`."""


def unaddressed(arrivals: Iterable[Arrival]) -> list[Addressed]:
    """The arrivals of a source that has one rig."""
    return [("", arrival) for arrival in arrivals]
