"""What is written to a store in one transaction."""

import sqlite3
import time
import zlib
from dataclasses import dataclass, field
from typing import Any

import msgpack

_KEPT_EVENTS = 1000  # through a spell of failed writes


@dataclass
class Batch:
    """Filled by the service's thread, then handed whole to the writer's."""

    # By rig and packed header: the time and body of each message. Text in place of a body is a control op.
    samples: dict[tuple[str, bytes], list[tuple[float, bytes | str]]] = field(default_factory=dict)
    models: list[tuple[str, float, str, str, bytes]] = field(default_factory=list)
    events: list[tuple[str, float, bytes]] = field(default_factory=list)
    set_aside: dict[str, str] = field(default_factory=dict)  # the cause, by rig
    checkpoints: dict[str, dict[str, Any]] = field(default_factory=dict)
    size: int = 0  # bytes of samples, models and events
    dropped: int = 0  # messages for which there was no room

    def write(self, database: sqlite3.Connection) -> None:
        """Write all of it or none."""
        blocks = [
            (rig, messages[0][0], messages[-1][0], header, msgpack.packb(messages))
            for (rig, header), messages in self.samples.items()
        ]
        states = [(rig, msgpack.packb(state)) for rig, state in self.checkpoints.items()]
        with database:
            database.executemany("INSERT INTO samples VALUES (NULL, ?, ?, ?, ?, ?)", blocks)
            database.executemany("INSERT INTO models VALUES (NULL, ?, ?, ?, ?, ?)", self.models)
            database.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?)", self.events)
            for rig, cause in self.set_aside.items():
                database.execute("INSERT INTO set_aside SELECT *, ? FROM checkpoints WHERE rig = ?", [cause, rig])
                database.execute("DELETE FROM checkpoints WHERE rig = ?", [rig])
            database.executemany(
                "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)",
                [(rig, time.time(), zlib.crc32(state), state) for rig, state in states],
            )

    def inherit(self, failed: "Batch") -> None:
        """Take over the small and precious parts of a batch that could not be written, and count the rest."""
        self.events = (failed.events + self.events)[-_KEPT_EVENTS:]
        earlier = {rig: state for rig, state in failed.checkpoints.items() if rig not in self.set_aside}
        self.checkpoints = earlier | self.checkpoints
        self.set_aside = failed.set_aside | self.set_aside
        self.dropped += failed.dropped + len(failed.models) + sum(map(len, failed.samples.values()))
