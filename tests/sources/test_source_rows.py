"""From bytes to rows."""

import json
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamid.config.feed import FeedTable
from streamid.sources.arrivals import Interruption, Remark, Rows, Unreadable
from streamid.sources.packed import PackedFrames, Packing
from streamid.sources.packets import Packets
from streamid.sources.stream import RigStream
from streamid.sources.text import TextRows

ROWS = [[k, k / 4, -k / 8] for k in range(40)]


def decoded(decoder, data, piece=7):
    pieces = [data[at : at + piece] for at in range(0, len(data), piece)]
    return [each for part in pieces for each in decoder.take(part, 0.0)] + list(decoder.finish())


def rows_in(arrivals):
    return [row for each in arrivals if isinstance(each, Rows) for row in each.values.tolist()]


def others(arrivals):
    return [each for each in arrivals if not isinstance(each, Rows)]


def packets(**options):
    return Packets(FeedTable.checked({"source": "udp://:1", **options}))


@pytest.mark.parametrize(
    ("head", "form", "names"),
    [
        ("", "{},{},{}\r\n", ["", "", ""]),
        ("boot, v2\r\n.31,0.2\r\n\r\nn,force [N],tip\r\n", "{}, {}, {},\r\n", ["n", "force", "tip"]),
        ("# n\tforce\ttip\n", "{}\t{}\t{}\n", ["n", "force", "tip"]),
        ("ready\r", "  {}   {} {}\r", ["", "", ""]),
        ("", "n:{} ax: {} ay:{}\n", ["n", "ax", "ay"]),
        ("", '{{"n": {}, "ax": {}, "ay": {}}}\n', ["n", "ax", "ay"]),
        ("", "{};{} N;{} mm\n", ["", "", ""]),
        ("", "({}, {}, {})\n", ["", "", ""]),
        ("", "{},{},{};\n", ["", "", ""]),
        ("", "Acceleration X: {}, Y: {}, Z: {} m/s^2\n", ["X", "Y", "Z"]),
    ],
)
def test_text_rows_as_boards_print_them(head, form, names):
    arrivals = decoded(TextRows(None, None), (head + "".join(form.format(*row) for row in ROWS)).encode())
    assert rows_in(arrivals) == ROWS
    assert [heading.name for heading in arrivals[-1].headings] == names
    assert all(each.rows == 0 for each in others(arrivals))


def test_decimal_commas_tags_stamps_and_missing_readings():
    text = "".join(f"$ACC;2026-03-01T23:59:{k + 20};{k},5;{'nan' if k == 30 else k}\n" for k in range(40))
    arrivals = decoded(TextRows(None, None), text.encode())
    assert [heading.role for heading in arrivals[0].headings] == ["label", "time", "", ""]
    np.testing.assert_array_equal(rows_in(arrivals)[30], [np.nan, 30, 30.5, np.nan])


@pytest.mark.parametrize(
    ("line", "lost"),
    [(b"25,6.2", 1), (b"25,6\xff.2,1", 1), (b"25,6.25,-3.126,6.5,-3.25", 2), (b"battery low", 0), (b"25,ovf,1", 1)],
)
def test_a_bad_line_is_named_and_stands_for_its_rows(line, lost):
    lines = [",".join(map(str, row)).encode() for row in ROWS]
    arrivals = decoded(TextRows(None, None), b"\n".join([*lines[:25], line, *lines[25:], b""]))
    (fault,) = others(arrivals)
    assert (rows_in(arrivals), fault.rows) == (ROWS, lost)
    assert line[:4].decode() in fault.cause


def test_the_line_in_which_a_port_opens_is_no_row_and_a_greeting_again_is_a_restart():
    decoder = TextRows(None, None)
    decoder.begin(aligned=False)
    assert rows_in(decoded(decoder, b"5,1,1\n" + b"125,1,1\n" * 30)) == [[125, 1, 1]] * 30
    arrivals = decoded(TextRows(None, None), (b"boot\n" + b"1,2\n" * 30) * 2)
    assert [type(each) for each in others(arrivals)] == [Unreadable, Interruption]


def test_a_table_after_a_preamble_is_found():
    arrivals = decoded(TextRows(None, None), b"offset: 5\n" * 30 + b"1,2\n" * 50)
    assert rows_in(arrivals)[-25:] == [[1, 2]] * 25


@pytest.mark.parametrize("piece", [1, 13, 4000])
def test_frames_survive_marks_among_the_readings_and_lost_bytes(piece):
    rows = [[k, -21931 if k % 2 else 7] for k in range(30)]  # the first of those readings is AA55 too
    frames = [b"\xaa\x55" + struct.pack(">Hxh", *row) for row in rows]
    frames[10], frames[20] = frames[10][:3] + frames[10][4:], frames[20] + b"?"
    decoder = PackedFrames(Packing("uint16,pad,int16", "big"), b"\xaa\x55")
    arrivals = decoded(decoder, b"boot\r\n" + b"".join(frames), piece)
    assert rows_in(arrivals) == [row for row in rows if row[0] not in (10, 20)]
    assert [each.rows for each in others(arrivals)] == [0, 1, 1]


