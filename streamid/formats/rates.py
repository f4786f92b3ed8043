"""Sample rates that files state in words: in a header, a column, a variable or an attribute."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from streamid.formats.names import SECONDS_IN, folded, split_unit

_HERTZ_IN = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "sps": 1.0, "ksps": 1e3, "1/s": 1.0, "samples/s": 1.0}
_HERTZ_IN |= {f"{prefix}{word}/s": size for prefix, size in (("", 1.0), ("k", 1e3), ("m", 1e6)) for word in ("s", "sa")}
_SAMPLING = r"(?:sample|sampling|samp|scan|acquisition|acq|logging|log|update|data|outputdata)"
_RATE = re.compile(rf"fs|sr|odr|rate|srate|sfreq|fsamp(?:le|ling)?|abtastrate|{_SAMPLING}(?:rate|freq(?:uency)?)")
_PERIOD = re.compile(
    rf"dt|ts|delta[tx]|(?:x|wf|time)?increment|time(?:step|interval)|{_SAMPLING}(?:interval|period)|sampl(?:e|ing)time|tsamp(?:le)?"
    r"|tinterval"
)
# Other words may as well be a converter's rate, a solver's step or the length of the test.
_PLAIN = re.compile(r"dt|deltat|increment|fs|rate|sampl(?:e|ing)(?:rate|frequency|interval|period)")
_QUANTITY = re.compile(r"\s*((?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(1/s|[^\s\d,;]*)[\s,;]*")
_THOUSANDS = {mark: re.compile(rf"\s*[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?![\d.,eE])") for mark in ".,"}
_AGREEMENT = 1e-3


def stated_period(key: str, value: float | str, unit: str = "") -> float | None:
    """Seconds per sample, if `key` names a rate or a period. The unit may stand with either of them, or apart."""
    written = isinstance(value, str)
    if isinstance(value, str):
        if _THOUSANDS[","].match(value) or not (match := _QUANTITY.fullmatch(value)):
            return None
        value, unit = float(match[1].replace(",", ".")), match[2] or unit
    word, own = _word_and_unit(key)
    unit = folded(own or unit).strip(".")
    if not 1e-12 < value < 1e12 or (word == "datarate" and not unit):  # that may be a port's
        return None
    if written and word in ("sampletime", "samplingtime") and value * SECONDS_IN.get(unit, 1) >= 1:
        return None  # as likely the length of the test
    if any(_RATE.fullmatch(each) for each in (word, word.removeprefix("time"))):
        return 1 / (float(value) * _HERTZ_IN[unit or "hz"]) if (unit or "hz") in _HERTZ_IN else None
    if any(_PERIOD.fullmatch(each) for each in (word, word.removeprefix("time"))):
        return float(value) * SECONDS_IN[unit or "s"] if (unit or "s") in SECONDS_IN else None
    return None


def names_a_rate(key: str) -> bool:
    word, _ = _word_and_unit(key)
    return bool(_RATE.fullmatch(word) or _PERIOD.fullmatch(word))


def _word_and_unit(key: str) -> tuple[str, str]:
    name, unit = split_unit(key)
    words = folded(name).replace(".", " ").split()
    if len(words) > 1 and (words[-1] in _HERTZ_IN or words[-1] in SECONDS_IN):
        unit = words.pop()
    return "".join(words).removesuffix("in"), unit


def with_decimal_point(text: str, mark: str | None) -> str:
    """A setting above a table with this decimal `mark`, so that ``1,000 Hz`` has one reading. Empty if it has two."""
    if mark == ",":  # but programs often write their headers with points, whatever the table has
        return "" if _THOUSANDS["."].match(text) else text.replace(",", ".", 1)
    return text.replace(",", "") if mark == "." and _THOUSANDS[","].match(text) else text


def agreed(periods: Iterable[float]) -> float | None:
    """The first of `periods`, if they agree. Otherwise a time column or the user has to say."""
    found = list(periods)
    return found[0] if found and np.allclose(found, found[0], rtol=_AGREEMENT, atol=0) else None


def period_among(settings: Mapping[str, object]) -> float | None:
    """The period on which those `settings` agree that state one, or else those that state it in the plainest words."""
    usable = {key: value for key, value in settings.items() if isinstance(value, str | int | float | np.number)}
    stated = {
        key: stated_period(key, value if isinstance(value, str) else float(value)) for key, value in usable.items()
    }
    periods = {key: period for key, period in stated.items() if period}
    plain = (period for key, period in periods.items() if _PLAIN.fullmatch(folded(split_unit(key)[0]).replace(" ", "")))
    return agreed(plain) or agreed(periods.values())


def unrounded(dt: float, digit: float) -> tuple[float, float]:
    """The likely period behind one that was rounded to a multiple of `digit`, and its standard deviation.

    Converters run at rates made of twos and fives, with at most one three: 0.000195 s is 5,120 Hz, not 5,128.
    """
    rates = np.outer(np.outer(2.0 ** np.arange(24), 5.0 ** np.arange(11)), [1, 3]).ravel()
    nearest = 1 / float(rates[np.argmin(abs(1 / rates - dt))])
    if math.isclose(nearest, dt, rel_tol=1e-9):
        return dt, 0.0
    likely = nearest if abs(nearest - dt) <= 0.5001 * digit else dt
    return likely, math.hypot(likely - dt, digit / math.sqrt(12))
