"""Excitations and noises, each about 1 in size. Frequencies are in cycles per sample, and times in samples."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import signal

from streamid.arrays import Array

Shape = tuple[int, int]
Signal = Callable[[Generator, Shape], Array]
"""Gives samples x channels, new with each generator."""


def white(random: Generator, shape: Shape) -> Array:
    return random.standard_normal(shape)


def binary(random: Generator, shape: Shape) -> Array:
    return random.choice([-1.0, 1.0], shape)


def pink(random: Generator, shape: Shape) -> Array:
    cycles = np.maximum(np.fft.rfftfreq(shape[0]), 1e-3)[:, None]  # a generator's slope ends somewhere
    return _unit(np.fft.irfft(np.fft.rfft(white(random, shape), axis=0) / np.sqrt(cycles), shape[0], axis=0))


def wander(random: Generator, shape: Shape) -> Array:
    """A sensor's drift: a random walk, smoothed by the sensor's own warmth."""
    return _unit(signal.lfilter([1], [1, -0.98], white(random, shape).cumsum(axis=0), axis=0))


def student(freedom: float) -> Signal:
    return lambda random, shape: random.standard_t(freedom, shape) * math.sqrt(1 - 2 / freedom)


def band_limited(low: float, high: float, order: int = 8) -> Signal:
    edges, kind = ([low, high], "bandpass") if low else (high, "lowpass")
    sections = signal.butter(order, edges, kind, fs=1.0, output="sos")
    return lambda random, shape: _unit(signal.sosfilt(sections, white(random, shape), axis=0))


def multisine(period: int, high: float, spacing: int) -> Signal:
    """Every `spacing`-th line up to `high`, dealt out among the channels so that they can be told apart."""

    def draw(random: Generator, shape: Shape) -> Array:
        lines = np.arange(1, round(high * period), spacing)
        spectrum = np.zeros((period // 2 + 1, shape[1]), complex)
        spectrum[lines, np.arange(len(lines)) % shape[1]] = np.exp(1j * math.tau * random.random(len(lines)))
        return _unit(np.fft.irfft(spectrum, axis=0))[np.arange(shape[0]) % period]

    return draw


def sweep(period: int, low: float, high: float, *, logarithmic: bool) -> Signal:
    cycles = (np.geomspace if logarithmic else np.linspace)(low, high, period)

    def draw(random: Generator, shape: Shape) -> Array:
        once = math.sqrt(2) * np.sin(math.tau * (cycles.cumsum()[:, None] + random.random(shape[1])))
        return np.asarray((once * signal.windows.tukey(period, 0.02)[:, None])[np.arange(shape[0]) % period])

    return draw


def bursts(period: int, duty: float) -> Signal:
    return lambda random, shape: white(random, shape) * (np.arange(shape[0]) % period < duty * period)[:, None]


def blows(interval: int, width: int) -> Signal:
    """Half sines, by a hand that keeps neither time nor strength."""
    pulse = np.sin(math.pi * np.arange(1, width + 1) / (width + 1))

    def draw(random: Generator, shape: Shape) -> Array:
        times = 50 + np.r_[0, (interval * random.uniform(0.7, 1.3, 2 * shape[0] // interval)).astype(int).cumsum()]
        hits, times = np.zeros(shape), times[times < shape[0]]
        hits[times] = random.uniform(0.5, 1.5, (len(times), shape[1]))
        return np.asarray(signal.lfilter(pulse, [1], hits, axis=0))

    return draw


def prbs(bits: int, hold: int) -> Signal:
    """One maximum-length sequence, with the channels spread evenly along it."""
    sequence = 2.0 * signal.max_len_seq(bits)[0] - 1

    def draw(random: Generator, shape: Shape) -> Array:
        starts = random.integers(len(sequence)) + np.arange(shape[1]) * len(sequence) // shape[1]
        return np.asarray(sequence[(np.arange(shape[0])[:, None] // hold + starts) % len(sequence)])

    return draw


def steps(dwell: int) -> Signal:
    """Levels between -1 and 1, each kept for about `dwell`."""

    def draw(random: Generator, shape: Shape) -> Array:
        count = 2 * shape[0] // dwell + 2
        lengths = (dwell * random.uniform(0.6, 1.4, (shape[1], count))).astype(int)
        lengths[:, 0] = np.minimum(lengths[:, 0], shape[0] // 2)  # even a short record has a step
        return np.column_stack([np.repeat(random.uniform(-1, 1, count), each)[: shape[0]] for each in lengths])

    return draw


def swell(period: float) -> Signal:
    return lambda random, shape: np.sin(math.tau * (np.arange(shape[0])[:, None] / period + random.random(shape[1])))


def modulated(level: Signal, ratio: float) -> Signal:
    """White noise whose size changes by `ratio` as `level` goes from -1 to 1, on all channels together."""
    return lambda random, shape: white(random, shape) * ratio ** (level(random, (shape[0], 1)) / 2)


def hum(cycles: float) -> Signal:
    """The mains and its overtones, as far as the anti-alias filter passes them."""

    def draw(random: Generator, shape: Shape) -> Array:
        turns = cycles * np.arange(shape[0])[:, None]
        orders = [order for order in (1, 2, 3, 5, 7) if order * cycles < 0.45]
        tones = [np.sin(math.tau * (order * turns + random.random(shape[1]))) / order for order in orders]
        return _unit(np.sum(tones, axis=0))

    return draw


def _unit(rows: Array) -> Array:
    return np.asarray(rows / rows.std(axis=0))
