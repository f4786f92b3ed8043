"""One record in each container, structs as dSPACE and Simulink save them, and the limit on expansion."""

import datetime
import gzip
import struct
import sys
import wave
import zipfile

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from streamid.errors import DataError
from streamid.formats import read_record

T = np.arange(200) / 200
U, Y = np.random.default_rng(0).normal(size=(2, len(T))).round(3)
ROWS = np.c_[T, U, Y]
TEXT = "\n".join(["time,u,y", *(",".join(map(str, row)) for row in ROWS)]).encode()


def assert_right(record, names=None, units=None):
    assert record.dt == pytest.approx(0.005)
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U, Y])
    assert names in (None, record.inputs + record.outputs)
    assert units in (None, record.units)


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (ROWS[:, 1:], {"inputs": "1", "rate": 200}),
        (ROWS[:, 1:].T, {"inputs": "1", "rate": 200}),
        (ROWS, {"inputs": "2"}),
        (ROWS, {"inputs": "2", "rate": 200}),
        (np.rec.fromarrays(ROWS.T, names="t,u,y"), {}),
    ],
)
def test_npy(tmp_path, array, options):
    np.save(tmp_path / "test.npy", array)
    assert_right(read_record(tmp_path / "test.npy", **options))


@pytest.mark.parametrize("array", [np.array([{}, {}]), np.zeros((4, 4, 4)), 1j * U])
def test_an_npy_that_is_no_table_is_refused(tmp_path, array):
    np.save(tmp_path / "test.npy", array)
    with pytest.raises(DataError, match="save"):
        read_record(tmp_path / "test.npy", rate=1)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_wav_of_any_depth_is_scaled_to_full_scale(tmp_path, size):
    steps = (20 * np.c_[U, Y]).astype(int)
    counts = (steps + 128 * (size == 1) << 8 * (size - 1)).ravel().tolist()
    with wave.open(str(tmp_path / "test.wav"), "wb") as file:
        file.setparams((2, size, 200, 0, "NONE", ""))
        file.writeframes(b"".join(count.to_bytes(size, "little", signed=size > 1) for count in counts))
    record = read_record(tmp_path / "test.wav", inputs="1")
    assert (record.dt, np.c_[record.u, record.y].tolist()) == (0.005, (steps / 128).tolist())


@pytest.mark.parametrize("stated", [0, 800])
def test_a_wav_that_was_left_unfinished(tmp_path, stated):
    wavfile.write(path := tmp_path / "test.wav", 200, counts := (1000 * np.c_[U, Y]).astype("i2"))
    path.write_bytes(path.read_bytes()[:40] + struct.pack("<I", stated) + counts.tobytes()[:-5])
    assert (2**15 * read_record(path, inputs="none").y).tolist() == counts[:-2].tolist()


def test_gzipped_text(tmp_path):
    (tmp_path / "test.csv.gz").write_bytes(packed := gzip.compress(TEXT))
    assert_right(read_record(tmp_path / "test.csv.gz"))
    (tmp_path / "test.csv.gz").write_bytes(packed[:-100])
    record = read_record(tmp_path / "test.csv.gz")
    assert record.y[:, 0].tolist() == Y[: len(record.y)].tolist()
    assert "cut short" in record.notes[0]


@pytest.fixture
def hdf5(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "test.h5", "w") as file:
        yield file


def reread(file, **options):
    path = file.filename
    file.close()
    return read_record(path, **options)


def test_hdf5_datasets_with_attributes(hdf5):
    for name, values, unit in (("force", U, "N"), ("acc", Y, "g")):
        hdf5.create_dataset(f"rig/{name}", data=values, compression="gzip").attrs.update(units=unit, range=[-5, 5])
    hdf5["rig"].attrs["SampleRate"] = 200
    assert_right(reread(hdf5, inputs="force"), ("rig/force", "rig/acc"), {"rig/force": "N", "rig/acc": "g"})


def test_an_hdf5_matrix_with_its_names(hdf5):
    hdf5["data"] = ROWS
    hdf5["data"].attrs["columns"] = ["time", "u", "y"]
    assert_right(reread(hdf5), ("u", "y"))


def test_an_hdf5_table_of_records(hdf5):
    hdf5["log"] = np.rec.fromarrays(ROWS.T, names="time,u,y")
    assert_right(reread(hdf5))


def test_hdf5_never_reads_other_files(hdf5, tmp_path):
    U.tofile(tmp_path / "other.bin")
    hdf5.create_dataset("outside", U.shape, float, external=[(tmp_path / "other.bin", 0, U.nbytes)])
    hdf5.update(u=U, y=Y, dt=0.005)
    with pytest.raises(DataError, match="'outside', which is absent"):
        reread(hdf5, outputs="outside")


def workbook(folder, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "test.xlsx")
    return folder / "test.xlsx"


def test_a_workbook_with_a_title_and_dates(tmp_path):
    stamps = (datetime.datetime(2026, 3, 4) + datetime.timedelta(seconds=t) for t in T)
    rows = [(None, *row) for row in [("Time", "Force\n[N]", "Acc"), *zip(stamps, U, Y, strict=True)]]
    path = workbook(tmp_path, data=[("Rig 3",), (), *rows])
    assert_right(read_record(path, inputs="force"), ("Force", "Acc"), {"Force": "N"})


def test_a_workbook_with_its_settings_on_another_sheet(tmp_path):
    assert_right(
        read_record(workbook(tmp_path, setup=[("Sample rate", 200)], data=[("u", "y"), *zip(U, Y, strict=True)]))
    )


