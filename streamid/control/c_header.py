"""A model and a controller that is certified on it, as one C header."""

import sys
from os import PathLike
from pathlib import Path
from typing import Any

from streamid.control.certificate import Certificate, certify
from streamid.control.controller import controller_matrices
from streamid.control.uncertainty import BEYOND
from streamid.errors import ConfigError, DataError
from streamid.formats.model_files import disk, encode
from streamid.model import Model


def save_header(path: str | PathLike[str], model: Model, controller: Any) -> Certificate:
    """Write what ``model.save("model.h")`` does, and a controller for the C library to run.

    `controller` is a design from `lqg`, or anything else that `certify` takes.

    Raises
    ------
    DataError
        If it cannot be certified on this model. Nothing is written then.
    """
    if Path(path).suffix.lower() != ".h":
        raise ConfigError(f"{path} is no name for a C header; end it in .h")
    certificate = certificate_of(model, controller)
    law = dict(zip("ABCD", controller_matrices(controller, model), strict=True))
    margin = min(certificate.margin, sys.float_info.max)  # C has no literal for infinity
    disk.write_whole(path, encode(model.to_dict() | {"law": law | {"margin": margin}}, "h"))
    return certificate


def certificate_of(model: Model, controller: Any) -> Certificate:
    """A certificate that is safe, or an error that says why there is none. A design keeps its own assumption."""
    certificate = certify(model, controller, beyond=getattr(controller, "beyond", BEYOND))
    if not certificate.safe:
        raise DataError(f"the controller is {certificate.detail}")
    return certificate
