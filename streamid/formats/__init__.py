"""Records and models, to and from files."""

from streamid.formats.record import Record, read_record

__all__ = ["Record", "read_record"]
