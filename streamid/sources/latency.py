"""Lines up what a card plays with what it records.

A card's round trip is tens to hundreds of milliseconds, more than a model's delay can be. Its driver knows it only
roughly, and it is another after each dropout. So it is measured, from the response itself.
"""

import numpy as np
from scipy import linalg, signal

from streamid.arrays import Array
from streamid.sources.decimation import Decimator

_WHITENING_LAGS = 32
_LEAD = 12  # rows of the stream left between an input and its response, so that the response cannot come first
_STANDS_OUT = 8.0  # standard deviations of a correlation by chance
_COMPARED = 64  # lags either side of the onset by which a new round trip is matched to the first
_LEAST_ROWS, _MOST_ROWS = 1024, 2**17  # of the stream, in which to look
_LOOK_SECONDS, _MOST_SECONDS = 0.5, 10.0


class RoundTrip:
    """Delays the played channels, at the card's rate, so that the rig has the same short delay after every restart."""

    def __init__(self, factor: int, dt: float) -> None:
        self._factor = factor
        self._look_every = factor * max(round(_LOOK_SECONDS / dt), _LEAST_ROWS // 2)
        self._most = factor * int(np.clip(_MOST_SECONDS / dt, 4 * _LEAST_ROWS, _MOST_ROWS))
        self._filters: list[Array] = []
        self._first: Array | None = None  # the correlations about the onset, as first found
        self.restart()

    def restart(self) -> None:
        """The card has been opened again."""
        self._played: list[Array] = []
        self._recorded: list[Array] = []
        self._unsearched = 0
        self.lag: int | None = None  # rows at the card's rate
        self.is_overdue = False

    def take(self, recorded: Array, played: Array) -> Array:
        """Rows of recorded and then played channels; none until the round trip is known."""
        nothing = np.hstack([recorded[:0], played[:0]])
        self._recorded.append(recorded)
        self._played.append(played)
        self._unsearched += len(recorded)
        if self.lag is None and self._unsearched < self._look_every:
            return nothing
        recorded, played, self._unsearched = np.concatenate(self._recorded), np.concatenate(self._played), 0
        if self.lag is None:
            recorded, played = recorded[-self._most :], played[-self._most :]
            if (lag := self._find(recorded, played)) is None:
                self._recorded, self._played = [recorded], [played]
                self.is_overdue = len(recorded) == self._most
                return nothing
            # An input that is to be advanced has not been played yet, so the outputs wait instead.
            self.lag, recorded, played = lag, recorded[max(lag, 0) :], played[max(-lag, 0) :]
        count = min(len(recorded), len(played))
        self._recorded, self._played = [recorded[count:]], [played[count:]]
        return np.hstack([recorded[:count], played[:count]])

    def _find(self, recorded: Array, played: Array) -> int | None:
        both = np.nan_to_num(np.hstack([recorded, played]))
        both = Decimator(self._factor, both.shape[1]).take(both - both.mean(axis=0))
        if len(both) < _LEAST_ROWS:
            return None
        # What a channel's past does not predict answers an input at once, however long the structure rings.
        filters = self._filters or [_whitening(channel) for channel in both.T]
        news = np.array(
            [signal.lfilter(taps, 1, each)[len(taps) :] for taps, each in zip(filters, both.T, strict=True)]
        )
        news /= news.std(axis=1, keepdims=True).clip(1e-30)
        correlations = _correlations(news, recorded.shape[1])
        # Each lag is held against its own scatter, since a ramp or a knock puts all the power into a few of them.
        scatter = np.sqrt(_correlations(news**2, recorded.shape[1]).clip(1e-3))
        searched = abs(correlations / scatter)[:, : news.shape[1] // 2]
        strength = np.max(searched / (np.median(searched, axis=1, keepdims=True) / 0.6745).clip(1), axis=0)
        if strength.max() < _STANDS_OUT:
            return None
        onset = int(np.argmax(strength >= max(_STANDS_OUT, strength.max() / 2)))
        about = correlations.take(np.arange(onset - _COMPARED, onset + _COMPARED), axis=1, mode="wrap")
        if self._first is None:
            self._first, self._filters = about, filters
        return (onset - _LEAD) * self._factor + self._shift(about, self._first)

    def _shift(self, about: Array, first: Array) -> int:
        """By how many rows at the card's rate the correlations `about` come after the `first`."""
        size = 4 * _COMPARED
        cross = np.sum(np.fft.rfft(about, size) * np.fft.rfft(first, size).conj(), axis=0)
        fine = size * self._factor
        return (int(np.fft.irfft(cross, fine).argmax()) + fine // 2) % fine - fine // 2


def _correlations(channels: Array, recorded: int) -> Array:
    """A row for each pair of a recorded and a played channel, by the lag of the first; negative lags come last."""
    size = 2 * channels.shape[1]
    y, u = np.split(np.fft.rfft(channels, size), [recorded])
    return np.fft.irfft(y[:, None] * u.conj(), size).reshape(-1, size)


def _whitening(channel: Array) -> Array:
    """The taps that take from a channel what its own past predicts (Yule-Walker)."""
    tapered = channel * np.hanning(len(channel))
    lagged = np.array([tapered[lag:] @ tapered[: len(tapered) - lag] for lag in range(_WHITENING_LAGS + 1)])
    lagged[0] = (
        lagged[0] * (1 + 1e-6) + 1e-30
    )  # the floor keeps an empty band from being raised to the level of the rest
    return np.asarray(np.r_[1, -linalg.solve_toeplitz(lagged[:-1], lagged[1:])])
