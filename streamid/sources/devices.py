"""From a source's settings to the open source."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

from streamid.addresses import rig_name_from
from streamid.config.feed import FeedTable
from streamid.errors import ConfigError
from streamid.formats.readers import checked
from streamid.formats.recording import Hints
from streamid.sources.address import STANDARD_INPUT, GainsAt, parse_address
from streamid.sources.arrivals import LiveSource, StreamDecoder
from streamid.sources.card import sound_library
from streamid.sources.mqtt import MqttSource, subscription
from streamid.sources.packed import PackedFrames, Packing, sync_bytes
from streamid.sources.pipe import PipeSource
from streamid.sources.serial_port import SerialSource, port_settings
from streamid.sources.text import TextRows
from streamid.sources.udp import UdpSource, local_address

_PACKETS, _BYTES = ("udp", "mqtt", "mqtts"), ("serial", STANDARD_INPUT)
_KINDS_WITH = {
    ("counter", "time", "time_unit", "decimal", "encoding", "packed", "byte_order"): (*_PACKETS, *_BYTES),
    ("sync",): _BYTES,
    ("header", "by_column"): _PACKETS,
    ("password_env",): ("mqtt", "mqtts"),
    ("ca", "certificate"): ("mqtts",),
    ("card_rate", "excite", "play", "band", "response_limit"): ("audio",),
}
_NEEDS = dict.fromkeys(("byte_order", "sync"), "packed") | dict.fromkeys(("play", "band", "response_limit"), "excite")


class SourcePlan(NamedTuple):
    """A source whose settings are sound, and which is yet to be opened."""

    open: Callable[[], LiveSource]
    rig: str  # its rig's name, or the start of its rigs' names
    paced: bool = True


def plan_source(
    settings: FeedTable, rig: str | None, *, insecure: bool = False, gains: GainsAt | None = None
) -> SourcePlan:
    """Check all that can be without touching the device, and raise a ConfigError for a mistake or a missing extra."""
    address = parse_address(settings.source)
    _check_options(settings, address.kind)
    if address.kind == "udp":
        local = local_address(address.rest, insecure=insecure)
        return SourcePlan(partial(UdpSource, local, settings), rig or f"udp-{local[1]}")
    if address.kind == "serial":
        port = port_settings(address.rest)
        if settings.packed and not settings.sync:
            raise ConfigError("nothing shows where a packed row begins; send some bytes before each, and give --sync")
        name = rig_name_from(PurePath(port.device).name)
        return SourcePlan(partial(SerialSource, port, _decoder(settings)), rig or name)
    if address.kind == "audio":
        from streamid.sources.audio import AudioSource  # with scipy, which the others do without

        sound_library()
        return SourcePlan(partial(AudioSource, address.rest, settings, rig or "audio", gains), rig or "audio")
    if address.kind == STANDARD_INPUT:
        return SourcePlan(partial(PipeSource, sys.stdin.fileno(), _decoder(settings)), rig or "feed", paced=False)
    wanted = subscription(address)
    name = "" if wanted.has_wildcard else rig_name_from(wanted.topic.rpartition("/")[2])
    return SourcePlan(partial(MqttSource, wanted, settings), rig or name)


def _check_options(settings: FeedTable, kind: str) -> None:
    given = settings.model_fields_set
    for keys, kinds in _KINDS_WITH.items():
        if kind not in kinds and (idle := [key for key in keys if key in given]):
            takers = ", ".join("standard input" if each == STANDARD_INPUT else each for each in kinds)
            raise ConfigError(f"{_option(idle[0])} is only for {takers}; leave it out")
    for key, needed in _NEEDS.items():
        if key in given and needed not in given:
            raise ConfigError(f"{_option(key)} does nothing without {_option(needed)}; give both, or neither")
    checked(Hints(settings.rate, None, settings.time_unit, settings.decimal, settings.encoding))
    if settings.packed is not None:
        Packing(settings.packed, settings.byte_order)


def _decoder(settings: FeedTable) -> StreamDecoder:
    if settings.packed is None:
        return TextRows(settings.decimal, settings.encoding)
    sync = b"" if settings.sync is None else sync_bytes(settings.sync)
    return PackedFrames(Packing(settings.packed, settings.byte_order), sync)


def _option(key: str) -> str:
    return "--" + key.replace("_", "-")
