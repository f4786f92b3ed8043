import io

import pytest
from rich.console import Console

from streamid.apps.view import Board
from streamid.apps.view.lines import Lines
from streamid.apps.view.modes import mode_rows
from streamid.apps.view.screen import render
from streamid.apps.view.words import plus_minus
from streamid.model import Mode

MODEL = {"A": [[0.5]], "B": [[1.0]], "C": [[1.0]], "D": [[0.0]], "dt": 0.01}
METRICS = {"t": 12.0, "status": "valid", "fit": 99.46, "trace_p": 3.2e-5, "samples": 3000, "lost": 0, "rejected": 0}


def tell(board, kind, /, rig="truss", **body):
    board.take(kind, rig, {"service": "first"} | body, now=0.0)


def modes_at(*hertz):
    return [Mode(n, f, 0.0052, 0.0003, 0.0002).to_dict() for n, f in enumerate(hertz, 1)]


def drawn(board):
    console = Console(file=io.StringIO(), width=80, height=24)
    console.print(render(board, console.size))
    return console.file.getvalue()


def written(board):
    lines = []
    Lines(lines.append).show(board)
    return "\n".join(lines)


@pytest.fixture
def board():
    board = Board("tcp://127.0.0.1:1", truth={"truss": [(5.86, 0.005), (7.28, 0.004)]})
    tell(board, "model", **MODEL, estimator="okid", modes=modes_at(5.86012))
    tell(board, "model", **MODEL, estimator="gif", modes=modes_at(5.85971))
    tell(board, "metrics", **METRICS)
    return board


@pytest.mark.parametrize("shown", [drawn, written])
def test_both_views_show_the_figures_and_the_reason(board, shown):
    tell(board, "metrics", **METRICS | {"status": "held", "reason": "excitation", "detail": "the inputs are idle"})
    text = shown(board)
    for part in (
        "held (excitation): the inputs are idle",
        "5.8601 ±0.0003",
        "5.8597",
        "0.52 ±0.02",
        "3.20e-05",
        "99.5",
    ):
        assert part in text


@pytest.mark.parametrize("shown", [drawn, written])
def test_text_from_the_wire_stays_text(board, shown):
    tell(board, "event", id=1, kind="sensor", active=True, message="[bold]tip[/x] :smile: \x1b[2J\nis stuck")
    assert r"[bold]tip[/x] :smile: \x1b[2J\nis stuck" in shown(board)


@pytest.mark.parametrize("shown", [drawn, written])
def test_nothing_is_valid_after_the_service_falls_silent_or_restarts(board, shown):
    assert "valid" in shown(board)
    board.tick(10.0)
    assert "stopped answering" in shown(board)
    assert "valid" not in shown(board)
    board.take("heartbeat", None, {"service": "second"}, now=11.0)
    assert "waiting for samples" in shown(board)
    assert "5.86" not in shown(board)


def test_many_modes_or_rigs_still_fit_the_screen(board):
    tell(board, "model", **MODEL, estimator="okid", modes=modes_at(*range(10, 50)))
    assert "more; enlarge" in drawn(board)
    assert len(drawn(board).splitlines()) <= 24
    for n in range(40):
        tell(board, "metrics", rig=f"zone{n}", **METRICS | {"status": "invalid" if n == 9 else "valid"})
    assert "zone9" in drawn(board)
    assert "of 41 rigs" in drawn(board)
    assert len(drawn(board).splitlines()) <= 24


def test_lines_do_not_repeat_themselves(board):
    lines = []
    view = Lines(lines.append)
    tell(board, "event", id=1, kind="gap", message="5 samples lost")
    view.show(board)
    count = len(lines)
    tell(board, "event", id=1, kind="gap", message="5 samples lost")
    tell(board, "metrics", **METRICS | {"t": 13.0})
    view.show(board)
    assert len(lines) == count
    tell(board, "metrics", **METRICS | {"t": 17.0})
    view.show(board)
    assert "17.0 s valid" in lines[count]


def test_a_true_mode_joins_only_its_nearest_estimate():
    rows = mode_rows(
        {"okid": [Mode(1, 5.7, 0.1), Mode(2, 5.87, 0.1)], "gif": [Mode(2, 5.85, 0.1)]}, [(5.86, 0), (48, 0)]
    )
    assert [(row.id, row.true, len(row.found)) for row in rows] == [(1, None, 1), (2, (5.86, 0), 2), (None, (48, 0), 0)]


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (48.51234, 0.0096, "48.51 ±0.01"),
        (120.4, 3.2, "120 ±3"),
        (5.86, None, "5.8600"),
        (1, 1e-12, "1.000000 ±0.000001"),
    ],
)
def test_a_figure_is_rounded_to_its_error(value, std, text):
    assert plus_minus(value, std) == text


def test_dropped_rows_are_shown_and_a_retired_rig_leaves_after_its_last_event(board):
    tell(board, "metrics", **METRICS, dropped=1200)
    assert "1,200 dropped" in written(board)
    tell(board, "event", id=99, kind="retired", message="no samples")
    tell(board, "heartbeat", rig=None, rigs={})
    assert "retired: no samples" in written(board)
    tell(board, "heartbeat", rig=None, rigs={})
    assert not board.rigs


@pytest.mark.parametrize("shown", [drawn, written])
def test_both_views_name_the_unused_outputs_of_the_gain(board, shown):
    assert "unused" not in shown(board)
    tell(board, "model", **MODEL, estimator="okid", outputs=["root"], unused=["root"])
    assert "root; the model goes on with the other outputs" in shown(board)
    tell(board, "gain", **MODEL, status="held", reason="feedback", unused=["[red]tip\x1b"])
    tell(board, "model", **MODEL, estimator="okid")
    assert "[red]tip\\x1b; the model goes on" in shown(board)
    assert "held (feedback)" in shown(board)