def test_one_of_several_tables_must_be_named(tmp_path):
    path = workbook(tmp_path, first=[("t", "u", "y"), *(2 * ROWS).tolist()], second=[("t", "u", "y"), *ROWS.tolist()])
    with pytest.raises(DataError, match="--sheet with one of first, second"):
        read_record(path)
    assert_right(read_record(path, sheet="Second"))


@pytest.mark.parametrize(("ending", "module", "extra"), [("h5", "h5py", "hdf5"), ("xlsx", "openpyxl", "xlsx")])
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, ending, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / f"test.{ending}").touch()
    with pytest.raises(DataError, match=rf"streamid\[{extra}\]"):
        read_record(tmp_path / f"test.{ending}")


@pytest.mark.parametrize("ending", ["csv.gz", "npz", "mat", "xlsx", "h5"])
def test_a_file_that_expands_too_far_is_refused(tmp_path, monkeypatch, ending):
    monkeypatch.setattr("streamid.formats.compression._ALWAYS_ALLOWED", 10**6)
    path, zeros = tmp_path / f"test.{ending}", np.zeros(300_000)
    if ending == "csv.gz":
        path.write_bytes(gzip.compress(b"0\n" * 10**6))
    elif ending == "npz":
        np.savez_compressed(path, y=zeros)
    elif ending == "mat":
        savemat(path, {"y": zeros}, do_compression=True)
    elif ending == "xlsx":
        with zipfile.ZipFile(workbook(tmp_path), "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/sharedStrings2.xml", zeros.tobytes())
    else:
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.create_dataset("y", (10**12,), float, chunks=(1000,))
    with pytest.raises(DataError, match="expands to over 1 MB"):
        read_record(path)


def structs(fields, *rows):
    return np.array(list(rows), [(field, object) for field in fields.split()])


def test_a_dspace_recording(tmp_path):
    x = structs("Name Data Unit", ("", T, "s"))
    y = structs("Name Data Unit XIndex", ("Force", U, "N", 1), ("Acc", Y, "g", 1))
    savemat(tmp_path / "test.mat", {"rec": {"X": x, "Y": y, "Capture": {"SamplingPeriod": 0.001, "Downsampling": 5}}})
    assert_right(read_record(tmp_path / "test.mat", inputs="force"), ("Force", "Acc"), {"Force": "N", "Acc": "g"})
    assert_right(read_record(tmp_path / "test.mat", inputs="rec.Y{1}.Data", time="rec.X.Data"))


def test_a_simulink_structure_with_time(tmp_path):
    signals = structs("values dimensions label", (U, 1, "force"), (Y, 1, "acc"))
    savemat(tmp_path / "test.mat", {"scope": {"time": T, "signals": signals, "blockName": "rig/Scope"}})
    assert_right(read_record(tmp_path / "test.mat", inputs="force"), ("force", "acc"))


def test_simulink_variables_named_u_and_y(tmp_path):
    signals = {"u": (T, U), "y": (T, Y), "slow": (T[::10], Y[::10])}
    saved = {name: {"time": t, "signals": {"values": x, "label": ""}} for name, (t, x) in signals.items()}
    savemat(tmp_path / "test.mat", saved)
    assert_right(read_record(tmp_path / "test.mat"))
    assert read_record(tmp_path / "test.mat", inputs="none", outputs="slow").dt == pytest.approx(0.05)


def test_a_matlab_7_3_array_of_structs(tmp_path):
    pytest.importorskip("pymatreader")
    with pytest.importorskip("h5py").File(tmp_path / "test.mat", "w", userblock_size=512) as file:

        def stored(name, value):
            text = isinstance(value, str)
            data = file.create_dataset(name, data=np.array([[*map(ord, value)]], "u2").T if text else [value])
            data.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
            return data.ref

        for field, values in {"name": ("force", "acc"), "unit": ("kN", "mg"), "data": (U, Y)}.items():
            file[f"log/{field}"] = [[stored(f"#refs#/{field}{at}", value)] for at, value in enumerate(values)]
        stored("fs", [200.0])
        file["ts"] = np.zeros((1, 6), "u4")
        file["ts"].attrs.update(MATLAB_class=np.bytes_("timeseries"), MATLAB_object_decode=3)
    with (tmp_path / "test.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_right(record := read_record(tmp_path / "test.mat", inputs="force"), units={"force": "kN", "acc": "mg"})
    assert record.notes[0].startswith("ts is a MATLAB timeseries object")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(form, *parts):
    return element(14, element(6, struct.pack("<II", form, 0)) + b"".join(parts))


def test_matlab_objects_are_named_with_the_line_that_exports_them(tmp_path):
    def opaque(name, kind):
        handle = matrix(13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), element(6, bytes(24)))
        return matrix(17, element(1, name), element(1, b"MCOS"), element(1, kind), handle)

    fields = element(5, struct.pack("<i", 8)), element(1, b"log".ljust(8, b"\0")), opaque(b"", b"timetable")
    nested = matrix(2, element(5, struct.pack("<ii", 1, 1)), element(1, b"out"), *fields)
    content = (
        b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + opaque(b"z", b"iddata") + opaque(b"acc", b"timeseries") + nested
    )
    (tmp_path / "test.mat").write_bytes(content)
    with pytest.raises(DataError) as refusal:
        read_record(tmp_path / "test.mat")
    for words in ("z is a MATLAB iddata", "u = z.InputData", "t = acc.Time", "writetimetable(out.log, 'plain.csv')"):
        assert words in str(refusal.value)
