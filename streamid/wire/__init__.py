"""The protocol as pure functions: bytes to messages and back, with no sockets."""

from streamid.wire.codec import MAX_BYTES, VERSION, decode, describe, encode, number, texts
from streamid.wire.samples import (
    SAMPLES_PREFIX,
    Samples,
    count_rows,
    decode_samples,
    encode_samples,
    rig_of,
    samples_topic,
)

HEARTBEAT_TOPIC = "heartbeat/"
SILENCE = 3.0  # seconds after which a service counts as gone: three heartbeats missed

__all__ = [
    "HEARTBEAT_TOPIC",
    "MAX_BYTES",
    "SAMPLES_PREFIX",
    "SILENCE",
    "VERSION",
    "Samples",
    "count_rows",
    "decode",
    "decode_samples",
    "describe",
    "encode",
    "encode_samples",
    "number",
    "rig_of",
    "samples_topic",
    "texts",
]
