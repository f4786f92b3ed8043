"""`streamid.identify`."""

import inspect
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from streamid.errors import ConfigError, DataError
from streamid.estimation.stored.records import Progress, Records
from streamid.model import Model

# Each is `function(records, *, order, horizon, delay, progress, **its own options) -> Model`, imported when used.
METHODS = {
    "okid": ("stored.default", "identify_okid"),
    "okid-era": ("papers.okid_era", "identify_era"),
    "okid-era-dc": ("papers.okid_era", "identify_era_dc"),
    "gif": ("papers.gif_passes", "identify_gif"),
    "mme-era": ("papers.mme_era", "identify_mme_era"),
}
_OF_THE_RIG = ("band", "feedthrough", "dither")  # the default method takes them; None is as good as left out
_SHARED = ("records", "order", "horizon", "delay", "progress")


def identify(
    u: Any,
    y: Any,
    dt: float,
    *,
    method: str = "okid",
    order: int | None = None,
    horizon: int | None = None,
    delay: int | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Model:
    """Find a state-space model and its Kalman gain from stored records.

    Parameters
    ----------
    u, y : array_like, or lists of them for several records of one plant
        Inputs and outputs, samples x channels, in any units; a 1-D array is one channel. NaN is a missing reading.
        `u` is None for an output-only (ambient) record.
    dt : float
        Seconds per sample.
    method : {"okid", "okid-era", "okid-era-dc", "gif", "mme-era"}
        The default is the most accurate; the others are the papers' methods (docs/methods.md).
    order, horizon, delay : int, optional
        The number of states, of past samples in the regression, and of samples by which the outputs lag.
        Each is chosen from the samples unless given, but the papers' methods take the delay as 0.
    inputs, outputs : sequence of str, optional
        Channel names.
    progress : callable, optional
        Called now and then with a few words on the present stage and the share of the work that is done.
    **options
        The method's own options (docs/methods.md). The default one has `band`, ``[low, high]`` in Hz; `feedthrough`,
        false if ``y[k]`` cannot depend on ``u[k]``; and `dither`, any signals that move `u` and owe nothing to the
        outputs, such as a dither or a set point, with a row for each row of `u`. `u_before` gives the inputs under
        which the plant rested until the first row, for a record that begins with its step; one that begins with three
        rows of rest or more needs no setting.

    Returns
    -------
    Model
        Its `diagnostics` give fit, whiteness and any warnings.

    Examples
    --------
    >>> from scipy import signal
    >>> rng = np.random.default_rng(0)
    >>> u = rng.standard_normal(2000)
    >>> y = signal.lfilter([0, 1, 0.5], [1, -1.8, 0.95], u) + 0.1 * rng.standard_normal(2000)
    >>> [round(mode.frequency, 1) for mode in identify(u, y, dt=0.01).modes]
    [6.3]
    """
    u_before = options.pop("u_before", None)
    options = {key: value for key, value in options.items() if value is not None or key not in _OF_THE_RIG}
    if not isinstance(method, str) or method not in METHODS:
        raise ConfigError(f"method is {method!r}; choose one of {', '.join(METHODS)}")
    module, name = METHODS[method]
    function = getattr(import_module(f"streamid.estimation.{module}"), name)
    own = [key for key in inspect.signature(function).parameters if key not in _SHARED]
    if unknown := [key for key in options if key not in own]:
        raise ConfigError(f"method {method} has no option {unknown[0]}; its options are: {', '.join(own) or 'none'}")
    sizes = {
        "order": _whole(order, "order", 1),
        "horizon": _whole(horizon, "horizon", 1),
        "delay": _whole(delay, "delay"),
    }
    records = Records.of(u, y, dt, inputs, outputs, u_before)
    try:
        with (
            _libraries().limit(limits=1, user_api="blas"),
            np.errstate(all="ignore"),
        ):
            model: Model = function(records, **sizes, progress=progress or (lambda *_: None), **options)
    except np.linalg.LinAlgError as error:
        raise DataError(f"the samples fit no linear model ({error}); try a lower order or a longer record") from None
    return model


@cache
def _libraries() -> ThreadpoolController:
    """The BLAS of numpy and of scipy, whose threads make small solves far slower. Finding them takes milliseconds."""
    return ThreadpoolController()


def _whole(value: Any, name: str, least: int | None = None) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or (least is not None and value < least):
        raise ConfigError(f"{name} is {value!r}; give a whole number" + ("" if least is None else f", {least} or more"))
    return int(value)
