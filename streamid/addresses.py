"""Endpoints and rig names. Free of heavy imports, so that the command line can show the defaults."""

import ipaddress
import re

from streamid.errors import ConfigError

DEFAULT_SAMPLES = "tcp://127.0.0.1:5555"
DEFAULT_PUBLISH = "tcp://127.0.0.1:5556"
DEFAULT_CONTROL = "tcp://127.0.0.1:5557"
DEFAULT_DASHBOARD = "127.0.0.1:8050"
TOKEN_VARIABLE = "STREAMID_TOKEN"

ENDPOINT_FORM = "tcp://HOST:PORT with a port from 1 to 65535, or ipc://PATH"
RIG_NAME_FORM = "1 to 64 letters, digits, '_', '-' or '.', not starting with '-' or '.'"

_ENDPOINT = re.compile(r"tcp://[^\s/\0]+:(?:\*|(?P<port>[0-9]{1,5}))|ipc://[^\0]+")
_RIG_NAME = re.compile(r"\w[\w.-]{0,63}")  # safe in a topic, a file name and a command line
_LAST_PORT = 65535  # ZeroMQ would wrap a larger one round in silence


def check_endpoint(endpoint: object, name: str = "the endpoint") -> str:
    """`endpoint`, if it has the form of a ZeroMQ address. `name` is what an error calls it."""
    match = _ENDPOINT.fullmatch(endpoint) if isinstance(endpoint, str) else None
    if match is None or int(match["port"] or 0) > _LAST_PORT:
        raise ConfigError(f"{name} is {endpoint!r}; give {ENDPOINT_FORM}")
    return match.string


def is_loopback(host: str | None) -> bool:
    """Judged by the text alone: whoever owns another name can point it at this machine."""
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def is_local_endpoint(endpoint: str) -> bool:
    """Whether only this machine can reach a socket that is bound to `endpoint`."""
    return endpoint.startswith("ipc://") or is_loopback(endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]"))


def check_rig_name(rig: object) -> str:
    """`rig`, if it can name a rig."""
    if not isinstance(rig, str) or not _RIG_NAME.fullmatch(rig):
        raise ConfigError(f"{rig!r:.80} cannot name a rig; use {RIG_NAME_FORM}")
    return rig


def rig_name_from(text: str) -> str:
    """The name of a rig that is fed from a file, port or topic called `text`."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", text).strip("-_")[:32] or "feed"
