"""Who a program is, and whom it talks to."""

import os
from copy import copy
from pathlib import Path

import zmq

from streamid.addresses import is_local_endpoint
from streamid.errors import ConfigError
from streamid.io.authenticator import guard
from streamid.io.keys import public_files, read_pair, read_public


class Security:
    """The CURVE keys of a rig, a controller or a service. With none, sockets are plain and bind only on loopback.

    The service is the CURVE server on every connection, whichever side binds.

    Parameters
    ----------
    key : path, optional
        This program's own ``.key_secret`` file, from ``streamid keys``. It needs one of the next two.
    service_key : path, optional
        For a rig or a controller: the ``.key`` file of the only service that it will talk to.
    allowed_keys : path, optional
        For a service: a directory with the ``.key`` file of everyone who may connect.
    insecure : bool, optional
        Allow binding beyond loopback without keys.

    Raises
    ------
    ConfigError
        If a key is missing or damaged, other users can open the secret one, or `allowed_keys` holds none.

    Examples
    --------
    >>> security = streamid.Security("beam.key_secret", service_key="service.key")
    >>> rig = streamid.Publisher("beam", dt=0.004, security=security)
    """

    def __init__(
        self,
        key: str | Path | None = None,
        *,
        service_key: str | Path | None = None,
        allowed_keys: str | Path | None = None,
        insecure: bool = False,
    ) -> None:
        if not isinstance(insecure, bool):
            raise ConfigError(f"insecure is {insecure!r}; give True or False")
        if key is None and (service_key, allowed_keys) != (None, None):
            raise ConfigError("this program's own key is missing; give its .key_secret file as key (--key)")
        if key is not None and (service_key is None) == (allowed_keys is None):
            raise ConfigError(
                "a key needs exactly one of service_key (--service-key), for a rig or a client, "
                "and allowed_keys (--allowed-keys), for a service"
            )
        self._insecure = insecure
        self._pair = None if key is None else read_pair(_path(key, "key"))
        self._service = None if service_key is None else read_public(_path(service_key, "service_key"))
        self._allowed = None if allowed_keys is None else _path(allowed_keys, "allowed_keys").absolute()
        if self._allowed is not None:
            for file in public_files(self._allowed):
                read_public(file)


def own_client(security: Security) -> Security:
    """The keys with which a service's own process, such as its dashboard, connects to it."""
    client = copy(security)
    if security._pair is not None and security._allowed is not None:
        client._service, client._allowed = security._pair[0], None
    return client


def check_bind(endpoint: str, security: Security | None) -> None:
    """Refuse to open a plain socket to the network, unless that was asked for."""
    if not is_local_endpoint(endpoint) and (security is None or not (security._pair or security._insecure)):
        raise ConfigError(
            f"binding {endpoint} would let anyone on the network in; give keys (see `streamid keys --help`), "
            "bind 127.0.0.1, or accept that with --insecure (in Python, security=Security(insecure=True))"
        )


def secure(socket: zmq.Socket[bytes], security: Security | None) -> None:
    """Give `socket` its keys, before it binds or connects."""
    if security is None:
        return
    if not isinstance(security, Security):
        raise ConfigError("security is not a streamid.Security; give Security(key, service_key=...)")
    if security._pair is None:
        return
    socket.curve_publickey, socket.curve_secretkey = security._pair
    if security._allowed is not None:
        socket.curve_server = True
        guard(socket, security._allowed, security._pair[0])
    else:
        socket.curve_serverkey = security._service


def silence_hint(security: Security | None) -> str:
    """To end an error about a silent service: a refused peer hears nothing either."""
    if security is None or security._pair is None:
        return ". A service that has keys answers only a client with keys"
    return ". Check also that the service key is that service's, and that it allows this key"


def _path(given: object, name: str) -> Path:
    if not isinstance(given, str | Path) or not str(given) or "\0" in str(given):
        raise ConfigError(f"{name} is not a path; give it as text or a pathlib.Path")  # the value may be a secret
    return Path(os.path.expanduser(given))
