"""However a stream of bytes is cut, the same rows come; and whatever damages it, the rows after it come whole."""

import struct
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamid.sources.arrivals import Rows
from streamid.sources.packed import PackedFrames, Packing
from streamid.sources.text import TextRows

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)
CUTS = st.lists(st.integers(1, 600), max_size=8)
MARK = b"\xaa\x55"
READINGS = st.integers(-(2**15), 2**15 - 1)
TABLES = st.lists(st.tuples(READINGS | st.just(0x55AA), READINGS), min_size=1, max_size=30)
NOISE = st.lists(st.binary(max_size=4) | st.sampled_from([MARK, *(bytes([c]) for c in b'\n\r,;\t"#:=-.e1\0')])).map(
    b"".join
)
COUNTING = [(k, -3 * k) for k in range(60)]


def rows_of(decoder, data, cuts):
    edges = sorted({0, len(data), *(cut % len(data) for cut in cuts)})
    arrivals = [each for start, stop in pairwise(edges) for each in decoder.take(data[start:stop], 0.0)]
    tables = [each for each in (*arrivals, *decoder.finish()) if isinstance(each, Rows)]
    assert all(each.values.dtype == np.float64 and each.values.shape[1] == len(each.headings) for each in tables)
    return [tuple(row) for each in tables for row in each.values.tolist()]


def frames(rows):
    return b"".join(MARK + struct.pack("<2h", *row) for row in rows)


def lines(rows, separator=",", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in rows).encode()


def framed():
    return PackedFrames(Packing("2xint16", "little"), MARK)


@SEEDED
@given(TABLES, CUTS)
def test_frames_cut_anywhere(rows, cuts):
    assert rows_of(framed(), frames(rows), cuts) == rows


@SEEDED
@given(TABLES, st.sampled_from([",", ", ", ";", "\t", " ", "|"]), st.sampled_from(["\n", "\r\n", "\r"]), CUTS)
def test_lines_cut_anywhere(rows, separator, end, cuts):
    assert rows_of(TextRows(None, None), lines(rows, separator, end), cuts) == rows


@SEEDED
@given(NOISE, st.integers(0, 12), CUTS)
def test_damage_among_frames_costs_only_those_that_it_touches(noise, lost, cuts):
    found = rows_of(framed(), frames(COUNTING[:30]) + noise + frames(COUNTING[30:])[lost:], cuts)
    assert (found[:29], found[-27:]) == (COUNTING[:29], COUNTING[-27:])


@SEEDED
@given(NOISE, st.integers(0, 12), CUTS)
def test_damage_among_lines_costs_only_those_that_it_touches(noise, lost, cuts):
    found = rows_of(TextRows(None, None), lines(COUNTING[:30]) + noise + lines(COUNTING[30:])[lost:], cuts)
    assert (found[:30], found[-27:]) == (COUNTING[:30], COUNTING[-27:])
