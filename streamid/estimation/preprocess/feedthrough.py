"""Whose is the part of ``y[k]`` that goes with ``u[k]``: the plant's direct term, or a controller's answer.

The two are the same thing in the samples, and least squares blends the plant with the inverse of its controller. So a
direct term that matters is believed only on evidence that no control loop would give.
"""

from typing import Literal

import numpy as np
from scipy import special

from streamid.arrays import Array, ComplexArray
from streamid.estimation.gate.excitation import answered_share
from streamid.estimation.gram import lagged_factor
from streamid.estimation.modes import SHARP
from streamid.estimation.noise.order import plant_of, quick_search
from streamid.estimation.okid import ObserverRegression, affordable_horizon
from streamid.estimation.preprocess.dataset import condensed
from streamid.estimation.scores import simulation_errors, unexplained
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.band import find_band
from streamid.estimation.spectra.welch import Band, Spectrum, spectrum
from streamid.model.modal import blocks_of, logarithm

# "either" makes no difference to the response. "doubtful" does, and the samples cannot tell.
Direct = Literal["plant", "none", "either", "doubtful"]

_LAGS = 30
_CHANCE = 1e-4  # that a relation between signals is found where there is none
_FRESH = 0.1  # share of an input that its past does not predict, from which a direct term would have shown
_IMMATERIAL = 0.02  # relative error power of the response
_RINGING = 0.5  # share of a structure's outputs that those modes carry
_MOST_NOTCHES = 2  # that a controller has for each input
_WHITE_ROWS = 4000  # in which a loop's input, if it is flat to within 15 %, can pass for white
_TELLING = 200.0  # rows times the outputs' own share of their innovation, from which feedback would show


def has_term(direct: Direct) -> bool:
    """Whether the model is fitted with a direct term."""
    return direct in ("plant", "either")


def whose_direct_term(
    samples: Segments, wanted: tuple[float, float] | None, dithered: Segments | None, before: Direct
) -> Direct:
    """`dithered` has the dither as further inputs, ahead of the others; `before` is what was found earlier."""
    whole, samples = samples, condensed(samples)
    lags, inputs, channels = affordable_horizon(samples, _LAGS), samples.inputs, samples.z.shape[1]
    with_it, without = (ObserverRegression.of(samples, lags, feedthrough=each) for each in (True, False))
    news, freedom = without.factor[-channels:, -channels:], without.rows - len(without.factor)
    if not _related(news, freedom, slice(inputs), slice(inputs, None)):
        fresh = np.diagonal(news)[:inputs] ** 2 > _FRESH * samples.u.var(axis=0)
        return "none" if fresh.all() else "either" if before == "doubtful" else before
    if dithered is not None and (told := _by_dither(condensed(dithered), dithered.inputs - inputs)):
        return told

    alone = ObserverRegression.of(
        Segments(np.ascontiguousarray(samples.u), samples.bounds, 0), lags
    ).error_covariances()
    (spread, predicted), fed_back = np.linalg.slogdet(alone[[0, -1]])[1], answered_share(samples, lags, direct=True) > 0
    white = freedom * (spread - predicted) < special.chdtri(inputs**2 * lags, 0.01)
    own = 1 - np.linalg.norm(np.linalg.qr(news[:, inputs:])[0][:inputs], 2) ** 2  # one less the canonical correlation
    held = [np.mean(np.diff(side, axis=0) == 0) for side in (samples.u, samples.y)]
    test_signal = held[0] > 0.4 > 4 * held[1] or (white and (freedom > _WHITE_ROWS or freedom * own > _TELLING))
    if test_signal and not fed_back and _is_dynamic(samples, without):
        return "plant"
    found = spectrum(whole)
    band = find_band(found, len(whole), wanted)
    immaterial = own > 0.5 and _apart(with_it, without, lags, found, band) < _IMMATERIAL
    if immaterial and (band.stride > 1 or not fed_back):
        return "plant" if before == "plant" else "either"
    if before == "plant" or _is_structure(samples, white):
        return "plant"
    return "none" if immaterial or before == "none" else "doubtful"


