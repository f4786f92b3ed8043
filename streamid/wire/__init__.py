"""The protocol as pure functions: bytes to messages and back, with no sockets."""

from streamid.wire.codec import MAX_BYTES, VERSION, decode, describe, encode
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

__all__ = [
    "HEARTBEAT_TOPIC",
    "MAX_BYTES",
    "SAMPLES_PREFIX",
    "VERSION",
    "Samples",
    "count_rows",
    "decode",
    "decode_samples",
    "describe",
    "encode",
    "encode_samples",
    "rig_of",
    "samples_topic",
]
