"""The model that every method returns and every consumer takes."""

from streamid.model.diagnostics import Diagnostics
from streamid.model.mode import Mode
from streamid.model.model import Model

__all__ = ["Diagnostics", "Mode", "Model"]
