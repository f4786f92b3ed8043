"""What `replay` and `export` share: dates and times, and a range that must not be empty."""

import math
from collections.abc import Iterator
from datetime import datetime

from streamid.errors import ConfigError, DataError
from streamid.io.store import Entry, Span, StoreReader


def span_of(start: str | None, stop: str | None) -> Span:
    """The range that ``--from`` and ``--to`` give. A time without a zone is local."""
    span = Span(
        -math.inf if start is None else _moment(start, "--from"), math.inf if stop is None else _moment(stop, "--to")
    )
    if span.start >= span.stop:
        raise ConfigError(f"--from {start} is not before --to {stop}; give the earlier time first")
    return span


def time_text(wall: float) -> str:
    """A Unix time as local time with its zone, which ``--from`` and ``--to`` read back."""
    return datetime.fromtimestamp(wall).astimezone().isoformat(timespec="milliseconds")


def entries_of(store: StoreReader, rig: str, span: Span) -> Iterator[Entry]:
    """The rig's entries, or a DataError that says when there are some."""
    entry = None
    for entry in store.entries(rig, span):
        yield entry
    if entry is None:
        raise no_samples(store, rig)


def no_samples(store: StoreReader, rig: str) -> DataError:
    """The refusal of a range without samples."""
    if (extent := store.extent(rig)) is None:
        return DataError(f"{rig} has no samples in the store; they were refused or pruned, as its events will show")
    first, last = map(time_text, extent)
    return DataError(f"{rig} has no samples in that range; choose --from and --to between {first} and {last}")


def _moment(text: str, option: str) -> float:
    try:
        return datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError, OSError):
        raise ConfigError(
            f"{option} is {text!r}; give a date and time such as 2026-03-01T14:30, with Z or +01:00 unless it is local"
        ) from None
