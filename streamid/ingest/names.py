"""Holds the names in each message against the first that the sender gave."""

from collections.abc import Mapping, Sequence

from streamid.errors import DataError
from streamid.ingest.events import Events

Named = Mapping[str, Sequence[str] | None]  # by side: "inputs" or "outputs"


class NameWatch:
    """A new name may be only a label, and is told. A known name in another column would be learnt as the wrong one."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._first: dict[str, list[str]] = {}
        self._latest: dict[str, list[str]] = {}

    def check(self, named: Named) -> None:
        """Refuse channels that have changed places."""
        for side, names in self._news(named):
            first = self._first.get(side, [])
            for column, name in enumerate(names):
                if name in first and first[column : column + 1] != [name]:
                    raise DataError(
                        f"{name!r} is now column {column + 1} of the {side}, and was column {first.index(name) + 1}; "
                        "keep the order"
                    )

    def take(self, named: Named) -> None:
        """Note the names of a message that has been accepted."""
        for side, names in self._news(named):
            earlier, self._latest[side] = self._latest.get(side, []), names
            self._first.setdefault(side, names)
            if changes := [f"{old!r} is now {new!r}" for old, new in zip(earlier, names, strict=False) if old != new]:
                more = f" (and {len(changes) - 1} more)" if changes[1:] else ""
                self._events.report("renamed", f"among the {side}, {changes[0]}{more}; models keep the earlier names")

    def _news(self, named: Named) -> list[tuple[str, list[str]]]:
        given = ((side, _listed(names)) for side, names in named.items() if names is not None)
        return [(side, names) for side, names in given if names != self._latest.get(side)]


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
