"""One table, saved in many ways, gives the numbers that went into it."""

import numpy as np
import pytest

from streamid.errors import ConfigError, DataError
from streamid.formats import read_record

VALUES = (np.random.default_rng(3).normal(size=(400, 2)) * [1, 2000]).round(2)


def table(separator=",", stamp=lambda k: f"{k * 0.004:.3f}", time="Time", number="{:.2f}".format):
    rows = [[stamp(k), *map(number, row)] for k, row in enumerate(VALUES)]
    return [separator.join(row) for row in [[time, "Force 1", "Acc"], *rows]]


@pytest.fixture
def read(tmp_path):
    def read(lines, saved_as="utf-8", ending="\n", **options):
        (tmp_path / "test.csv").write_bytes(ending.join(lines).encode(saved_as))
        return read_record(tmp_path / "test.csv", **{"inputs": "force 1", "outputs": "ACC", **options})

    return read


def german(lines):
    return [line.translate(str.maketrans(".,", ",.")) for line in lines]


def around_midnight(before, after):
    return lambda k: f"{before}23:59:{59 + k / 250:.3f}" if k < 250 else f"{after}00:00:{k / 250 - 1:06.3f}"


FORMS = {
    "plain": table(),
    "bars": table("|"),
    "aligned": table("   "),
    "titles": ["Rig 3,,", "Samples,400,", ",,", *table(), ",,", "Total,3,4", ""],
    "decimal comma": german(table(";")),
    "thousands": german(table(";", number="{:,.2f}".format)),
    "quoted decimal comma": ['"' + line.replace(";", '","') + '"' for line in german(table(";"))],
    "units row": [table("\t")[0], "ms\tN\tg", *table("\t", lambda k: str(4 * k))[1:]],
    "unit in name": table(stamp=lambda k: str(4000 * k), time="time_us"),
    "unix seconds": table(stamp=lambda k: f"{1.7e9 + k * 0.004:.3f}"),
    "unix milliseconds": table(stamp=lambda k: str(1_700_000_000_000 + 4 * k)),
    "iso": table(stamp=around_midnight("2025-12-31T", "2026-01-01T")),
    "day first": table(stamp=around_midnight("03/04/2026 ", "04/04/2026 ")),
    "month first": table(stamp=around_midnight("03/04/2026 ", "03/05/2026 ")),
    "time of day": table(stamp=around_midnight("", "")),
    "date column": table(stamp=around_midnight("31.03.2026,", "01.04.2026,"), time="Date,Time"),
    "newest first": table()[:1] + table()[:0:-1],
    "repeated row": table()[:90] + table()[89:],
    "repeated header": [*table()[:90], "", "# paused", table()[0], *table()[90:]],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_record(read, form):
    record = read(FORMS[form])
    assert record.dt == pytest.approx(0.004, rel=1e-9)
    np.testing.assert_array_equal(np.hstack([record.u, record.y]), VALUES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    record = read(["t,Stoß [N],Weg (µm)", *table()[1:]], encoding, "\r\n", inputs="stoß", outputs=None)
    assert record.units == {"Stoß": "N", "Weg": "µm"}


def test_missing_rows_and_cells_keep_their_place(read):
    lines = table()
    lines[11], lines[21] = "0.040,,1", "0.080,1,overload"
    record = read(lines[:101] + lines[104:])
    assert np.flatnonzero(np.isnan(record.u)).tolist() == [10, 100, 101, 102]
    assert np.flatnonzero(np.isnan(record.y)).tolist() == [20, 100, 101, 102]
    np.testing.assert_array_equal(record.y[103:, 0], VALUES[103:, 1])
    assert "'overload' on line 22" in " ".join(record.notes)


@pytest.mark.parametrize("jump", [3600, -0.8])
def test_a_long_pause_or_a_restart_is_one_empty_row(read, jump):
    record = read(table(stamp=lambda k: f"{k * 0.004 + jump * (k >= 200):.3f}", time="t [s]"))
    assert np.flatnonzero(np.isnan(record.y)).tolist() == [200]
    assert len(record.y) == 401


@pytest.mark.parametrize("rate", [256, 750, 1024, 2560])
def test_rounded_stamps_are_not_gaps(read, rate):
    record = read(table(stamp=lambda k: f"{k / rate:.3f}"))
    assert len(record.y) == 400
    assert record.dt == pytest.approx(1 / rate, abs=0.001 / 399)


def test_a_part_by_seconds_and_channels_by_number(read):
    record = read(table(), inputs="none", outputs=[3], start=0.4, stop=0.8)
    assert record.u is None
    np.testing.assert_array_equal(record.y[:, 0], VALUES[100:200, 1])


THOUSANDS = ["t;Force 1;Acc", *(f"{k};1,{k + 200};2,{k + 300}" for k in range(9))]


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        (table(), {"inputs": "Thrust"}, "Force 1"),
        (table(), {"inputs": None, "outputs": None}, "--inputs and --outputs"),
        (table(), {"outputs": "2"}, "twice"),
        (table(), {"start": 9}, "--from"),
        (table(), {"rate": 0}, "--rate"),
        ([line.split(",", 1)[1] for line in table()], {}, "--rate"),
        (table(stamp=lambda k: str(4 * k)), {}, "--time-unit"),
        (table(stamp=lambda k: f"{k * 37 % 400 / 250 * (k % 3)}"), {}, "irregular"),
        (THOUSANDS, {"rate": 1}, "--decimal"),
        ([*table()[:50], "0.196,1,5,2,5", *table()[51:]], {}, "line 51"),
        ([line.replace(".", ",") for line in table()], {}, "semicolons"),
        (table()[:1], {}, "no rows"),
        ([], {}, "no rows"),
    ],
)
def test_what_is_unclear_is_refused_with_its_remedy(read, lines, options, words):
    with pytest.raises((DataError, ConfigError), match=words):
        read(lines, **options)


def test_options_settle_what_is_unclear(read):
    assert read(THOUSANDS, rate=1, decimal="comma").u[0] == 1.2
    assert read(THOUSANDS, rate=1, decimal="point").u[0] == 1200
    assert read(table(stamp=lambda k: str(4 * k)), time_unit="ms").dt == 0.004


def test_a_spoilt_first_row_is_not_taken_for_units(read):
    record = read([table()[0], "about " + table()[1], *table()[2:]])
    np.testing.assert_array_equal(record.y[:, 0], VALUES[1:, 1])
    assert "line 2" in " ".join(record.notes)
