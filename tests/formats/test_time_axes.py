"""The start, unit and digits of the time axis in TDMS, UFF and LVM files."""

from pathlib import Path

import numpy as np
import pytest
from known import beam
from scipy.io import savemat

from streamid.apps.identify import Campaign
from streamid.errors import DataError
from streamid.formats import read_record

U, Y = np.random.default_rng(0).normal(size=(2, 300)).round(4)
NOON = np.datetime64("2020-01-01T12:00:00")


@pytest.fixture
def tdms(tmp_path):
    nptdms = pytest.importorskip("nptdms")

    def write(**channels):
        """Each channel is its values and its properties. There are three segments."""
        with nptdms.TdmsWriter(tmp_path / "test.tdms") as file:
            for k in (0, 100, 200):
                parts = {name: (x[k : k + 100], more) for name, (x, more) in channels.items() if len(x) > k}
                file.write_segment([nptdms.ChannelObject("rig", name, *part) for name, part in parts.items()])
        return tmp_path / "test.tdms"

    return write


def uff(folder, **channels):
    """Each channel is its values, and the start, step and unit of its axis."""
    pytest.importorskip("pyuff")
    lines = []
    for name, (values, start, step, unit) in channels.items():
        lines += ["    -1", "    58", name, *["NONE"] * 4]
        lines += [f"{1:5}{0:10}{0:5}{0:10}" + f" {'NONE':10}{1:10}{1:4}" * 2]
        lines += [f"{2:10}{len(values):10}{1:10}{start:13.5E}{step:13.5E}{0:13.5E}"]
        lines += [f"{0:10}{0:5}{0:5}{0:5} {'NONE':20} {label:20}" for label in (unit, "N", "NONE", "NONE")]
        lines += ["".join(f"{x:13.5E}" for x in values[at : at + 6]) for at in range(0, len(values), 6)] + ["    -1"]
    (folder / "test.uff").write_text("".join(f"{line:80}\n" for line in lines))
    return folder / "test.uff"


def lvm(folder, *blocks, rows=None):
    """Each block is the entries of its header, for the channels u and y."""
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "***End_of_Header***"]
    for block, part in zip(blocks, np.split(np.c_[U, Y] if rows is None else rows, len(blocks)), strict=True):
        entries = {"Date": "2020/01/01", "Time": "12:00:00", "X0": "0", "Delta_X": "0.005000"} | block
        lines += [f"{key}\t" + (both if "\t" in both else f"{both}\t{both}") for key, both in entries.items()]
        lines += ["***End_of_Header***", "X_Value\tu\ty\tComment"]
        lines += ["\t" * (len(row) == 2) + "\t".join(f"{x:.6f}" for x in row) for row in part]
    (folder / "test.lvm").write_text("\n".join(lines))
    return folder / "test.lvm"


def assert_paired(record, first=0, last=300):
    assert record.dt == pytest.approx(0.005)
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U, Y][first:last])


@pytest.mark.parametrize(
    "late",
    [
        {"wf_start_time": NOON + np.timedelta64(200, "ms")},
        {"wf_start_offset": 0.2},
        {"wf_start_offset": 200.0, "wf_increment": 5.0, "wf_xunit_string": "ms"},
    ],
)
def test_tdms_channels_that_began_apart_are_paired_by_time(tdms, late):
    timing = {"wf_increment": 0.005, "wf_start_time": NOON}
    path = tdms(u=(U, timing), y=(Y[40:], timing | late))
    assert_paired(record := read_record(path), 40)
    assert "y starts 0.2 s after u" in " ".join(record.notes)
    assert read_record(path, time="none").u[0] == U[0]


def test_tdms_runs_that_never_overlap_are_not_paired(tdms):
    timing = {"wf_increment": 0.005}
    path = tdms(force=(U, timing), acc=(Y, timing), later=(Y, timing | {"wf_start_offset": 60.0}))
    assert_paired(record := read_record(path, inputs="force"))
    assert "left out, as not sampled with the inputs: later (3)" in record.notes
    with pytest.raises(DataError, match="--time none"):
        read_record(path, inputs="force", outputs="later")


@pytest.mark.parametrize("axis", [{"wf_xunit_string": "Hz"}, {"wf_xname": "Frequency"}])
def test_a_tdms_spectrum_is_no_time_history(tdms, axis):
    timing = {"wf_increment": 0.005}
    assert_paired(read_record(tdms(force=(U, timing), acc=(Y, timing), psd=(Y, timing | axis)), inputs="force"))
    with pytest.raises(DataError, match="a spectrum: psd"):
        read_record(tdms(psd=(Y, timing | axis)))


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(("lost", "rows"), [(240, 270), (1000, 200)])
def test_a_tdms_file_that_was_cut_short(tdms, timed, lost, rows):
    timing = {} if timed else {"wf_increment": 0.005}
    path = tdms(**{"time": (np.arange(300) / 200, {})} if timed else {}, force=(U, timing), acc=(Y, timing))
    path.write_bytes(path.read_bytes()[:-lost])
    assert_paired(record := read_record(path, inputs="force"), 0, rows)
    assert "cut short" in record.notes[0]


