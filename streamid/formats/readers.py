"""Picks the reader for a file, and turns whatever goes wrong into a message that names the file."""

import codecs
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamid.errors import ConfigError, DataError, StreamidError
from streamid.formats.hdf5 import read_hdf5
from streamid.formats.lvm import read_lvm
from streamid.formats.mat import read_mat
from streamid.formats.names import SECONDS_IN, folded
from streamid.formats.numpy_files import read_npy, read_npz
from streamid.formats.recording import Hints, Recording
from streamid.formats.tdms import read_tdms
from streamid.formats.text.table import read_text
from streamid.formats.uff import read_uff
from streamid.formats.wav import read_wav
from streamid.formats.workbook import read_workbook

_READERS: dict[str, Callable[[Path, Hints], Recording]] = {
    ".npz": read_npz,
    ".npy": read_npy,
    ".mat": read_mat,
    ".h5": read_hdf5,
    ".hdf5": read_hdf5,
    ".hdf": read_hdf5,
    ".he5": read_hdf5,
    ".wav": read_wav,
    ".xlsx": read_workbook,
    ".xlsm": read_workbook,
    ".lvm": read_lvm,
    ".tdms": read_tdms,
    ".uff": read_uff,
    ".unv": read_uff,
    ".uff58": read_uff,
}


def read_recording(path: Path, hints: Hints) -> Recording:
    """Every channel in the file at `path`. Any file with an unknown ending is taken for text."""
    reader = read_lvm if path.name.lower().endswith(".lvm.gz") else _READERS.get(path.suffix.lower(), read_text)
    with naming(path):
        try:
            with path.open("rb"):
                pass
        except OSError as error:
            raise DataError(f"cannot be read ({error.strerror}); give the path of a record") from None
        try:
            recording = reader(path, hints)
        except StreamidError:
            raise
        except Exception as error:  # the libraries raise all manner of things on a damaged file
            if reader is read_text:
                raise
            raise DataError(f"is damaged or not a {path.suffix} file ({error}); export it again") from error
        if not any(len(channel.values) for channel in recording.channels):
            left_out = "".join(f"; {note}" for note in recording.notes)
            raise DataError(f"holds no samples of any channel{left_out}; give a file with a time history")
    return recording


def checked(hints: Hints) -> Hints:
    """`hints`, if each is one that can be followed."""
    if hints.rate is not None and not 1e-12 < hints.rate < math.inf:
        raise ConfigError(f"--rate is {hints.rate}; give samples per second, above 0")
    if hints.time_unit is not None and folded(hints.time_unit) not in SECONDS_IN:
        raise ConfigError(f"--time-unit is {hints.time_unit!r}; give s, ms, us, ns, min, h or d")
    if hints.decimal not in (None, "point", "comma"):
        raise ConfigError(f"--decimal is {hints.decimal!r}; give point or comma")
    try:
        codecs.lookup(hints.encoding or "utf-8")
    except LookupError:
        raise ConfigError(f"--encoding is {hints.encoding!r}; give one such as utf-8, cp1251 or shift_jis") from None
    return hints


@contextmanager
def naming(source: str | Path) -> Iterator[None]:
    """Puts `source` in front of the message of any DataError."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{source}: {error}") from error.__cause__
