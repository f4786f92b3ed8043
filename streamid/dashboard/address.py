"""The dashboard's listening socket."""

import errno
import re
import socket

from streamid.addresses import DEFAULT_DASHBOARD
from streamid.errors import ConfigError, EndpointError

_ADDRESS = re.compile(r"(?:(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<host>[A-Za-z0-9_.-]*)):)?(?P<port>[0-9]{1,5})")


def parse_address(address: str) -> tuple[str, int]:
    """The host and port of ``HOST:PORT``. A port alone is on loopback."""
    match = _ADDRESS.fullmatch(address)
    if match is None or int(match["port"]) > 65535:
        raise ConfigError(f"the dashboard's address is {address!r}; give HOST:PORT, such as {DEFAULT_DASHBOARD}")
    return match["v6"] or match["host"] or "127.0.0.1", int(match["port"])


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        code = getattr(error, "errno", None)
        cause, remedy = {
            errno.EADDRINUSE: ("the port is in use", "choose another port, or 0 for any free one"),
            errno.EACCES: ("the port is reserved", "choose one above 1023"),
        }.get(code or 0, ("that address cannot be opened here", "give one of this machine's addresses"))
        raise EndpointError(f"cannot serve the dashboard on {host}:{port}: {cause}; {remedy}") from None


def connectable(endpoint: str) -> str:
    """Loopback in place of a service's "all interfaces", to which not every system can connect."""
    return endpoint.replace("tcp://0.0.0.0:", "tcp://127.0.0.1:").replace("tcp://[::]:", "tcp://[::1]:")


def page_url(host: str, port: int) -> str:
    name = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{name}:{port}/"