@pytest.mark.parametrize(
    ("options", "packet"),
    [
        ({"packed": "3xfloat64"}, struct.pack("<6d", 1, 2, 3, 4, 5, 6)),
        ({"packed": "uint32, 2xsingle", "byte_order": "big"}, struct.pack(">I2fI2f", 1, 2, 3, 4, 5, 6)),
        ({"packed": "3xdouble", "byte_order": "big", "header": 8}, struct.pack(">2i6d", 2, 3, 1, 2, 3, 4, 5, 6)),
        ({"packed": "uint8,2xfloat32", "by_column": True}, struct.pack("<2B4f", 1, 4, 2, 5, 3, 6)),
        ({}, b"1,2,3\n4,5,6\0"),
        ({}, b"[[1, 2, 3], [4, 5, 6]]"),
        ({}, b'{"x": [1, 4], "y": [2, 5], "z": [3, 6], "battery": 3.7}'),
        ({}, b'[{"x": 1, "y": 2, "z": 3, "node": "a"}, {"z": 6, "x": 4, "y": 5}]'),
        ({}, b'{"node": 9, "samples": [{"f": 1, "acc": {"x": 2, "y": "3.0"}}, {"f": 4, "acc": {"x": 5, "y": "6"}}]}'),
        ({}, b'{"node": 9, "data": [[1, 2, 3], [4, 5, 6]]}'),
        ({}, b"1 2,0 3,0\n4 5,0 6,0"),
    ],
)
def test_the_forms_of_a_packet(options, packet):
    assert rows_in(decoded(packets(**options), packet, 1000)) == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("pack", [msgpack.packb, lambda body: json.dumps(body).encode()])
def test_a_samples_message_and_an_accelerometers_object_are_told_apart(pack):
    (message,) = packets().take(pack({"dt": 0.5, "u": [1, 4], "y": [[2, 3], [5, None]], "units": {"y1": "g"}}), 0.0)
    np.testing.assert_array_equal(message.values[:, :3], [[1, 2, 3], [4, 5, np.nan]])
    assert (message.dt, message.headings[1]) == (0.5, ("y1", "g", "output"))
    (row,) = packets().take(pack({"x": 1, "y": 2, "z": 3}), 0.0)
    assert (row.message, row.values.tolist()) == (None, [[1, 2, 3]])


@pytest.mark.parametrize(
    ("options", "packet", "words"),
    [
        ({"packed": "2xfloat64"}, bytes(20), "rows of 16 bytes"),
        ({"packed": "4xfloat64"}, struct.pack(">4d", 0.1, 0.2, 0.3, 0.4), "--byte-order big"),
        ({}, struct.pack("<2d", 1, 2), "--packed"),
        ({}, b'{"u": [[1]', "not valid JSON"),
        ({}, b'{"n": 7, "acc": [1, 2, 3], "gyro": [4, 5, 6]}', "--by-column"),
        ({}, json.dumps([0.5] * 50).encode(), "--by-column"),
        ({}, b'{"state": "online"}', "neither u nor y"),
        ({}, json.dumps({"u": [0] * 10, "y": [1] * 10}).encode(), "10 samples of one channel"),
    ],
)
def test_a_bad_packet_is_named(options, packet, words):
    (fault,) = others(decoded(packets(**options), packet, 1000))
    assert isinstance(fault, Unreadable | Remark)
    assert words in fault[0]


@pytest.mark.parametrize(
    ("options", "packet", "rows"),
    [
        ({"names": "n,x,y,z"}, {"n": 7, "acc": [1, 2, 3]}, [[7, 1, 2, 3]]),
        ({"by_column": True}, {"n": 7, "acc": [1, 2, 3]}, [[1], [2], [3]]),
        ({}, {"ax": [1, 2, 3], "ay": [4, 5, 6]}, [[1, 4], [2, 5], [3, 6]]),
        ({}, {"acc": [1, 2, 3], "quat": [4, 5, 6, 7]}, [[1, 2, 3, 4, 5, 6, 7]]),
        ({"counter": 1}, [1] * 10, [[1] * 10]),
        ({"by_column": True}, [1] * 10, [[1]] * 10),
    ],
)
def test_what_settles_whether_a_list_is_a_sample_or_a_channel(options, packet, rows):
    assert rows_in(decoded(packets(**options), json.dumps(packet).encode(), 1000)) == rows


def test_a_date_in_an_object_is_its_time():
    objects = [{"time": f"2026-03-01T12:00:00.{k}Z", "ax": k} for k in (1, 6)]
    (rows,) = packets().take(json.dumps(objects).encode(), 0.0)
    assert (rows.headings[0].role, rows.values[:, 0].tolist()) == ("time", [0, 0.5])


@pytest.mark.parametrize("form", ["F,{}\nA,{}\n", ">f:{}\n>a:{}\n"])
def test_lines_of_two_sensors_are_not_merged(form):
    arrivals = decoded(TextRows(None, None), "".join(form.format(k, -k) for k in range(40)).encode())
    assert [row[-1] for row in rows_in(arrivals)] == list(range(40))
    assert [each.rows for each in others(arrivals)] == [0] * 40


GOOD = [b"1,2.5,3\n" * 25, b'{"seq":1,"t":2,"dt":0.1,"run":"a","u":[[1]],"y":[[2,3]]}', b'[{"t":1,"x":2}]', bytes(24)]
GOOD.append(msgpack.packb(json.loads(GOOD[1])))


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.sampled_from(GOOD), st.lists(st.tuples(st.integers(0, 60), st.binary(max_size=3)), max_size=6))
def test_no_damage_to_a_packet_ends_the_stream(good, edits):
    options = {"rate": 10} | ({"packed": "3xfloat64", "counter": 1, "outputs": 2} if good == bytes(24) else {})
    decoder, stream = packets(**options), RigStream("rig", FeedTable(source="", **options), None, lambda _: None)
    for packet in [good, *(good[:at] + new + good[at + len(new) :] for at, new in edits)]:
        for arrival in decoder.take(packet, 0.0):
            stream.take(arrival)
    stream.finish()
    assert stream.tally.samples
