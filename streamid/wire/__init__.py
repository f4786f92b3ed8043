"""The protocol as pure functions: bytes to messages and back, with no sockets."""

from streamid.wire.codec import MAX_BYTES, VERSION, as_text, decode, describe, encode, number, texts, versioned
from streamid.wire.flat import Widths, doubtful_length
from streamid.wire.samples import (
    SAMPLES_PREFIX,
    Samples,
    count_rows,
    decode_samples,
    encode_samples,
    rig_of,
    samples_from,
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
    "Widths",
    "as_text",
    "count_rows",
    "decode",
    "decode_samples",
    "describe",
    "doubtful_length",
    "encode",
    "encode_samples",
    "number",
    "rig_of",
    "samples_from",
    "samples_topic",
    "texts",
    "versioned",
]
