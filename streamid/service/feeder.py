"""Between a rig's queue and the rig: long batches go in slices, and what was dropped shows as a gap."""

from streamid import wire
from streamid.errors import MessageError
from streamid.ingest.opening import Opening, Ruling
from streamid.service.rig import HostedRig

SLICE_ROWS = 1000  # what a Publisher sends at most, so that its messages are never cut
CAUGHT_UP_SECONDS = 1.0
CALM_SECONDS = 2.0  # without dropped or late samples, after which an overload is over
OPENING_SECONDS = 1.0  # that a doubtful first message waits for the next, beyond the time that its rows would take


class Feeder:
    """Hands one rig its messages. Slices are messages too, so a recording holds just what the engine took."""

    def __init__(self, rig: HostedRig, now: float) -> None:
        self.rig = rig
        self._rest: wire.Samples | None = None  # of a long message
        self.unpacked = 0  # the bytes that keeping it takes
        self._skipped: dict[bool, int] = {}  # rows dropped since the last message, by whether it has outputs
        self._openings: dict[bool, Opening[bytes]] = {False: Opening(), True: Opening()}  # likewise
        self._dt = 0.0  # as the opening messages give it
        self._heard = self._behind = False
        self._heard_at = now
        self._behind_at: float | None = None

    @property
    def busy(self) -> bool:
        return self._rest is not None or self.rig.busy

    @property
    def has_gain(self) -> bool:
        return self.rig.has_gain

    def idle_for(self, now: float) -> float:
        """Seconds since the last message."""
        return 0.0 if self._heard else now - self._heard_at

    def count_rows(self, body: bytes) -> tuple[int, int]:
        """The rows of `u` and of `y` in a message of this rig."""
        return wire.count_rows(body, self.rig.widths)

    def take(self, frames: list[bytes]) -> None:
        self._heard = True
        if len(frames) != 2:
            self.rig.take(frames)
        elif None in self.rig.widths:
            self._open_with(frames[1])
        else:
            self._hand_over(frames[1])

    def go_on(self) -> None:
        """Do the next small part of what is left of the last message."""
        if self.rig.busy:
            self._heard = True
            self.rig.go_on()
        elif self._rest is not None:
            self._heard = True
            self._hand_over_slice(self._rest)

    def drop_unpacked(self) -> None:
        """Give up the slices that have not been begun."""
        rest, self._rest, self.unpacked = self._rest, None, 0
        if rest is not None:
            self.fall_behind(*((rest.rows, 0) if rest.y is None else (0, rest.rows)))

    def fall_behind(self, u_rows: int = 0, y_rows: int = 0) -> None:
        """Note that the rig is late, and how many rows were dropped: of inputs alone, and with outputs."""
        for has_outputs, rows in ((False, u_rows), (True, y_rows)):
            if rows:
                self._skipped[has_outputs] = self._skipped.get(has_outputs, 0) + rows
        self._behind = True
        self.rig.begin_overload(dropped=u_rows + y_rows)

    def tick(self, now: float, lag: float = 0.0) -> None:
        """An overload lasts for as long as messages wait with much of a `lag`."""
        if self._heard:
            self._heard, self._heard_at = False, now
        if self._behind or (self._behind_at is not None and lag > CAUGHT_UP_SECONDS):
            self._behind, self._behind_at = False, now
        elif self._behind_at is not None and now - self._behind_at >= CALM_SECONDS:
            self._behind_at = None
            self.rig.end_overload()
        for opening in self._openings.values():
            if opening.rows_at_stake and now - self._heard_at > OPENING_SECONDS + opening.rows_at_stake * self._dt:
                self._follow(opening.release())
        self.rig.tick(now)

    def _open_with(self, body: bytes) -> None:
        """Take a message of a rig whose channels are not all known."""
        try:
            fields = wire.decode(body)
        except MessageError as error:
            self.rig.refuse(str(error))
            return
        self._dt, seq = max(wire.number(fields.get("dt")) or 0.0, 0.0), wire.number(fields.get("seq"))
        opening = self._openings[bool(fields.get("y"))]
        self._follow(opening.take(body, wire.doubtful_length(fields, self.rig.widths), seq))

    def _follow(self, rulings: list[Ruling[bytes]]) -> None:
        for body, refusal in rulings:
            if refusal is None:
                self._hand_over(body)
            else:
                self.rig.refuse(refusal)

    def _hand_over(self, body: bytes) -> None:
        if not (self._skipped or (len(body) > 2 * SLICE_ROWS and max(self.count_rows(body)) > SLICE_ROWS)):
            self.rig.take([b"", body])
            return
        try:
            samples = self._placed(wire.decode_samples(body, self.rig.widths))
        except MessageError as error:
            self.rig.refuse(str(error))
            return
        self.unpacked = sum(table.nbytes for table in (samples.u, samples.y, samples.dither) if table is not None)
        self._hand_over_slice(samples)

    def _hand_over_slice(self, samples: wire.Samples) -> None:
        """If a slice is refused, so is the rest of its message."""
        first, self._rest = _first_slice(samples, samples.dt or self.rig.dt)
        if not self.rig.take([b"", wire.encode_samples(first)]) or self._rest is None:
            self._rest, self.unpacked = None, 0

    def _placed(self, samples: wire.Samples) -> wire.Samples:
        """Without a `seq` the rows would be taken to follow on from those before the drop."""
        has_outputs = samples.y is not None
        skipped = self._skipped.pop(has_outputs, 0)
        if skipped and samples.seq is None and has_outputs in self.rig.next_seq:
            return samples._replace(seq=self.rig.next_seq[has_outputs] + skipped)
        return samples


def _first_slice(samples: wire.Samples, dt: float | None) -> tuple[wire.Samples, wire.Samples | None]:
    """One of as many equal parts as are needed, and the rest if there is any."""
    rows = samples.rows // -(-samples.rows // SLICE_ROWS)
    if rows == samples.rows:
        return samples, None
    seq, t = samples.seq, samples.t
    rest = _part(samples, slice(rows, None))._replace(
        seq=None if seq is None else seq + rows, t=None if t is None else t + rows * (dt or 0)
    )
    return _part(samples, slice(rows)), rest


def _part(samples: wire.Samples, rows: slice) -> wire.Samples:
    u, y, dither = (None if table is None else table[rows] for table in (samples.u, samples.y, samples.dither))
    return samples._replace(u=u, y=y, dither=dither)
