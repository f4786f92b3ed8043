"""A sound card or a USB accelerometer, which may also drive a shaker."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamid import clock
from streamid.arrays import Array
from streamid.client import GainClient
from streamid.config.feed import FeedTable
from streamid.errors import ConfigError, EndpointError
from streamid.sources.address import GainsAt
from streamid.sources.arrivals import POLL_SECONDS, Addressed, Arrival, Heading, Interruption, Remark, Rows, unaddressed
from streamid.sources.card import CardBlock, CardSettings, OpenCard, find_card, sound_library
from streamid.sources.decimation import Decimator
from streamid.sources.exciter import Exciter
from streamid.sources.latency import RoundTrip
from streamid.sources.selection import ColumnChoice, words_in

_USUAL_RATE = 2000  # Hz, at least: it holds most structures' modes, where a card's own rate would swamp the service
_AHEAD_SECONDS = 0.3  # of signal kept ready; it is also how much later the level answers a limit
_CONFIRM_SECONDS = 0.2  # that rows wait while playing: an underflow can be recorded before the driver reports it
_DEAD_SECONDS = 5.0  # without a block, after which the card is opened again
_MOST_REAL_CHANNELS = 16  # a sound server claims more, whatever is behind it
_FULL_SCALE = 32767 / 32768


class AudioSource:
    """Its columns are the recorded channels, as shares of full scale, and then any that it plays."""

    def __init__(self, device: str, settings: FeedTable, rig: str, gains: GainsAt | None) -> None:
        recorder = find_card(device, "input")
        player = find_card(device, "output") if settings.excite else None
        self._drives = [channel - 1 for channel in settings.play] if player else []
        recorded = _recorded_channels(settings, recorder)
        rate, self._factor = _rates(settings, recorder, recorded)
        self._dt = self._factor / rate
        played = 0 if player is None else _played_channels(settings, player)
        self._wanted = CardSettings(recorder["index"], player["index"] if player else None, rate, recorded, played)
        drives = ["drive"] if len(self._drives) == 1 else [f"drive {channel + 1}" for channel in self._drives]
        self._headings = (
            *(Heading(f"channel {at + 1}", role="output" if drives else "") for at in range(recorded)),
            *(Heading(name, role="input") for name in drives),
        )
        self._exciter: Exciter | None = None
        self._round_trip: RoundTrip | None = None
        if player is not None:
            self._prepare_to_play(settings, rig, gains)
        self._card: OpenCard | None = None
        self._heard = 0.0
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def read(self) -> list[Addressed]:
        if self._card is None:
            self._reopen()
            return []
        if blocks := self._card.read(POLL_SECONDS):
            self._heard = clock.now()
            if self._drives:
                self._card.play(self._signal(self._card.ahead))
        elif not self._card.is_running or clock.now() - self._heard > _DEAD_SECONDS:
            self._shut()
            return unaddressed([Interruption("the sound card has stopped; opening it again")])
        return unaddressed(self._take(blocks))

    def finish(self) -> list[Addressed]:
        return []

    def close(self) -> None:
        self._shut()
        if self._exciter is not None:
            self._exciter.close()

    def _prepare_to_play(self, settings: FeedTable, rig: str, gains: GainsAt | None) -> None:
        choice, recorded = ColumnChoice(self._headings, settings), self._wanted.recorded
        sides, drives = choice.sides([]), list(range(recorded, len(self._headings)))
        self._outputs = [column for column in sides.outputs if column < recorded]
        if not self._outputs:
            raise ConfigError("--excite needs a recorded channel among the --outputs, to keep the response in bounds")
        self._output_scale = choice.scale[self._outputs]
        self._exciter = Exciter(settings, self._dt, self._factor, choice.scale[drives], self._output_scale)
        if set(drives) & {*sides.inputs, *sides.outputs, *sides.dither}:
            self._round_trip = RoundTrip(self._factor, self._dt)
        if gains is not None and (sides.inputs, sides.outputs) == (drives, self._outputs):
            self._exciter.follow(GainClient(rig, publish=gains.publish, security=gains.security))

    def _open(self) -> None:
        self._card = OpenCard(self._wanted, self._signal(0))
        self._heard, self._told_silent = clock.now(), False
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._unconfirmed: list[CardBlock] = []
        self._decimator = Decimator(self._factor, len(self._headings))
        if self._round_trip is not None:
            self._round_trip.restart()

    def _shut(self) -> None:
        card, self._card = self._card, None
        if card is not None:
            card.close()

    def _reopen(self) -> None:
        try:
            self._open()
        except EndpointError:
            # PortAudio lists the devices once, so a card that was plugged in again is found only by a new process.
            if clock.now() - self._heard > 2 * _DEAD_SECONDS:
                raise EndpointError("the sound card is gone; plug it in, and start the source again") from None
            time.sleep(10 * POLL_SECONDS)

    def _signal(self, ahead: int) -> Array:
        """The samples for the card's outputs that top up so many rows."""
        rows = math.ceil(_AHEAD_SECONDS / self._dt - ahead / self._factor)
        samples = np.zeros((max(rows, 0) * self._factor, self._wanted.played))
        if self._exciter is not None and rows > 0:
            samples[:, self._drives] = self._exciter.next(rows)
        return samples

    def _take(self, blocks: list[CardBlock]) -> Iterator[Arrival]:
        for block in blocks:
            if block.fault:
                yield Interruption(f"the sound card had an {block.fault}; the samples either side are kept apart")
                self._start_afresh()
                if self._exciter is not None:  # what is in flight has a hole in it, and the round trip has grown
                    self._shut()
                    return
            if self._exciter is not None:
                self._exciter.observe(block.recorded[:, self._outputs] * self._output_scale)
            self._unconfirmed.append(block)
        wait = _CONFIRM_SECONDS * self._wanted.rate if self._drives else 0
        while self._unconfirmed and sum(len(each.recorded) for each in self._unconfirmed[1:]) >= wait:
            yield from self._rows_of(self._unconfirmed.pop(0))

    def _rows_of(self, block: CardBlock) -> Iterator[Arrival]:
        rows = block.recorded
        # The filter would round a clipped peak off, and hide it from the service. Floats beyond 1 are not clipped.
        if (clipped := (abs(rows) >= _FULL_SCALE) & (abs(rows) <= 1)).any():
            rows[clipped] = np.nan
            yield Remark(f"channel {clipped.any(axis=0).argmax() + 1} clips, and is missing there; lower its gain")
        if self._drives:
            played, trip = block.played[:, self._drives], self._round_trip
            rows = np.hstack([rows, played]) if trip is None else trip.take(rows, played)
            if trip is not None and trip.is_overdue and not self._told_silent:
                self._told_silent = True
                yield Remark("nothing that is recorded answers the dither; check the amplifier, the sensor and --play")
        if len(rows := self._decimator.take(rows)):
            yield Rows(rows, self._headings, block.arrived, dt=self._dt)


