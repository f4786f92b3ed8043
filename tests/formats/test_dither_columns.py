"""Which columns of a file are taken for the dither."""

import numpy as np
import pytest

from streamid.errors import DataError
from streamid.formats import read_record


@pytest.fixture
def read(tmp_path):
    """Reads a table whose every reading is its column's number, and gives the numbers in u, dither and y."""

    def read(heading, **choices):
        row = ",".join(str(number) for number in range(1, heading.count(",") + 2))
        (tmp_path / "rig.csv").write_text("\n".join([heading, *[row] * 30]))
        record = read_record(tmp_path / "rig.csv", rate=10, **choices)
        read.notes = " ".join(record.notes)
        return [None if table is None else table[0].tolist() for table in (record.u, record.dither, record.y)]

    return read


@pytest.mark.parametrize(
    ("heading", "choices", "columns"),
    [
        ("u,Dither,y", {}, [[1], [2], [3]]),
        ("force,dither,tip", {"inputs": "force"}, [[1], [2], [3]]),
        ("u1,u2,dither1,dither2,y", {"inputs": "u2,u1"}, [[2, 1], [4, 3], [5]]),
        ("u1,u2,dither1,dither2,y", {"inputs": "u2"}, [[2], [4], [5]]),
        ("f,g,tip,dither_g,dither f [N]", {}, [[1, 2], [5, 4], [3]]),
        ("f,noise,tip", {"inputs": "f", "dither": "noise"}, [[1], [2], [3]]),
        ("f,g,noise,tip", {"inputs": "f,g", "dither": [3, "g"]}, [[1, 2], [3, 2], [4]]),
        ("u,dither,y", {"dither": "none"}, [[1], None, [3]]),
        ("u,dither,y", {"inputs": "dither"}, [[2], None, [3]]),
        ("u,dither,y", {"outputs": "dither,y"}, [[1], None, [2, 3]]),
        ("u,dither,y", {"inputs": "none"}, [None, None, [3]]),
        ("f,dither level,tip", {"inputs": "f"}, [[1], None, [2, 3]]),
    ],
)
def test_dither_is_found_by_name_or_as_told(read, heading, choices, columns):
    assert read(heading, **choices) == columns


def test_dither_that_cannot_be_matched_to_the_inputs_is_left_out_with_a_note(read):
    assert read("u1,u2,dither,y") == [[1, 2], None, [4]]
    assert "not one for each input: dither (3)" in read.notes


@pytest.mark.parametrize(
    ("dither", "cause"),
    [("n", "1 channel.s. for 2 input.s.; give one for each"), ("n,y", "both an output and dither"), ("n,m", "absent")],
)
def test_a_wrong_choice_of_dither_is_refused(read, dither, cause):
    with pytest.raises(DataError, match=cause):
        read("u1,u2,n,y", outputs="y", dither=dither)


def test_a_variable_named_dither_leaves_the_units_of_the_others_alone(tmp_path):
    u = np.arange(40.0).reshape(20, 2)
    np.savez(tmp_path / "rig.npz", dither=-u, u=u, y=u[:, 0], dt=0.1, units=["N", "A", "m"])
    record = read_record(tmp_path / "rig.npz", inputs="u2")
    assert record.units == {"u2": "A", "y1": "m"}
    np.testing.assert_array_equal(record.dither, -u[:, 1:])
