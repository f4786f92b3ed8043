"""Which columns are channels, where the rate is stated, and what names and numbers select."""

import numpy as np
import pytest
from scipy import signal

from streamid.errors import DataError
from streamid.formats import read_record

K = np.arange(600)
T = K / 200
A, B, C = np.random.default_rng(0).normal(size=(3, len(K))).round(4)


@pytest.fixture
def read(tmp_path):
    def read(header, *columns, name="test.csv", **options):
        rows = (",".join(str(column[k]) if k < len(column) else "" for column in columns) for k in K)
        (tmp_path / name).write_text("\n".join([header, *rows]))
        return read_record(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("names", ["x,y,z", "Z,Y,X", "x1,y1,z1", "u,v,w"])
def test_an_axis_is_no_input_or_output_by_its_name(read, names):
    assert read(f"time,{names}", T, A, B, C, inputs="none").outputs == tuple(names.split(","))
    with pytest.raises(DataError, match="--inputs and --outputs"):
        read(f"time,{names}", T, A, B, C)


def test_axes_in_named_arrays(tmp_path):
    np.savez(tmp_path / "phone.npz", x=A, y=B, z=C, fs=200)
    assert set(read_record(tmp_path / "phone.npz", inputs="none").outputs) == {"x", "y", "z"}


def test_what_the_names_u_and_y_leave_out_is_noted(read):
    record = read("t,u,x,y,state", T, A, B, C, ["ok"] * len(K))
    assert (record.inputs, record.outputs) == (("u",), ("y",))
    assert {"left out, as text: state (5)", "left out, as others are named as the outputs: x (3)"} <= set(record.notes)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("", K, "a count"),
        ("Unnamed: 0", K + 5000, "a count"),
        ("anything", K % 256, "a count"),
        ("PacketCounter", K // 4 % 100, "a count"),
        ("frame_id", 3 * K, "a count"),
        ("seconds_elapsed", T + 7, "a time"),
        ("host time", 1.7e9 + K // 10 / 20, "a time"),
        ("Fs", [200] * len(K), "a sample rate"),
        ("odometer", 0.37 * K, "a steady ramp"),
    ],
)
@pytest.mark.parametrize("place", [0, 3])
def test_bookkeeping_is_left_out_with_its_reason(read, name, values, reason, place):
    columns = [("time", T), ("force", A), ("acc", B)]
    columns.insert(place, (name, values))
    names, table = zip(*columns, strict=True)
    record = read(",".join(names), *table, inputs="force")
    assert (record.outputs, record.dt) == (("acc",), 0.005)
    assert any(note.startswith(f"left out, as {reason}") and f"({place + 1})" in note for note in record.notes)
    assert read(",".join(names), *table, inputs="force", outputs=place + 1).y[:, 0].tolist() == list(values)


def test_a_temperature_that_only_rises_is_a_channel(read):
    assert read("time,heater,T", T, A, (60 - 40 * np.exp(-2 * T)).round(1), inputs="heater").outputs == ("T",)


def test_an_encoder_that_only_advances_is_a_channel(read):
    assert read("t,volts,counts", T, A, np.cumsum((20 + 3 * B).round()), inputs="volts").outputs == ("counts",)


@pytest.mark.parametrize("header", ["force,acc,Device Time", "force,acc,t_host", "force,acc,", ""])
def test_a_time_column_need_not_be_first(read, header):
    record = read(header, A, B, T, inputs="1")
    assert (record.dt, record.y.T.tolist()) == (0.005, [B.tolist()])


def test_an_unnamed_time_that_is_rounded(read):
    assert read("", K, (K / 256).round(3), A, B, inputs="3").dt == pytest.approx(1 / 256, rel=5e-4)


def test_a_scan_with_a_small_response_is_a_channel(read):
    assert read("t,force,position", T, A, K + 0.002 * B, inputs="force").outputs == ("position",)


def test_the_stamps_of_a_serial_monitor(read):
    record = read("12:00:00.000 -> u,y", [f"12:00:{t:06.3f} -> {a}" for t, a in zip(T, A, strict=True)], B)
    assert (record.dt, record.u[:, 0].tolist()) == (0.005, A.tolist())


def test_row_numbers_give_way_to_a_time(read):
    record = read("", K, T, A, B, inputs="3")
    assert (record.dt, record.y.T.tolist()) == (0.005, [B.tolist()])


def test_a_time_that_is_set_aside_is_no_output(read):
    for header in ("time,force,acc", ""):
        stamps = K // 100 * 0.5 + K % 100 * 1e-4
        assert read(header, stamps, A, B, inputs="2", time="none", rate=200).y.T.tolist() == [B.tolist()]


def test_a_counter_that_wraps_is_no_restart(read):
    assert len(read("seq,u,y", K % 256, A, B, rate=200).y) == len(K)


@pytest.mark.parametrize(
    ("header", "beside"),
    [
        ("u,y,Fs", [[200]]),
        ("u,y,Sample Rate [kHz]", [[0.2]]),
        ("u,y,dt_ms", [[5] * len(K)]),
        ("u,y,SamplingFrequency", [[200.0] * len(K)]),
        ("u,y,setting,value", [["Gain", "Sample rate"], [10, 200]]),
        ("u,y,,,", [["Record Length", "Sample Interval"], [600, 5], ["Points", "ms"]]),
        ("u,y", [["", ""], ["Operator", "Sampling rate (Hz):"], ["", 200]]),
        ("u,y,,Fs,200", []),
        ("Sample rate: 0.2 kHz\nu,y", []),
        ("# gain=4, fs=200, axis=3\nu,y", []),
        ("Sampling Freq(Hz) 200Hz\nu,y", []),
        ("Sampling time: 3 s\nSample rate: 200\nu,y", []),
        ("Sample time: 12:30:05\nRate: 5 mm/min\nSR: 200\nu,y", []),
        ("Device,Rate\n7,200\n\nu,y", []),
    ],
)
def test_a_rate_above_or_beside_the_samples(read, header, beside):
    record = read(header, A, B, *beside)
    assert record.dt == pytest.approx(0.005)
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[A, B])


