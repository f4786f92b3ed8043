"""Small plots as inline SVG. The page's style sheet gives each class its look."""

import math
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array
from streamid.text import printable

_LEFT, _RIGHT, _TOP, _BOTTOM = 54, 14, 8, 34


def text(value: object) -> str:
    """Anything as text in a page, never as markup."""
    return escape(printable(value))


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    label: str = ""
    log: bool = False
    marks: tuple[float, ...] = ()  # round numbers unless given

    @classmethod
    def around(cls, values: ArrayLike, label: str = "") -> "Axis":
        """A linear axis with room for every finite value."""
        finite = np.asarray(values)[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        margin = 0.05 * (high - low) or abs(high) or 1.0
        return cls(low - margin, high + margin, label)

    def share(self, values: ArrayLike) -> Array:
        """Where `values` lie, from 0 at the low end to 1 at the high one."""
        low, high, at = (np.log(each) if self.log else np.asarray(each) for each in (self.low, self.high, values))
        return np.asarray((at - low) / (high - low))

    def ticks(self, most: int) -> list[float]:
        """Up to about `most` round numbers."""
        if self.marks:
            return list(self.marks)
        if self.log:
            decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            digits = (1, 2, 5) if 3 * math.log10(self.high / self.low) <= most + 2 else (1,)
            return [
                tick for power in decades for digit in digits if self.low <= (tick := digit * 10.0**power) <= self.high
            ]
        least = (self.high - self.low) / most
        unit = 10.0 ** math.floor(math.log10(least))
        step = next(digit * unit for digit in (1, 2, 5, 10, 20) if digit * unit >= least)
        return [step * count for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


class Plot:
    """Two axes and what is drawn between them. What lies outside is cut off."""

    def __init__(self, x: Axis, y: Axis, width: int = 380, height: int = 190) -> None:
        self._x, self._y, self._size = x, y, (width, height)
        self._width, self._height = width - _LEFT - _RIGHT, height - _TOP - (_BOTTOM if x.label else _TOP)
        self._drawn: list[str] = []

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        self._path("M" + " ".join(self._points(x, y)), style)

    def area(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, style: str) -> None:
        """Fill between two curves, which may be infinite. NaN leaves a gap."""
        span = self._y.high - self._y.low
        rows = np.column_stack(
            [x, *(np.clip(edge, self._y.low - span, self._y.high + span) for edge in (lower, upper))]
        )
        ends = np.flatnonzero(np.diff(np.isfinite(rows).all(axis=1), prepend=False, append=False))
        outlines = (
            self._points(rows[start:stop, 0], rows[start:stop, 1])
            + self._points(rows[start:stop, 0], rows[start:stop, 2])[::-1]
            for start, stop in ends.reshape(-1, 2)
        )
        self._path("".join(f"M{' '.join(outline)}Z" for outline in outlines), f"area {style}")

    def shade_outside(self, low: float, high: float, style: str) -> None:
        """Fill the whole height, left of `low` and right of `high`."""
        for ends in ((self._x.low, min(low, self._x.high)), (max(high, self._x.low), self._x.high)):
            if ends[0] < ends[1]:
                self.area(ends, [-math.inf] * 2, [math.inf] * 2, style)

    def dots(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        self._path("".join(f"M{point}h0" for point in self._points(x, y)), f"dots {style}")

    def stems(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        zero = self._height * (1 - self._y.share(0.0))
        self._path("".join(f"M{point}V{zero:.1f}" for point in self._points(x, y)), style)

    def verticals(self, x: ArrayLike, style: str) -> None:
        self._path("".join(f"M{at:.1f},0V{self._height}" for at in self._width * self._x.share(x)), style)

    def horizontals(self, y: ArrayLike, style: str) -> None:
        self._path("".join(f"M0,{at:.1f}H{self._width}" for at in self._height * (1 - self._y.share(y))), style)

    def svg(self, title: str) -> str:
        """The plot, with `title` for screen readers."""
        width, height = self._width, self._height
        grid, labels = [], []
        for tick in self._x.ticks(width // 55):
            at = width * self._x.share(tick)
            grid.append(f"M{at:.1f},0V{height}")
            if self._x.label:
                labels.append(f'<text x="{at:.1f}" y="{height + 14}">{tick:g}</text>')
        for tick in self._y.ticks(max(height // 28, 3)):
            at = height * (1 - self._y.share(tick))
            grid.append(f"M0,{at:.1f}H{width}")
            labels.append(f'<text class="end" x="-4" y="{at + 4:.1f}">{tick:g}</text>')
        labels.append(f'<text x="{width / 2}" y="{height + 29}">{text(self._x.label)}</text>')
        labels.append(f'<text transform="rotate(-90)" x="{-height / 2}" y="-43">{text(self._y.label)}</text>')
        return (
            f'<svg viewBox="{-_LEFT} {-_TOP} {self._size[0]} {self._size[1]}" role="img" aria-label="{text(title)}">'
            f'<path class="grid" d="{"".join(grid)}M0,0H{width}V{height}H0Z"/>{"".join(labels)}'
            f'<svg width="{width}" height="{height}">{"".join(self._drawn)}</svg></svg>'
        )

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        shares = np.column_stack([self._x.share(x), 1 - self._y.share(y)])
        pixels = np.clip(shares[np.isfinite(shares).all(axis=1)], -9, 9) * [self._width, self._height]
        return [f"{across:.1f},{down:.1f}" for across, down in pixels.tolist()]

    def _path(self, commands: str, style: str) -> None:
        if commands.strip("M"):
            self._drawn.append(f'<path class="{style}" d="{commands}"/>')