def _related(root: Array, freedom: int, one: slice, other: slice) -> bool:
    """The likelihood ratio test of two groups of innovations, given a root of their covariance."""
    left, right = root[:, one], root[:, other]
    alone, others, joint = (
        2 * np.linalg.slogdet(np.linalg.qr(each, "r"))[1] for each in (left, right, np.hstack([left, right]))
    )
    return bool(freedom * (alone + others - joint) > special.chdtri(left.shape[1] * right.shape[1], _CHANCE))


def _is_dynamic(samples: Segments, regression: ObserverRegression) -> bool:
    """White sensor noise through a static law makes a white input too, but then the outputs are as white."""
    return bool((np.diagonal(regression.error_covariances()[-1]) < 0.7 * samples.output_variance).any())


def _by_dither(samples: Segments, dithers: int) -> Direct | None:
    """The dither owes nothing to the outputs, so only a direct term can make it show in them in the same sample."""
    channels, lags = samples.z.shape[1], affordable_horizon(samples, _LAGS)
    _, factor, rows = lagged_factor(samples, lags, np.r_[channels : (lags + 1) * channels, :channels])
    root, freedom = factor[-channels:, -channels:], rows - len(factor)
    dither, inputs, outputs = slice(dithers), slice(dithers, samples.inputs), slice(samples.inputs, None)
    if not _related(root[dithers:], freedom, inputs, outputs):
        return "plant"  # nothing else in the inputs goes with the outputs
    return None if _related(root, freedom, dither, outputs) else "none"


def _apart(one: ObserverRegression, other: ObserverRegression, lags: int, spectrum: Spectrum, band: Band) -> float:
    """How much two regressions' responses differ: the more of a share of the power and of the median frequency's."""
    angles = spectrum.angles[band.holds(spectrum.angles)]
    if not len(angles):
        return np.inf
    weights = spectrum.broadband(angles)[:, None]
    first, second = _response(one, lags, angles), _response(other, lags, angles)
    error, power = (np.sum(weights * abs(each) ** 2, axis=(1, 2)) + 1e-300 for each in (first - second, first))
    widths = np.diff(angles, prepend=0)
    return max(float(widths @ error / (widths @ power)), float(np.median(error / power)))


def _response(regression: ObserverRegression, lags: int, angles: Array) -> ComplexArray:
    inputs, outputs = regression.inputs, regression.outputs
    direct, lagged = np.split(regression.markov_parameters(lags), [inputs], axis=1)
    summed = np.tensordot(
        np.exp(-1j * np.outer(angles, np.arange(1, lags + 1))), lagged.reshape(outputs, lags, -1), (1, 1)
    )
    return np.linalg.solve(np.eye(outputs) - summed[:, :, inputs:], direct + summed[:, :, :inputs])


def _is_structure(samples: Segments, white: bool) -> bool:
    """Whether the outputs ring with lightly damped modes that cannot be a controller's notches, turned over.

    They cannot if they take the direct term back at low frequencies, as an accelerometer's do; if they are too many;
    or if the inputs are much simpler than the outputs: in a loop without dither, both have all of the loop's poles.
    """
    plant = quick_search(samples, feedthrough=True)
    system = plant_of(plant.best)
    blocks = blocks_of(system.A)
    rates = logarithm(blocks.poles)
    broad = (blocks.paired == 0) | (abs(rates.real) > SHARP * rates.imag)
    if broad.all():
        return False
    modes = system.without(np.flatnonzero(np.repeat(broad, 1 + blocks.paired)))
    if np.sum(modes.static_gain() ** 2) < 0.2 * np.sum(system.D**2):
        return True
    left = unexplained(simulation_errors(modes._replace(D=0 * modes.D), samples), samples.y).mean()
    if not left < 1 - _RINGING:
        return False
    if np.sum(~broad) > _MOST_NOTCHES * samples.inputs and left < _RINGING / 4:
        return True
    swapped = Segments(np.hstack([samples.y, samples.u]), samples.bounds, samples.y.shape[1])
    return white or 2 * quick_search(swapped, feedthrough=False).description() <= plant.description()
