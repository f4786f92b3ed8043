"""Whatever a file holds, reading it gives a result or a refusal."""

import io
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from streamid import Model
from streamid.errors import StreamidError
from streamid.formats import read_record

EXAMPLES = int(os.environ.get("STREAMID_EXAMPLES", "50"))
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=EXAMPLES)
ROWS = np.random.default_rng(0).normal(size=(8, 2)).round(3)
MODEL = Model([[0.5, 0.2], [-0.2, 0.5]], [[1.0], [0.0]], [[1.0, 0.0]], [[0.0]], 0.01)

CELLS = ["", "0", "1", "-2.5", "1,5", "1e308", "-1e308", "1e-320", "1e999", "nan", "inf", "9" * 25, "t", "time (ms)"]
CELLS += ["seq", "y", '"', "#", "é", "\0", "2024-02-30 10:00:00", "2024-01-02T03:04:05Z", "12:00:01", "01/02/2024"]
TOKENS = st.sampled_from([cell.encode() for cell in (*CELLS, *",;\t\n\r []{}", "null")]) | st.binary(max_size=3)
EDITS = st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 8), TOKENS), min_size=1, max_size=4)
NUMBERS = st.floats() | st.integers(-3, 3) | st.sampled_from([2**63 - 1, -(2**63)])
ARRAYS = st.one_of(
    NUMBERS,
    st.lists(NUMBERS, min_size=8, max_size=8),
    st.lists(st.lists(NUMBERS, min_size=2, max_size=2), max_size=3),
    st.lists(st.sampled_from(CELLS), max_size=3),
    st.sampled_from([1j * ROWS, ROWS > 0, np.zeros((8, 2, 2)), np.zeros((8, 0)), "text"]),
)


def lines(separator):
    return "".join(separator.join(map(str, (k / 100, *row))) + "\n" for k, row in enumerate(ROWS))


def saved(ending, variables):
    file = io.BytesIO()
    np.savez(file, **variables) if ending == "npz" else savemat(file, variables)
    return file.getvalue()


def sound_file(ending):
    if ending == "csv":
        return ("time (s),u,y\n" + lines(",")).encode()
    if ending == "lvm":
        head = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\tOne\n***End_of_Header***\n\n"
        head += "Channels\t2\nSamples\t8\t8\nDelta_X\t0.01\t0.01\n***End_of_Header***\nX_Value\tu\ty\tComment\n"
        return (head + lines("\t")).encode()
    if ending == "tdms":
        nptdms, file = pytest.importorskip("nptdms"), io.BytesIO()
        with nptdms.TdmsWriter(file) as writer:
            writer.write_segment([nptdms.ChannelObject("g", "y", ROWS[:, 0].copy(), {"wf_increment": 0.01})])
        return file.getvalue()
    return saved(ending, {"u": ROWS[:, 0], "y": ROWS[:, 1], "dt": 0.01})


def damaged(content, edits):
    content = bytearray(content)
    for at, cut, inserted in edits:
        start = at % (len(content) + 1)
        content[start : start + cut] = inserted
    return bytes(content)


def read(path, content, **options):
    """The record, checked for all that its users rely on, or None after a refusal that names the file."""
    path.write_bytes(content)
    try:
        record = read_record(path, inputs="none", **options)
    except StreamidError as error:
        cause = str(error)
    else:
        assert 0 < record.dt < np.inf
        assert record.y.shape == (len(record.seq), len(record.outputs))
        assert record.y.size
        assert not np.isinf(record.y).any()
        assert (np.diff(record.seq) > 0).all()
        return record
    assert path.name in cause
    return None


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.mark.parametrize("ending", ["csv", "lvm", "npz", "mat", "tdms"])
def test_any_damage_to_a_record(folder, ending):
    path, content = folder / f"record.{ending}", sound_file(ending)
    assert read(path, content).dt == pytest.approx(0.01)

    @SEEDED
    @given(EDITS)
    def check(edits):
        read(path, damaged(content, edits))

    check()


@SEEDED
@given(
    st.sampled_from(["", "t,y\n", "seq,y\n", "date,y\n"]),
    st.lists(st.lists(st.sampled_from(CELLS) | NUMBERS.map(str), min_size=1, max_size=3), max_size=6),
    st.sampled_from(",;\t "),
    st.sampled_from([None, 100.0]),
)
def test_any_table(folder, header, rows, separator, rate):
    text = header.replace(",", separator) + "\n".join(map(separator.join, rows))
    read(folder / "table.txt", text.encode(), rate=rate)


@SEEDED
@given(
    st.sampled_from(["npz", "mat"]),
    st.dictionaries(st.sampled_from(["u", "y", "dt", "fs", "t", "seq", "run", "outputs", "units"]), ARRAYS, max_size=2),
    st.booleans(),
)
def test_any_variables(folder, ending, changes, has_dt):
    read(folder / f"variables.{ending}", saved(ending, {"y": ROWS} | ({"dt": 0.01} if has_dt else {}) | changes))


def load(make):
    try:
        model = make()
    except StreamidError:
        return
    assert all(np.isfinite(part).all() for part in (model.A, model.B, model.C, model.D, model.K, model.dt))


@pytest.mark.parametrize("ending", ["json", "npz", "mat"])
def test_any_damage_to_a_model_file(folder, ending):
    MODEL.save(folder / f"model.{ending}")
    content = (folder / f"model.{ending}").read_bytes()

    @SEEDED
    @given(EDITS)
    def check(edits):
        load(lambda: Model.load(damaged(content, edits)))

    check()


@SEEDED
@given(st.dictionaries(st.sampled_from(sorted(MODEL.to_dict())), ARRAYS | st.none(), min_size=1, max_size=2))
def test_any_entries_in_a_model(changes):
    load(lambda: Model.from_dict(MODEL.to_dict() | changes))