def _recorded_channels(settings: FeedTable, card: dict[str, Any]) -> int:
    """All of a real card's. Of a sound server's, a pair, which it would mix into one, or as many as are named."""
    most = int(card["max_input_channels"])
    if most <= _MOST_REAL_CHANNELS:
        return most
    words = [*words_in(settings.inputs), *words_in(settings.outputs), *settings.scale]
    numbers = [int(word) for word in words if word.isdecimal()]
    return min(max(2, len(settings.names or ()), *numbers), most)


def _played_channels(settings: FeedTable, card: dict[str, Any]) -> int:
    most = int(card["max_output_channels"])
    if max(settings.play) > most or len(set(settings.play)) < len(settings.play):
        raise ConfigError(f"--play is {settings.play}; give each channel once, from 1 to {most}")
    return max(*settings.play, min(2, most))  # a single channel would be copied to both of a pair


def _rates(settings: FeedTable, card: dict[str, Any], channels: int) -> tuple[float, int]:
    """The rate at which to open the card, and how many of its rows make one of the stream."""
    own, rate = settings.card_rate or float(card["default_samplerate"]), settings.rate
    if rate is None:
        return own, max((each for each in range(1, int(own // _USUAL_RATE) + 1) if own % each == 0), default=1)
    sound = sound_library()
    for tried in [own] if settings.card_rate else [rate, own, 48000.0, 44100.0, 96000.0]:
        if math.isclose(tried / rate, round(tried / rate)):
            try:
                sound.check_input_settings(card["index"], channels, samplerate=tried)
            except sound.PortAudioError:
                continue
            return tried, round(tried / rate)
    raise ConfigError(
        f"the card cannot give {rate:g} Hz; give a --rate that divides a rate that it has, such as {own:g}"
    )
