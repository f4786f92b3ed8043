"""A folder in which a service keeps its samples, models, events and checkpoints."""

from streamid.io.store.reader import Entry, Span, StoreReader
from streamid.io.store.store import Store

__all__ = ["Entry", "Span", "Store", "StoreReader"]
