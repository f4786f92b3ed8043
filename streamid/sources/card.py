"""A sound card's stream, whose callback only hands blocks over."""

import queue
from collections import deque
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from streamid import clock
from streamid.arrays import Array
from streamid.errors import ConfigError, EndpointError
from streamid.sources.address import extra_library

_LATENCY_SECONDS = 0.2  # of the driver's buffer: far more than music needs, and it rides out a busy machine


def sound_library() -> ModuleType:
    try:
        return extra_library("sounddevice", "audio")
    except OSError:
        raise ConfigError("a sound card needs the PortAudio library; on Debian, install libportaudio2") from None


def find_card(word: str, kind: str) -> dict[str, Any]:
    """What PortAudio knows of the ``input`` or ``output`` device with that number or those words in its name."""
    sound = sound_library()
    try:
        card = dict(sound.query_devices(int(word) if word.isdecimal() else word or None, kind))
    except (ValueError, sound.PortAudioError) as error:
        cards = [f"{each['index']} ({each['name']})" for each in sound.query_devices() if each[f"max_{kind}_channels"]]
        how_many = "several" if "Multiple" in str(error) else "no"
        remedy = f"give audio: and a number, from {', '.join(cards)}" if cards else "plug one in"
        raise EndpointError(f"{word or 'default'!r} names {how_many} sound {kind}s; {remedy}") from None
    return card


class CardBlock(NamedTuple):
    """What was recorded, and played meanwhile. After a `fault`, it does not follow on from the last block."""

    recorded: Array
    played: Array
    arrived: float
    fault: str


class CardSettings(NamedTuple):
    recorder: int  # PortAudio's index
    player: int | None
    rate: float
    recorded: int  # channels
    played: int


class OpenCard:
    """Records, and plays `first` and then whatever it is given, which must not run out."""

    def __init__(self, settings: CardSettings, first: Array) -> None:
        sound = sound_library()
        self._blocks: queue.SimpleQueue[CardBlock] = queue.SimpleQueue()
        self._to_play = deque([first])
        self._given, self._taken = len(first), 0  # rows; each has one thread that writes it
        self._called_at: float | None = None
        # No block size is asked for: where PortAudio regroups the driver's blocks, it loses their dropout flags.
        common = {"samplerate": settings.rate, "latency": _LATENCY_SECONDS}
        try:
            if settings.player is None:
                device, channels = settings.recorder, settings.recorded
                self._stream = sound.InputStream(device=device, channels=channels, callback=self._record, **common)
            else:
                devices, both = (settings.recorder, settings.player), (settings.recorded, settings.played)
                self._stream = sound.Stream(device=devices, channels=both, callback=self._record_and_play, **common)
                self._lasts = max(self._stream.latency[1], _LATENCY_SECONDS)
            self._stream.start()
        except sound.PortAudioError as error:
            self.close()
            raise EndpointError(
                f"cannot open the sound card at {settings.rate:g} Hz ({error.args[0]}); "
                "close other programs that use it, or give a --card-rate that it has"
            ) from None

    @property
    def ahead(self) -> int:
        """Rows that wait to be played."""
        return self._given - self._taken

    @property
    def is_running(self) -> bool:
        return bool(self._stream.active)

    def play(self, samples: Array) -> None:
        self._to_play.append(samples)
        self._given += len(samples)

    def read(self, seconds: float) -> list[CardBlock]:
        """The blocks that have come, or the first to come within `seconds`."""
        try:
            return [self._blocks.get(timeout=seconds), *(self._blocks.get() for _ in range(self._blocks.qsize()))]
        except queue.Empty:
            return []

    def close(self) -> None:
        with suppress(AttributeError):  # it never opened
            self._stream.close()

    def _record(self, recorded: Array, rows: int, _times: object, status: Any) -> None:
        self._blocks.put(CardBlock(recorded.astype(np.float64), np.empty((rows, 0)), clock.now(), str(status)))

    def _record_and_play(self, recorded: Array, output: Array, rows: int, _times: object, status: Any) -> None:
        now, fault, filled = clock.now(), str(status), 0
        while filled < rows and self._to_play:
            part, rest = np.split(self._to_play.popleft(), [rows - filled])
            output[filled : filled + len(part)] = part
            filled += len(part)
            if len(rest):
                self._to_play.appendleft(rest)
        output[filled:] = 0
        self._taken += filled
        # Not every driver reports a dropout, but none can have played on for longer than its buffer lasts.
        if filled < rows or now - (self._called_at or now) > self._lasts:
            fault = fault or "output underflow"
        if self._called_at is None and fault == "input underflow":  # the first calls only fill the output's buffer
            recorded, fault = np.zeros_like(recorded), ""
        else:
            self._called_at = now
        self._blocks.put(CardBlock(recorded.astype(np.float64), output.astype(np.float64), now, fault))
