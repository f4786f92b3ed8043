import csv
import io
import json
import os

import known
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from streamid import Diagnostics, Mode, Model, StreamidError

BEAM = known.beam()
MATRICES = BEAM.A, BEAM.B, BEAM.C, BEAM.D
K, S = BEAM.kalman()
FULL = Model(
    *MATRICES,
    BEAM.dt,
    K=K,
    S=S,
    delay=-2,
    u_offset=[1, 2],
    y_offset=[3, 4],
    inputs=["Kraft ü ", ""],
    outputs=["=1+1", "加速度;@A1\n"],
    modes=[Mode(3, 5.0, 0.02, 1e-3, None, (1 + 2j, -4j), (0, 1)), Mode(4, 17.0, 0.01, quality=0.75)],
    tones=[50],
    diagnostics=Diagnostics("okid", (99.0, 98.0), (99.5, 99.0), 0.95, True, 100, ("ä",), {"horizon": 4}),
)
SMALLEST = Model([[0.5]], [[1]], [[1]], [[0]], 1.0)
AMBIENT = Model(BEAM.A, np.empty((4, 0)), BEAM.C[:1], np.empty((1, 0)), BEAM.dt, K=K[:, :1])


@pytest.mark.parametrize("model", [FULL, SMALLEST, AMBIENT])
@pytest.mark.parametrize("kind", ["json", "npz", "MAT"])
def test_a_saved_model_comes_back_exactly(tmp_path, model, kind):
    model.save(tmp_path / f"model.{kind}")
    assert os.listdir(tmp_path) == [f"model.{kind}"]
    assert Model.load(tmp_path / f"model.{kind}").to_dict() == model.to_dict()
    assert Model.load(model.to_bytes(kind.lower())).to_dict() == model.to_dict()


def test_files_are_usable_without_streamid():
    assert json.loads(FULL.to_bytes()) == FULL.to_dict() | {"format_version": 1}
    for stored in np.load(io.BytesIO(FULL.to_bytes("npz"))), loadmat(io.BytesIO(FULL.to_bytes("mat"))):
        np.testing.assert_array_equal(stored["K"], K)
        assert stored["mode_frequency"].ravel().tolist() == [5, 17]
        assert stored["mode_shape"][:, 0].tolist() == [1 + 2j, -4j]


def test_bare_matrices_from_matlab_load(tmp_path):
    savemat(tmp_path / "own.mat", dict(zip("ABCD", MATRICES, strict=True), dt=BEAM.dt))
    assert [mode.frequency for mode in Model.load(tmp_path / "own.mat").modes] == pytest.approx([5, 17])


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_name_opens_a_formula(separator):
    head = next(csv.reader(io.StringIO(FULL.to_bytes("csv").decode("utf-8-sig")), delimiter=separator))
    assert not [cell for cell in head if cell.lstrip().startswith(tuple("=+-@"))]


def test_modes_csv_has_figures_and_unit_shapes():
    head, first, second = csv.reader(io.StringIO(FULL.to_bytes("csv").decode("utf-8-sig")))
    assert head[5] == "shape_re =1+1"
    assert first[:5] == ["3", "5.0", "0.001", "0.02", ""]
    assert list(map(float, first[5:9])) == [-0.5, 0.25, 1, 0]
    assert second[5:9] == [""] * 4
    assert [head[9:], first[9:], second[9:]] == [["quality"], [""], ["0.75"]]


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{"format_version": 2}', "version 2.*upgrade"),
        (npz(format_version=7), "version 7.*upgrade"),
        (npz(u=[1], y=[1]), "identify it first"),
        (npz(A=np.array([{}])), "not a model file"),
        (FULL.to_bytes("mat")[:300], "damaged"),
        (FULL.to_bytes("csv"), "CSV or UFF of modes holds no model"),
        (b"[1]", "holds no model"),
    ],
    ids=range(7),
)
def test_unusable_files_are_named(content, cause):
    with pytest.raises(StreamidError, match=cause):
        Model.load(content)


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    SMALLEST.save(tmp_path / "model.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(StreamidError, match="No space left"):
        FULL.save(tmp_path / "model.json")
    assert os.listdir(tmp_path) == ["model.json"]
    assert Model.load(tmp_path / "model.json").to_dict() == SMALLEST.to_dict()
