"""What is left on the terminal when a demo ends."""

from collections.abc import Iterator

from rich.console import Console

from streamid.apps.view.board import RigState, TrueModes
from streamid.apps.view.modes import ESTIMATORS, Row, mode_rows, mode_table
from streamid.apps.view.words import counts_line, figure, status_line, unused_line


def print_summary(console: Console, rig: RigState, truth: TrueModes) -> None:
    """The last estimates against the truth."""
    rows = mode_rows(rig.modes, truth)
    console.out(f"\nAfter {figure(rig.t, '.1f', ' s')} of stream ({counts_line(rig.metrics)}):", highlight=False)
    if any(row.found for row in rows):
        console.print(mode_table(rows, with_truth=True))
    for line in _findings(rig, rows):
        console.out(line, highlight=False)


def _findings(rig: RigState, rows: list[Row]) -> Iterator[str]:
    true_modes = sum(row.true is not None for row in rows)
    for estimator in ESTIMATORS:
        errors = [
            abs(mode.frequency / row.true[0] - 1) for row in rows if row.true and (mode := row.found.get(estimator))
        ]
        if errors:
            yield (
                f"{estimator.upper()} found {len(errors)} of {true_modes} modes; "
                f"its worst frequency is off by {100 * max(errors):.2g} %."
            )
    verdict = rig.verdict
    yield "Status: " + status_line(str(verdict.get("status")), verdict.get("reason"), verdict.get("detail"))
    if rig.unused:
        yield f"Unused: {unused_line(rig.unused)}."
    if rig.first_valid_t is None:
        yield "No gain has passed the gate yet; run for longer, at a speed that this machine can follow."
    else:
        fit = figure(rig.metrics.get("fit"), ".1f", " %")
        yield f"First valid gain at {rig.first_valid_t:.1f} s; fit to held-out samples {fit}."
