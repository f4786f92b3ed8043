"""Live system identification: state-space models and Kalman gains from streaming samples.

The names in ``__all__`` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamid.client import Gain, GainClient, Observer, Publisher
    from streamid.engine import Engine, Update
    from streamid.errors import StreamidError
    from streamid.identification.api import identify
    from streamid.identification.kalman_gain import kalman_gain
    from streamid.identification.mme import mme
    from streamid.identification.varying import identify_varying
    from streamid.io import Security
    from streamid.model import Diagnostics, Mode, Model
    from streamid.model.structure import Structure
    from streamid.model.varying import VaryingModel

__all__ = [
    "Diagnostics",
    "Engine",
    "Gain",
    "GainClient",
    "Mode",
    "Model",
    "Observer",
    "Publisher",
    "Security",
    "StreamidError",
    "Structure",
    "Update",
    "VaryingModel",
    "identify",
    "identify_varying",
    "kalman_gain",
    "mme",
]

# Loaded on first use, so that `streamid --help` and a rig's script do not wait for numba and scipy.
_HOMES = {
    "Diagnostics": "model",
    "Engine": "engine",
    "Gain": "client",
    "GainClient": "client",
    "Mode": "model",
    "Model": "model",
    "Observer": "client",
    "Publisher": "client",
    "Security": "io",
    "StreamidError": "errors",
    "Structure": "model.structure",
    "Update": "engine",
    "VaryingModel": "model.varying",
    "identify": "identification.api",
    "identify_varying": "identification.varying",
    "kalman_gain": "identification.kalman_gain",
    "mme": "identification.mme",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamid' has no attribute {name!r}")
    return getattr(import_module(f"streamid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
