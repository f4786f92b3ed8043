"""Tells ZeroMQ which keys may connect (the ZAP protocol).

pyzmq's authenticator has to be stopped by its owner, and a CURVE server without one admits any key. This one starts
with a context's first server socket and lasts as long as the context.
"""

import logging
import threading
from contextlib import suppress
from pathlib import Path
from weakref import WeakKeyDictionary

import zmq
from zmq.utils import z85

from streamid.errors import ConfigError, EndpointError
from streamid.io.keys import public_files, read_public

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_MOST_REPORTS = 100  # strangers must not be able to fill the log

log = logging.getLogger(__name__)

_guarded: WeakKeyDictionary[object, tuple[Path, bytes]] = WeakKeyDictionary()


def guard(socket: zmq.Socket[bytes], directory: Path, own_key: bytes) -> None:
    """Make a CURVE server admit only `own_key` and the keys that `directory` holds when a peer connects."""
    socket.zap_domain = b"streamid"
    socket.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)  # with no authenticator, refuse everyone
    if _guarded.get(socket.context) == (directory, own_key):
        return
    # Made through a shadow, so that destroying the context does not close it under its thread.
    requests: zmq.Socket[bytes] = zmq.Context.shadow(socket.context.underlying).socket(zmq.REP)
    requests.linger = 0
    try:
        requests.bind(_ZAP_ENDPOINT)
    except zmq.ZMQError:
        requests.close()
        raise EndpointError("this ZeroMQ context has another authenticator; use a context of its own") from None
    doorkeeper = _Doorkeeper(directory, own_key)
    threading.Thread(target=doorkeeper.serve, args=[requests], name="streamid-keys", daemon=True).start()
    _guarded[socket.context] = directory, own_key


class _Doorkeeper:
    def __init__(self, directory: Path, own_key: bytes) -> None:
        self._directory, self._own_key = directory, own_key
        self._reported: set[str] = set()

    def serve(self, requests: zmq.Socket[bytes]) -> None:
        with requests, suppress(zmq.ContextTerminated):
            while True:
                version, number, _, address, _, mechanism, *credentials = requests.recv_multipart()
                admitted = mechanism == b"CURVE" and self._admits(z85.encode(credentials[0]), address)
                requests.send_multipart([version, number, b"200" if admitted else b"400", b"", b"", b""])

    def _admits(self, key: bytes, address: bytes) -> bool:
        if key == self._own_key:
            return True
        try:
            if any(self._holds(file, key) for file in public_files(self._directory)):
                return True
        except ConfigError as error:
            self._report(str(error))
        peer = address.decode(errors="replace") or "this machine"
        self._report(f"refused the key {key.decode()} from {peer}; to allow it, copy its file to {self._directory}")
        return False

    def _holds(self, file: Path, key: bytes) -> bool:
        try:
            return read_public(file) == key
        except ConfigError as error:  # one bad file must not lock the others out
            self._report(str(error))
            return False

    def _report(self, words: str) -> None:
        if words not in self._reported and len(self._reported) < _MOST_REPORTS:
            self._reported.add(words)
            log.warning("%s", words)
