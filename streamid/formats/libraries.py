"""The optional libraries behind some formats."""

from importlib import import_module
from types import ModuleType

from streamid.errors import DataError


def library(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise DataError(f"reading it needs {module}; run: pip install 'streamid[{extra}]'") from None
