"""Which file takes which of a rig's records."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from streamid.apps.export import tables
from streamid.apps.export.samples import SAMPLE_FORMATS, sample_arrays, samples_file
from streamid.apps.recorded import entries_of, time_text
from streamid.errors import ConfigError, DataError
from streamid.formats.model_files import FORMATS, encode, format_of
from streamid.formats.model_files.disk import check_writable, write_whole
from streamid.io.store import Span, StoreReader
from streamid.model import Model

_ENDINGS = {
    "samples": SAMPLE_FORMATS,
    "model": tuple(f".{kind}" for kind in FORMATS),
    "models": (".jsonl",),
    "modes": tables.TABLE_FORMATS,
    "events": tables.TABLE_FORMATS,
}


def check_files(files: Mapping[str, Path]) -> None:
    """Refuse a wrong name before any work is done."""
    if len({path.resolve() for path in files.values()}) < len(files):
        raise ConfigError("two options name the same file; give each its own")
    for what, path in files.items():
        if path.suffix.lower() not in _ENDINGS[what]:
            raise ConfigError(f"--{what} is {path}; end the name in {' or '.join(_ENDINGS[what])}")
        check_writable(path)


def export_files(store: StoreReader, rig: str, span: Span, files: Mapping[str, Path]) -> Iterator[str]:
    """Write each file, and say what it holds."""
    check_files(files)
    for what, path in files.items():
        yield f"{path}: {_export(store, rig, span, what, path)}"


def contents(store: StoreReader) -> Iterator[str]:
    """A line about each rig."""
    for rig in store.rigs():
        extent = store.extent(rig)
        yield f"{rig}: " + ("no samples" if extent is None else "samples from {} to {}".format(*map(time_text, extent)))


def _export(store: StoreReader, rig: str, span: Span, what: str, path: Path) -> str:
    ending = path.suffix.lower()
    if what == "samples":
        arrays = sample_arrays(entries_of(store, rig, span))
        write_whole(path, samples_file(arrays, ending))
        return f"{len(arrays['y'])} samples at {1 / arrays['dt']:g} Hz"
    if what == "model":
        if (gain := store.last_gain(rig, span)) is None:
            raise DataError(f"{rig} has no gain in that range; widen it, or export --samples and identify them")
        write_whole(path, encode(Model.from_dict(gain).to_dict(), format_of(path), gain.get("geometry")))
        standing = gain["status"] + (f" ({gain['reason']})" if gain["reason"] else "")
        return f"the gain of {time_text(gain['wall'])}, then {standing}"
    if what == "models":
        rows = [{"kind": kind} | body for kind, body in store.models(rig, span)]
    elif what == "modes":
        rows = list(tables.mode_rows(body for _, body in store.models(rig, span, gains_only=True)))
    else:
        rows = list(tables.event_rows(store.events(rig, span)))
    write_whole(path, tables.table_file(rows, ending, tables.MODE_COLUMNS if what == "modes" else tables.EVENT_COLUMNS))
    return f"{len(rows)} {'row' if len(rows) == 1 else 'rows'} of {what}"
