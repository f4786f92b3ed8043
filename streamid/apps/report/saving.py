"""Results to the files that a user named: refused early, and never lost late."""

import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from streamid.errors import ConfigError, StreamidError
from streamid.formats.model_files import format_of
from streamid.formats.model_files.disk import check_writable, write_whole
from streamid.formats.model_files.modes_uff import check_uff_library
from streamid.model import Model


def check_destinations(models: Sequence[Path], report: Path | None, sources: Sequence[Path]) -> None:
    """Refuse a name that cannot be written, or must not be, before any long work."""
    for path in models:
        if format_of(path) in ("uff", "unv"):
            check_uff_library()
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise ConfigError(f"the report is a web page; end the name {report} in .html")
    for path in [*models, *([report] if report else [])]:
        check_writable(path)
        target = os.path.expanduser(path)
        if os.path.exists(target) and any(os.path.exists(each) and each.samefile(target) for each in sources):
            raise ConfigError(f"{path} is one of the records, and would be overwritten; choose another name")


def save_results(
    model: Model, models: Sequence[Path], report: Path | None, page: Callable[[], str], say: Callable[[str], None]
) -> None:
    """Write every file that can be written. One that cannot goes to a temporary folder, and the error says where."""
    failures = []
    for path in [*models, *([report] if report else [])]:
        content = page().encode() if path is report else model.to_bytes(format_of(path))
        try:
            write_whole(path, content)
            say(f"Wrote {path}")
        except StreamidError as error:
            failures.append(f"{error}. {_rescue(path, content, model)}")
    if failures:
        raise ConfigError(" ".join(failures))


def _rescue(path: Path, content: bytes, model: Model) -> str:
    try:
        spare = Path(tempfile.mkdtemp(prefix="streamid-"), path.name)
        write_whole(spare, content)
    except (OSError, StreamidError):
        print(model.to_bytes().decode())
        return "The model is on standard output instead, as JSON."
    return f"It was kept as {spare}."
