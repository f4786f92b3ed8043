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
    """What was recorded and played in one callback. After a `fault`, it does not follow on from the last."""

    recorded: Array
    played: Array | None
    arrived: float
    fault: str


class CardSettings(NamedTuple):
    recorder: int  # PortAudio's index
    player: int | None
    rate: float
    recorded: int  # channels
    played: int
    block: int  # rows


class OpenCard:
    """Records into `blocks`, and plays the blocks in `to_play`, which must not run dry."""

    def __init__(self, settings: CardSettings, to_play: list[Array]) -> None:
        sound = sound_library()
        self.blocks: queue.SimpleQueue[CardBlock] = queue.SimpleQueue()
        self.to_play = deque(to_play)
        self._started = False
        common = {"samplerate": settings.rate, "blocksize": settings.block, "latency": _LATENCY_SECONDS}
        try:
            if settings.player is None:
                device, channels = settings.recorder, settings.recorded
                self._stream = sound.InputStream(device=device, channels=channels, callback=self._record, **common)
            else:
                devices, both = (settings.recorder, settings.player), (settings.recorded, settings.played)
                self._stream = sound.Stream(device=devices, channels=both, callback=self._record_and_play, **common)
            self._stream.start()
        except sound.PortAudioError as error:
            self.close()
            raise EndpointError(
                f"cannot open the sound card at {settings.rate:g} Hz ({error.args[0]}); "
                "close other programs that use it, or give a --card-rate that it has"
            ) from None

    def close(self) -> None:
        with suppress(AttributeError):  # it never opened
            self._stream.close()

    def _record(self, recorded: Array, _rows: int, _times: object, status: Any) -> None:
        self.blocks.put(CardBlock(recorded.copy(), None, clock.now(), str(status)))

    def _record_and_play(self, recorded: Array, output: Array, _rows: int, _times: object, status: Any) -> None:
        played, fault = (self.to_play.popleft(), str(status)) if self.to_play else (None, "output underflow")
        output[:] = 0 if played is None else played
        # The first callbacks only fill the output's buffer, and have nothing recorded yet.
        if not self._started and fault == "input underflow":
            recorded, fault = np.zeros_like(recorded), ""
        else:
            self._started = True
        self.blocks.put(CardBlock(recorded.copy(), played, clock.now(), fault))
