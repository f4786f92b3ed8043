"""A board on a serial port, which may be unplugged and plugged in again."""

import os
import re
import time
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

from streamid import clock
from streamid.errors import ConfigError, EndpointError
from streamid.sources.address import extra_library
from streamid.sources.arrivals import POLL_SECONDS, Addressed, Interruption, Remark, StreamDecoder, unaddressed

_RETRY_SECONDS = 0.2
_QUIET_SECONDS = 0.05  # longer than any pause within a row; a USB adapter holds bytes back for 16 ms


class PortSettings(NamedTuple):
    device: str
    baud: int
    bits: str  # data bits, parity and stop bits


def port_settings(rest: str) -> PortSettings:
    """What ``serial://`` + `rest` asks for."""
    device, _, query = rest.partition("?")
    asked = {"baud": "115200", "bits": "8N1"} | dict(parse_qsl(query, keep_blank_values=True))
    baud, bits = asked.pop("baud"), asked.pop("bits").upper()
    if asked or not (device and re.fullmatch(r"[1-9][0-9]{0,7}", baud) and re.fullmatch(r"[5-8][NEOMS][12]", bits)):
        raise ConfigError(
            f"serial://{rest} is no serial port; give serial:///dev/ttyACM0?baud=115200 or serial://COM3?baud=115200, "
            "and add &bits=7E1 or the like if the port is not 8N1"
        )
    extra_library("serial", "serial")
    return PortSettings(unquote(device), int(baud), bits)


class SerialSource:
    def __init__(self, settings: PortSettings, decoder: StreamDecoder) -> None:
        self._settings, self._decoder = settings, decoder
        self._port: Any = None
        self._heard = 0.0
        self._fresh = True  # no byte has come since the port was opened
        try:
            self._open()
        except Exception as error:  # termios.error among them, which Windows lacks
            cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
            raise EndpointError(f"cannot open {settings.device} ({cause}); {_remedy(settings.device)}") from None

    def read(self) -> list[Addressed]:
        if self._port is None:
            return self._reopen()
        try:
            data = self._port.read(self._port.in_waiting or 1)
            data += self._port.read(self._port.in_waiting) if len(data) == 1 else b""
        except OSError:
            self.close()
            return unaddressed([Interruption(f"{self._settings.device} is gone; waiting for it to come back")])
        now = clock.now()
        if data:
            self._heard, self._fresh = now, False
        elif now - self._heard < _QUIET_SECONDS:
            return []
        elif self._fresh:
            self._decoder.begin(aligned=True)
        return unaddressed(self._decoder.take(data, now))

    def finish(self) -> list[Addressed]:
        return unaddressed(self._decoder.finish())

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.close()

    def _open(self) -> None:
        device, baud, (size, parity, stop) = self._settings.device, self._settings.baud, tuple(self._settings.bits)
        serial = extra_library("serial", "serial")
        # Exclusive, since two readers would each get some of the bytes.
        self._port = serial.Serial(device, baud, int(size), parity, int(stop), timeout=POLL_SECONDS, exclusive=True)
        self._heard, self._fresh = clock.now(), True
        self._decoder.begin(aligned=False)

    def _reopen(self) -> list[Addressed]:
        time.sleep(_RETRY_SECONDS)
        try:
            self._open()
        except Exception:
            return []
        return unaddressed([Remark(f"{self._settings.device} is back")])


def _remedy(device: str) -> str:
    if not os.path.exists(device):
        ports = [port.device for port in extra_library("serial.tools.list_ports", "serial").comports()]
        if device not in ports:
            return f"the ports here are {', '.join(ports)}" if ports else "plug the board in: no port is there now"
    elif not os.access(device, os.R_OK | os.W_OK):
        return "join the group that owns it, which is usually dialout"
    return "close any other program that reads it, such as a serial monitor, and check the baud rate"
