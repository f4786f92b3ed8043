"""Live system identification: state-space models and Kalman gains from streaming samples.

The names in ``__all__`` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamid.client import Follower, Gain, GainClient, Observer, Publisher
    from streamid.control import Certificate, Design, Dither, certify, lqg
    from streamid.control.c_header import save_header
    from streamid.engine import Engine, Update
    from streamid.errors import StreamidError
    from streamid.estimation.identify import identify
    from streamid.estimation.papers.mme import mme
    from streamid.estimation.papers.residual_gain import kalman_gain
    from streamid.estimation.papers.time_varying import identify_varying
    from streamid.io import Security
    from streamid.model import Diagnostics, Mode, Model
    from streamid.model.structure import Structure
    from streamid.model.varying import VaryingModel

__all__ = [
    "Certificate",
    "Design",
    "Diagnostics",
    "Dither",
    "Engine",
    "Follower",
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
    "certify",
    "identify",
    "identify_varying",
    "kalman_gain",
    "lqg",
    "mme",
    "save_header",
]

# Loaded on first use, so that `streamid --help` and a rig's script do not wait for numba and scipy.
_HOMES = {
    "Certificate": "control",
    "Design": "control",
    "Diagnostics": "model",
    "Dither": "control",
    "Engine": "engine",
    "Follower": "client",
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
    "certify": "control",
    "identify": "estimation.identify",
    "identify_varying": "estimation.papers.time_varying",
    "kalman_gain": "estimation.papers.residual_gain",
    "lqg": "control",
    "mme": "estimation.papers.mme",
    "save_header": "control.c_header",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamid' has no attribute {name!r}")
    return getattr(import_module(f"streamid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