@pytest.mark.parametrize("values", [[200], [200] * len(K)])
def test_a_refusal_names_the_column_that_may_hold_the_rate(read, values):
    with pytest.raises(DataError, match=r"--rate HZ .Takt holds only 200"):
        read("u,y,Takt", A, B, values)


def test_a_number_that_is_also_a_name_is_never_guessed(read):
    def inputs(**options):
        return read("x-axis,1,2\nsecond,Volt,Volt", T, A, B, **options).inputs

    with pytest.raises(DataError, match="--inputs name:2 or --inputs number:2"):
        inputs(inputs="2")
    assert inputs(inputs="name:2") == inputs(inputs="2", outputs="1") == inputs(inputs=3) == ("2",)
    assert inputs(inputs="number:2") == inputs(inputs="2", outputs="3") == inputs(inputs="1") == ("1",)


@pytest.mark.parametrize("time", [None, "stamp", "1", "t", "none"])
def test_time_does_not_renumber_the_channels(tmp_path, time):
    np.savez(tmp_path / "test.npz", t=T, stamp=T + 3, force=A, acc=B)
    record = read_record(tmp_path / "test.npz", inputs="2", outputs="3", time=time, rate=200)
    assert (record.inputs, record.outputs) == (("force",), ("acc",))


WAVE = signal.lfilter([1], [1, -1.8, 0.9], np.random.default_rng(1).normal(size=2003)).round(4)


@pytest.mark.parametrize(
    ("name", "head", "values", "width", "form"),
    [
        ("a.AT2", "RECORD\nACCELERATION IN UNITS OF G\nNPTS=   603, DT=   .0050 SEC,", np.r_[A, B[:3]], 5, "{:15.7E}"),
        ("old.at2", "RECORD\n  600    .0050    NPTS, DT", A, 5, "{:15.7E}"),
        ("a.txt", "600 POINTS OF ACCEL DATA EQUALLY SPACED AT .005 SEC.", A, 8, "{:10.4E}"),
        ("no count.txt", "Station  X\nSampling Freq(Hz) 200Hz\nMemo.", WAVE, 8, "{:10.4f}"),
    ],
)
def test_one_channel_wrapped_over_lines(tmp_path, name, head, values, width, form):
    cells = [f"{' ' * int(value >= 0)}{form.format(value)}" for value in values]
    rows = ("".join(cells[at : at + width]) for at in range(0, len(cells), width))
    (tmp_path / name).write_text("\n".join([head, *rows, ""]))
    record = read_record(tmp_path / name)
    assert (record.dt, record.y.T.tolist()) == (0.005, [values.tolist()])


def test_a_table_of_like_channels_is_not_taken_for_a_wrapped_one(tmp_path):
    np.savetxt(tmp_path / "beam.txt", np.outer(WAVE, [1, 0.9, 0.8]), header="Samples: 2003\ndt = 0.005")
    assert read_record(tmp_path / "beam.txt", inputs="none").y.shape == (2003, 3)


@pytest.mark.parametrize(
    ("setting", "rate"),
    [
        ("Sample rate: 1,000 Hz", 1000),
        ("Sample rate: 1,000,000Hz", 1e6),
        ('Sampling frequency (Hz),"2,048"', 2048),
        ("Abtastrate: 12,5Hz", 12.5),
        ("Sample rate,30,1/min", None),
        ("Sampling time: 30 s", None),
        ("Data rate: 115200", None),
    ],
)
def test_a_stated_rate_is_read_rightly_or_named(read, setting, rate):
    if rate is None:
        with pytest.raises(DataError, match=r"--rate HZ .* holds only"):
            read(f"{setting}\nu,y", A, B)
    else:
        assert read(f"{setting}\nu,y", A, B).dt == pytest.approx(1 / rate)


