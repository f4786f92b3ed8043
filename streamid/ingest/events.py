"""To whom placing samples tells what it finds."""

from typing import Protocol


class Events(Protocol):
    """As in docs/protocol.md: `report` tells of something that passes, `begin` and `end` of a condition."""

    def report(self, kind: str, message: str) -> None: ...
    def begin(self, kind: str, message: str) -> None: ...
    def end(self, kind: str, message: str) -> None: ...
