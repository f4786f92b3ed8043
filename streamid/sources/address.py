"""A source's address, and the library that it needs."""

import re
from importlib import import_module
from types import ModuleType
from typing import NamedTuple
from urllib.parse import unquote

from streamid.errors import ConfigError
from streamid.io import Security

STANDARD_INPUT = "-"
FORMS = "serial://DEVICE?baud=N, udp://HOST:PORT, mqtt://HOST:PORT/TOPIC or audio:DEVICE"

_SCHEME = re.compile(r"(?i)(?:(serial|udp|mqtts?|audio):(?://)?|([a-z][a-z0-9+]+)://)(.*)", re.DOTALL)
_HOST_AND_PORT = re.compile(r"(?:\[(?P<six>[0-9a-fA-F:.]+)\]|(?P<host>[\w.*-]*))(?::(?P<port>[0-9]{1,5}))?")


class SourceAddress(NamedTuple):
    """`kind` is the scheme, or STANDARD_INPUT."""

    kind: str
    rest: str


class GainsAt(NamedTuple):
    """Where a source that excites its rig can follow that rig's gain."""

    publish: str
    security: Security | None


def is_address(word: str) -> bool:
    """Whether `word` is meant for a source rather than a file."""
    return _SCHEME.fullmatch(word) is not None


def parse_address(word: str) -> SourceAddress:
    if word == STANDARD_INPUT:
        return SourceAddress(word, "")
    match = _SCHEME.fullmatch(word)
    if match is None or match[1] is None:
        # Only the scheme is shown, since the rest may hold a password.
        raise ConfigError(f"{word.partition('://')[0]!r:.40} is no kind of source; give {FORMS}")
    return SourceAddress(match[1].lower(), match[3])


def host_and_port(text: str, form: str, default_port: int | None = None) -> tuple[str, int]:
    """The two parts of ``HOST:PORT``. Without a host it is loopback."""
    match = _HOST_AND_PORT.fullmatch(f":{text}" if text.isdecimal() else text)
    port = match and (int(match["port"]) if match["port"] else default_port)
    if match is None or not port or port > 65535:
        raise ConfigError(f"{text!r:.80} is not a host and a port from 1 to 65535; give {form}")
    return match["six"] or unquote(match["host"]) or "127.0.0.1", port


def extra_library(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise ConfigError(f"this source needs the extra {extra}; run: pip install 'streamid[{extra}]'") from None
