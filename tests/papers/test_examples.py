import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def printed(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return [line.split() for line in capsys.readouterr().out.splitlines() if line]

    return run


def test_1991_frequencies_agree_in_every_row(printed):
    hertz = np.array([row[-6::2] for row in printed("okid_1991.py")[1:]], float)
    np.testing.assert_allclose(hertz, [[0.261, 0.712, 0.972]] * 14, atol=0.0025)


def test_1992_residuals_get_whiter_and_smaller(printed):
    rows = printed("residual_gain_1992.py")
    before, after = (np.array([row[1:4] for row in rows if row[0] == when], float) for when in ("before", "after"))
    assert np.sign(after - before).tolist() == [[1, -1, -1]] * 2


def test_2015_table_1_has_the_true_B(printed):
    rows = np.array([row[1:] for row in printed("gif_2015.py", "table1") if row[0] == "B"], float)
    assert rows.shape == (5, 8)
    np.testing.assert_allclose(rows[:, 6:], rows[:, :2], atol=0.01)
