"""One rig: place its samples, run the estimators, gate their models and decide what to publish."""

from streamid.engine.engine import Engine, warm_up
from streamid.engine.update import Update

__all__ = ["Engine", "Update", "warm_up"]