def test_a_rate_above_a_table_with_decimal_commas(tmp_path):
    path, rows = tmp_path / "test.csv", "\nu;y\n" + "0,5;1,25\n" * 30
    path.write_text("Sample rate: 500,000" + rows)
    assert read_record(path).dt == 1 / 500
    path.write_text("Sample rate: 2.048 Hz" + rows)
    with pytest.raises(DataError, match=r"holds only 2\.048 Hz"):
        read_record(path)


@pytest.mark.parametrize("name", ["timeMs", "host_time_ms", "Time{ms}", "Time.ms.", "time_msec_since_boot"])
def test_the_unit_of_time_may_be_any_word_of_its_name(read, name):
    assert read(f"{name},u,y", K / 2, A, B).dt == 0.0005


MS = 46_798_500 + 5 * K  # of the day


@pytest.mark.parametrize(
    ("names", "parts"),
    [
        (
            "year,month,day,hour,min,second,ms",
            [K * 0 + 2020, K * 0 + 1, K * 0 + 9, MS // 3_600_000, MS // 60_000 % 60, MS // 1000 % 60, MS % 1000],
        ),
        ("stamp.sec,stamp.nanosec", [MS // 1000, MS % 1000 * 10**6]),
        ("Time,us", [[f"12:00:{k // 200:02}" for k in K], K % 200 * 5000]),
    ],
)
def test_a_time_that_is_spread_over_columns(read, names, parts):
    record = read(f"{names},force,acc", *parts, A, B, inputs="force")
    assert (record.dt, record.outputs, record.seq.tolist()) == (pytest.approx(0.005), ("acc",), K.tolist())


def test_a_reading_in_milliseconds_is_no_part_of_the_time(read):
    record = read("time [s],ping [ms],force", K, abs(A) * 100, B, inputs="force")
    assert (record.dt, record.outputs) == (1, ("ping",))


@pytest.mark.parametrize("other", [T + 0.5, 2 * T])
def test_channels_with_times_of_their_own_are_not_paired_by_row(read, other):
    assert read("time,u,time,y", T, A, T + 1e-4, B).y[:, 0].tolist() == B.tolist()
    with pytest.raises(DataError, match="differ in length or timing"):
        read("time,u,time,y", T, A, other, B)


@pytest.mark.parametrize("lap", [50, 300])
def test_a_counter_may_wrap_at_any_number_but_invents_no_loss(read, lap):
    record = read("seq,u,y", K % lap, A, np.sin(0.21 * K) + 0.001 * B, rate=200)
    assert "missing" not in " ".join(record.notes)
    assert np.isnan(record.y).sum() == (lap == 300)


@pytest.mark.parametrize("rows", [100, 512])
def test_captures_that_are_each_numbered_from_zero_are_not_joined(tmp_path, rows):
    k, rng = np.arange(4 * rows), np.random.default_rng(1)
    y = np.sin(0.21 * k + 2 * (k // rows)) + 0.01 * rng.standard_normal(len(k))
    np.savetxt(tmp_path / "test.csv", np.c_[k % rows, y], delimiter=",", header="index,y", comments="")
    assert np.isnan(read_record(tmp_path / "test.csv", rate=200).y).sum() == 3


def test_a_rate_that_changes_is_refused_or_widens_the_error(read):
    with pytest.raises(DataError, match="between 160 and 200 Hz"):
        read("time,u,y", np.cumsum(np.where(K < 300, 0.005, 0.00625)), A, B)
    assert read("time,u,y", np.cumsum(np.where(K < 300, 0.005, 0.0052)), A, B).dt_std == pytest.approx(1e-4, rel=0.1)
    assert read("time,u,y", np.cumsum(0.005 + 3e-4 * C), A, B).dt_std < 2e-5


def test_pairs_of_time_and_value_several_to_a_line(tmp_path):
    np.savetxt(tmp_path / "quake.dat", np.c_[T, A].reshape(-1, 6), "%10.4f", header="Roof", comments="")
    record = read_record(tmp_path / "quake.dat")
    assert (record.dt, record.y[:, 0].tolist()) == (0.005, A.tolist())


@pytest.mark.parametrize(
    "timing",
    [
        {"time": K / 2, "time_unit": "ms"},
        {"dt": 0.5, "dt_unit": "ms"},
        {"sample_rate": 2, "sample_rate_units": "kHz"},
        {"time": np.datetime64("2020-01-01") + K * np.timedelta64(500, "us")},
    ],
)
def test_the_unit_of_time_among_named_arrays(tmp_path, timing):
    np.savez(tmp_path / "test.npz", u=A, y=B, **timing)
    assert read_record(tmp_path / "test.npz").dt == pytest.approx(0.0005)


def test_matlabs_serial_dates_are_not_taken_for_seconds(tmp_path):
    np.savez(tmp_path / "test.npz", time=738_000 + K / 8640, u=A, y=B)
    with pytest.raises(DataError, match="--time-unit"):
        read_record(tmp_path / "test.npz")
    assert read_record(tmp_path / "test.npz", time_unit="d").dt == pytest.approx(10)
