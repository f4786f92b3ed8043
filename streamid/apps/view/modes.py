"""The table of modes: both estimators side by side, with the truth where it is known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rich import box
from rich.table import Table

from streamid.apps.view.board import TrueModes
from streamid.apps.view.words import UNKNOWN, plus_minus
from streamid.model import Mode

ESTIMATORS = ("okid", "gif")
NEAR = 0.05  # an estimate further than this share from a true frequency gets a row of its own


@dataclass
class Row:
    frequency: float
    id: int | None = None
    true: tuple[float, float] | None = None
    found: dict[str, Mode] = field(default_factory=dict)


def mode_rows(modes: Mapping[str, Sequence[Mode]], truth: TrueModes) -> list[Row]:
    """One row per mode id, lowest first. Each true mode joins the nearest row that is free, or has its own."""
    by_id: dict[int, Row] = {}
    for estimator in ESTIMATORS:
        for mode in modes.get(estimator, ()):
            by_id.setdefault(mode.id, Row(mode.frequency, mode.id)).found[estimator] = mode
    rows, unmatched = list(by_id.values()), dict(enumerate(truth))
    pairs = [(abs(row.frequency / true[0] - 1), row, index) for row in rows for index, true in unmatched.items()]
    for distance, row, index in sorted(pairs, key=lambda pair: pair[0]):
        if distance < NEAR and row.true is None and index in unmatched:
            row.true = unmatched.pop(index)
    rows += [Row(true[0], true=true) for true in unmatched.values()]
    return sorted(rows, key=lambda row: row.frequency)


def mode_table(rows: Sequence[Row], *, with_truth: bool, limit: int | None = None) -> Table:
    """`rows` as a table that fits 80 columns; past `limit` rows it says how many are left out."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    table.add_column("id", justify="right", style="dim")
    for unit in ("Hz", "damp %"):
        if with_truth:
            table.add_column(f"true {unit.removeprefix('damp ')}", justify="right", style="cyan")
        for estimator in ESTIMATORS:
            table.add_column(f"{estimator.upper()} {unit}", justify="right", min_width=12)
    shown = rows if limit is None or len(rows) <= limit else rows[: max(limit - 1, 1)]
    for row in shown:
        found = [row.found.get(estimator) for estimator in ESTIMATORS]
        hertz, damping = [frequency_text(mode) for mode in found], [damping_text(mode) for mode in found]
        if with_truth:
            hertz.insert(0, f"{row.true[0]:#.5g}" if row.true else UNKNOWN)
            damping.insert(0, f"{100 * row.true[1]:.2f}" if row.true else UNKNOWN)
        table.add_row("" if row.id is None else str(row.id), *hertz, *damping)
    if len(shown) < len(rows):
        table.caption = f"and {len(rows) - len(shown)} more; enlarge the window to see them"
    return table


def mode_line(modes: Sequence[Mode]) -> str:
    return ", ".join(f"{frequency_text(mode)} Hz ({damping_text(mode)} %)" for mode in modes) or "no modes"


def frequency_text(mode: Mode | None) -> str:
    return UNKNOWN if mode is None else plus_minus(mode.frequency, mode.frequency_std)


def damping_text(mode: Mode | None) -> str:
    if mode is None:
        return UNKNOWN
    return plus_minus(100 * mode.damping, None if mode.damping_std is None else 100 * mode.damping_std)