@pytest.mark.parametrize("time", [None, "none", "stamp", "Time", "1"])
def test_time_does_not_renumber_tdms_channels(tdms, time):
    t = np.arange(300) / 200
    path = tdms(Time=(t, {}), stamp=(t, {}), force=(U, {}), acc=(Y, {}))
    assert_paired(read_record(path, inputs="2", time=time, rate=200 if time == "none" else None))


def test_a_rate_among_tdms_properties(tdms):
    assert_paired(read_record(tdms(u=(U, {"Sample Rate": 200.0}), y=(Y, {}))))


def test_uff_starts_units_and_spectra(tmp_path):
    record = read_record(uff(tmp_path, u=(U, -0.1, 0.005, "s"), y=(Y[40:], 100, 5, "ms"), psd=(Y, 0, 0.005, "Hz")))
    assert_paired(record, 40)
    assert "no time history: psd" in record.notes[0]


@pytest.mark.parametrize(
    "late",
    [
        {"X0": "0\t0.2"},
        {"Time": "12:00:00\t12:00:00,2"},
        {"X0": "0\t0.2", "Time": "12:00:00\t12:00:00.2"},
        {"X0": "0\t200", "Delta_X": "5.000000", "X_Unit_Label": "ms"},
    ],
)
def test_lvm_channels_that_began_apart(tmp_path, late):
    assert_paired(read_record(lvm(tmp_path, late, rows=np.c_[U, np.roll(Y, -40)])), 40)


def test_lvm_x_columns_that_began_apart(tmp_path):
    t = np.arange(300) / 200
    path = lvm(tmp_path, {"Delta_X": "0.005000\t\t0.005000"}, rows=np.c_[t, U, t + 0.2, np.roll(Y, -40)])
    path.write_text(path.read_text().replace("u\ty", "u\tX_Value\ty"))
    assert_paired(read_record(path), 40)


def test_an_lvm_spectrum_is_refused(tmp_path):
    with pytest.raises(DataError, match="a spectrum: u, y"):
        read_record(lvm(tmp_path, {"X_Dimension": "Frequency"}))


@pytest.mark.parametrize(("rate", "used"), [(5120, 5120), (2560, 2560), (6000, 6000), (4300, 1 / 0.000233)])
def test_a_rounded_delta_x_is_trusted_only_to_its_digits(tmp_path, rate, used):
    record = read_record(lvm(tmp_path, {"Delta_X": f"{1 / rate:.6f}"}))
    assert record.dt == pytest.approx(1 / used)
    assert abs(record.dt - 1 / rate) < 2 * record.dt_std < 1.2e-6
    assert "Delta_X is rounded" in record.notes[0]


def test_a_delta_x_that_is_exact_leaves_no_doubt(tmp_path):
    assert read_record(lvm(tmp_path, {"Delta_X": "0.000200"})).dt_std == 0


def test_the_x_column_or_the_blocks_give_the_missing_digits(tmp_path):
    header = {"Delta_X": "0.000233"}
    path = lvm(tmp_path, header, rows=np.c_[np.arange(300) / 4300, U, Y])
    assert read_record(path).dt == pytest.approx(1 / 4300, rel=2e-5)
    path = lvm(tmp_path, *(header | {"X0": repr(k / 4300)} for k in (0, 100, 200)))
    assert read_record(path).dt == pytest.approx(1 / 4300, rel=1e-8)


def test_lvm_blocks_are_split_where_their_times_show_a_pause(tmp_path):
    record = read_record(lvm(tmp_path, {}, {"Time": "12:00:00.5"}, {"Time": "12:00:09"}))
    assert np.flatnonzero(np.isnan(record.y)).tolist() == [200]


def test_doubt_about_the_rate_is_in_the_error_bars(tmp_path):
    u, y = beam().record(1500)
    record = read_record(lvm(tmp_path, {"Delta_X": "0.000137"}, rows=np.c_[u[:, 0], y[:, 0]]))
    modes = Campaign.of([(Path("test.lvm"), record)]).identify(order=4).modes
    assert min(mode.frequency_std / mode.frequency for mode in modes) > record.dt_std / record.dt > 0.002


def test_a_unit_in_the_name_of_the_axis(tdms):
    axis = {"wf_increment": 4.0, "wf_xname": "Time [ms]"}
    assert read_record(tdms(u=(U, axis), y=(Y, axis))).dt == 0.004


def test_structs_that_began_apart_are_aligned(tmp_path):
    structs = {"force": {"dt": 0.01, "t0": 2.0, "data": U}, "acc": {"dt": 0.01, "t0": 2.5, "data": Y}}
    savemat(tmp_path / "test.mat", structs)
    record = read_record(tmp_path / "test.mat", inputs="force")
    assert (record.u[:, 0].tolist(), record.y[:, 0].tolist()) == (U[50:].tolist(), Y[:-50].tolist())
