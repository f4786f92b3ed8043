"""From bytes to lines."""

import codecs
from pathlib import Path

from streamid.errors import DataError
from streamid.formats.compression import unzipped

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_lines(path: Path, encoding: str | None, notes: list[str]) -> list[str]:
    """The lines of a file of text, which may be gzipped."""
    return lines_of(decode(unzipped(path, notes), encoding, notes))


def wide_encoding(data: bytes) -> str | None:
    """The UTF-16 or UTF-32 encoding that `data` begins in, if it does."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    return None if abs(even - odd) <= len(head) / 4 else "utf-16-be" if even > odd else "utf-16-le"


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """`data` as text: in `encoding`, or in a Unicode one, or failing those in Windows-1252."""
    if data.startswith(_WORKBOOKS):
        raise DataError("is a workbook or an archive; save the sheet as .xlsx or CSV")
    encoding = encoding or wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding is not None:
            raise DataError(f"is not {encoding} text; name its encoding with --encoding") from None
        notes.append("the text is not UTF-8 and is read as Windows-1252; --encoding changes that")
        text = data.decode("cp1252", "replace")
    if text[:2000].rstrip("\0").count("\0") > 4:
        raise DataError("is not text; other formats must end in .xlsx, .npy, .npz, .mat, .h5, .wav, .tdms or .uff")
    return text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a")


def lines_of(text: str) -> list[str]:
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
