"""Binary formats written by their own libraries, and files from real instruments."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from streamid.errors import DataError
from streamid.formats import read_record

REAL = Path(__file__).parents[3] / "shared/data/formats"
U, Y = np.hsplit(np.random.default_rng(1).normal(size=(60, 3)), [1])


@pytest.mark.parametrize("name", ["rows.npz", "rows.mat", "struct.mat"])
def test_u_y_and_dt_need_no_options(tmp_path, name):
    contents = {"y": Y.T, "u": U.T, "dt": 0.01, "inputs": ["f"], "outputs": ["a", "bb"], "units": ["N", "g", ""]}
    if name.endswith("npz"):
        np.savez(tmp_path / name, **contents)
    else:
        savemat(tmp_path / name, {"test": contents} if "struct" in name else contents)
    record = read_record(tmp_path / name)
    assert (record.dt, record.inputs, record.outputs, record.units) == (0.01, ("f",), ("a", "bb"), {"f": "N", "a": "g"})
    np.testing.assert_array_equal(np.hstack([record.u, record.y]), np.hstack([U, Y]))


def test_a_recorded_stream_is_split_at_gaps_and_restarts(tmp_path):
    seq = np.r_[0:20, 22:42, 42:62]
    np.savez(tmp_path / "r.npz", u=U, y=Y, dt=0.01, seq=seq, t=seq * 0.01, run=["a"] * 40 + ["b"] * 20)
    assert np.flatnonzero(np.isnan(read_record(tmp_path / "r.npz").u)).tolist() == [20, 21, 42]


def test_tdms_channels_of_different_rates_are_not_mixed(tmp_path):
    nptdms = pytest.importorskip("nptdms")
    channels = [("f", U[:, 0], 0.01), ("a", Y[:, 0], 0.01), ("slow", Y[:, 1], 1.0)]
    with nptdms.TdmsWriter(tmp_path / "r.tdms") as file:
        file.write_segment([nptdms.ChannelObject("g", name, x, {"wf_increment": dt}) for name, x, dt in channels])
    record = read_record(tmp_path / "r.tdms", inputs="f")
    assert (record.dt, record.outputs, record.y.tolist()) == (0.01, ("a",), Y[:, :1].tolist())
    with pytest.raises(DataError, match="differ in length or timing"):
        read_record(tmp_path / "r.tdms", inputs="f", outputs="slow")


@pytest.mark.parametrize("ending", ["npz", "npy", "mat", "h5", "wav", "xlsx", "tdms", "uff", "lvm", "csv"])
def test_a_damaged_file_is_named(tmp_path, ending):
    (tmp_path / f"bad.{ending}").write_bytes(np.random.default_rng(0).bytes(3000))
    with pytest.raises(DataError, match=f"bad.{ending}"):
        read_record(tmp_path / f"bad.{ending}")


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    (tmp_path / "r.tdms").touch()
    with pytest.raises(DataError, match=r"pip install 'streamid\[tdms\]'"):
        read_record(tmp_path / "r.tdms")


@pytest.mark.skipif(not REAL.is_dir(), reason="the instruments' files are not part of the repository")
@pytest.mark.parametrize(
    ("name", "channels", "samples", "dt", "first"),
    [
        ("DS1102E-D.csv", 2, 600, 2e-6, -1.28),
        ("DS2072A-1.csv", 2, 1400, 5e-6, 0.024),
        ("ax3_testfile_unix_timestamps.csv", 3, 210, 0.010036, 0.328125),
        ("ax6_testfile_formatted_timestamps.csv", 6, 210, 0.010096, 0.007324),
        ("long_single_header_multi_ch.lvm", 3, 16384, 1 / 1024, 0.05253),
        ("short.lvm", 2, 10, 3.90625e-5, 0.914018),
        ("multi_time_column.lvm", 2, 3, 1.953125e-5, -0.035229),
        ("case1.mat", 2, 4096, 0.00078125, 0.0300214),
        ("bti_raw_v73.mat", 191, 1018, 1 / 508.6299945, 0.0),
        ("raw1.tdms", 7, 2000, 2e-5, -0.18402661),
        ("big_endian.tdms", 2, 3500, 0.001, 0.0),
        ("Sample_UFF58_ascii.uff", 1, 79292, 1.52588e-5, -0.0147553),
        ("Sample_UFF58b_bin.uff", 1, 79292, 1.52588e-5, -0.01475526),
        ("time-history-not-all-columns-filled.uff", 1, 13, 5e-5, -3.81956),
    ],
)
def test_real_files(name, channels, samples, dt, first):
    record = read_record(REAL / name, inputs="none")
    assert record.y[np.isfinite(record.y).all(axis=1)].shape == (samples, channels)
    assert record.dt == pytest.approx(dt, rel=1e-4)
    assert record.y[0, 0] == pytest.approx(first, rel=1e-6)
