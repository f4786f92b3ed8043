"""Modes as UFF dataset 55, read back by their columns and by pyuff."""

import sys

import known
import numpy as np
import pytest
import pyuff

from streamid import Model
from streamid.apps.report.saving import check_destinations
from streamid.config.service import RigTable
from streamid.errors import ConfigError
from streamid.formats.model_files import encode

BEAM = known.beam()


def model(C=BEAM.C, **more):
    return Model(BEAM.A, BEAM.B, C, np.zeros((len(C), 2)), BEAM.dt, **more)


def test_each_mode_has_its_eigenvalue_and_its_shape_whatever_the_channels_are_called(tmp_path):
    model(outputs=["梁\n" + "x" * 3, "tip    -1"]).save(tmp_path / "modes.uff")
    lines = (tmp_path / "modes.uff").read_text("ascii").splitlines()
    assert max(map(len, lines)) == 80
    assert [int(field) for field in lines[7].split()] == [1, 3, 2, 0, 5, 3]
    datasets = pyuff.UFF(str(tmp_path / "modes.uff")).read_sets()
    for dataset, (hertz, damping), shape in zip(datasets, BEAM.modes(), ([1, 0.5], [-0.7 / 0.9, 1]), strict=True):
        eigenvalue = dataset["eig"]
        assert [abs(eigenvalue) / (2 * np.pi), -eigenvalue.real / abs(eigenvalue)] == pytest.approx(
            [hertz, damping], 1e-4
        )
        assert (dataset["type"], list(dataset["node_nums"])) == (55, [1, 2])
        np.testing.assert_allclose(dataset["r3"], shape, atol=1e-5)


def test_sensors_at_one_position_are_one_node_and_unused_ones_are_left_out(tmp_path):
    four = model(np.vstack([BEAM.C, 0 * BEAM.C[:1], 0.25 * BEAM.C[:1]]), outputs=list("abcd"), unused=["c"])
    positions = {"a": {"at": [1, 2, 3], "along": "-x"}, "b": {"at": [1, 2, 3], "along": [3, 4, 0]}, "c": [0, 0, 9]}
    geometry = RigTable.checked({"positions": positions}).geometry()
    (tmp_path / "modes.uff").write_bytes(encode(four.to_dict(), "uff", geometry))
    nodes, first, _ = pyuff.UFF(str(tmp_path / "modes.uff")).read_sets()
    assert [nodes[key] for key in ("node_nums", "x", "z")] == [[1, 2], [1, 0], [3, 9]]
    assert list(first["node_nums"]) == [1, 3]
    motions = np.transpose([first[key] for key in ("r1", "r2", "r3")])
    np.testing.assert_allclose(motions, [[-1, (0.5 + 0.6) / 0.8, 0], [0, 0, 0.25]], atol=1e-5)


@pytest.mark.parametrize(
    "position", [[1, 2], "x", {"at": [0, 0, 0], "along": [0, 0, 0]}, {"at": [0, 0, 0], "along": "w"}]
)
def test_a_wrong_position_is_explained(position):
    with pytest.raises(ConfigError, match=r"rigs.deck.positions is .*it accepts for each output, \[x, y, z\]"):
        RigTable.checked({"positions": {"a": position}}, "rigs.deck")


def test_a_missing_library_is_named_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyuff", None)
    with pytest.raises(ConfigError, match=r"streamid\[uff\]"):
        check_destinations([tmp_path / "modes.uff"], None, [])
