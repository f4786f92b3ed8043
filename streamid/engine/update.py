"""What the engine hands to whoever publishes for it."""

from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["model", "gain", "metrics", "residuals", "event"]


@dataclass(frozen=True, slots=True)
class Update:
    """One message about one rig.

    Attributes
    ----------
    kind : {"model", "gain", "metrics", "residuals", "event"}
        The first part of its topic.
    body : dict
        Its fields as docs/protocol.md lists them, in plain Python types, less `v`, `service`, `wall` and `rig`.
        The engine may share it with later updates, so copy it before changing it.
    """

    kind: Kind
    body: dict[str, Any]

    def topic(self, rig: str) -> str:
        """The topic on which a service publishes this update for `rig`."""
        return f"model/{rig}/{self.body['estimator']}/" if self.kind == "model" else f"{self.kind}/{rig}/"
