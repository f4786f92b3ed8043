"""Compressed files, and how far they may expand."""

import gzip
import zipfile
import zlib
from pathlib import Path

from streamid.errors import DataError

_ALWAYS_ALLOWED = 100_000_000  # bytes
_MOST_RATIO = 100  # measured samples shrink by 2 to 20 times
_GZIP_MARK = b"\x1f\x8b"
_PIECE = 1 << 20


def most_bytes(stored: int) -> int:
    """What `stored` bytes may expand to."""
    return max(_ALWAYS_ALLOWED, _MOST_RATIO * stored)


def too_large(stored: int, remedy: str) -> DataError:
    return DataError(
        f"expands to over {most_bytes(stored) / 1e6:.0f} MB, the limit for a compressed file of its size; "
        f"if it does hold that many samples, {remedy}"
    )


def check_archive(path: Path, remedy: str) -> None:
    """Refuses a ZIP archive by the sizes that it declares, beyond which `zipfile` never reads."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > most_bytes(path.stat().st_size):
            raise too_large(path.stat().st_size, remedy)


def unzipped(path: Path, notes: list[str]) -> bytes:
    """The content of a file of text, expanded if it is gzipped."""
    with path.open("rb") as file:
        if not file.peek(2).startswith(_GZIP_MARK):
            return file.read()
        content = bytearray()
        try:
            with gzip.open(file) as stream:
                while piece := stream.read1(_PIECE):
                    content += piece
                    if len(content) > most_bytes(file.tell()):  # by what is read so far, so that a refusal is quick
                        raise too_large(file.tell(), "unpack it with gunzip")
        except EOFError:
            notes.append("the file was cut short; its whole lines are used")
            del content[content.rfind(b"\n") + 1 :]
        except (OSError, zlib.error) as error:
            raise DataError(f"is a damaged gzip file ({error}); copy or pack it again") from None
    return bytes(content)
