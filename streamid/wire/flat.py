"""Which way a flat list runs.

The protocol's flat list is one sample of several channels. MATLAB's writers also give one for several samples of one
channel, and a bare number for a single value.
"""

from collections.abc import Mapping
from typing import Any

Widths = tuple[int | None, int | None]  # how many inputs and outputs a rig has, as far as is known
UNKNOWN: Widths = (None, None)

_SIDES = (("u", "inputs"), ("y", "outputs"))


def as_rows(body: Mapping[str, Any], widths: Widths) -> list[Any]:
    """`u`, `y` and `dither` as lists of rows. What cannot be read either way is left for the checks to name."""
    rows = _settled_rows(body, widths) or 1
    tables = []
    for given in map(_listed, map(body.get, ("u", "y", "dither"))):
        if _is_flat(given):
            given = [[reading] for reading in given] if len(given) == rows else [given]
        tables.append(given)
    return tables


def doubtful_length(body: Mapping[str, Any], widths: Widths) -> int:
    """The length of flat lists that may be samples or channels for all that `body` and `widths` say; or else 0."""
    lengths = {len(body[key]) for key in "uy" if _is_flat(body.get(key))}
    return max(lengths) if len(lengths) == 1 and _settled_rows(body, widths) is None else 0


def _settled_rows(body: Mapping[str, Any], widths: Widths) -> int | None:
    flat = []
    for (key, names_key), width in zip(_SIDES, widths, strict=True):
        given, names = _listed(body.get(key)), body.get(names_key)
        if _is_flat(given):
            flat.append((len(given), len(names) if type(names) is list else 1 if names else width))
        elif type(given) is list and given and given[0]:
            return len(given)
    if len({length for length, _ in flat}) > 1 or any(length == 1 or (width or 0) > 1 for length, width in flat):
        return 1
    return next((length for length, width in flat if width == 1), None)


def _listed(given: Any) -> Any:
    return [given] if type(given) in (int, float, bool) else given


def _is_flat(given: Any) -> bool:
    return type(given) is list and bool(given) and type(given[0]) is not list
