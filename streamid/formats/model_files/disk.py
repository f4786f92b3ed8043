"""Whole files to and from the disk, with errors that a user can act on."""

import os
import secrets
import shutil
from contextlib import suppress
from os import PathLike
from pathlib import Path

from streamid.errors import ConfigError, DataError


def read_whole(path: str | PathLike[str]) -> bytes:
    try:
        return Path(os.path.expanduser(path)).read_bytes()
    except OSError as error:
        raise DataError(f"cannot read {path} ({error.strerror}); check the name") from None


def check_writable(path: str | PathLike[str]) -> None:
    """Raise now if `write_whole` is bound to fail later. Nothing is left behind."""
    try:
        draft = _draft_for(_target(path))
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise _refusal(path, error.strerror) from None


def write_whole(path: str | PathLike[str], content: bytes) -> None:
    """Write all of `content` or none of it: an earlier file of that name survives a failure."""
    draft = None
    try:
        target = _target(path)
        draft = _draft_for(target)
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # there is no earlier file, or the disk has no permissions
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _refusal(path, error.strerror) from None
    finally:
        if draft:
            with suppress(OSError):
                draft.unlink()


def _target(path: str | PathLike[str]) -> Path:
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if not target.parent.is_dir():
        raise ConfigError(f"cannot write {path}: there is no folder {target.parent}; create it or choose another")
    with suppress(FileNotFoundError):
        target.stat()  # also finds a name that is too long
        if not target.is_file():
            raise _refusal(path, "it is a folder or a device")
        if not os.access(target, os.W_OK):
            raise _refusal(path, "it is read-only")
    return target


def _draft_for(target: Path) -> Path:
    return target.with_name(f".streamid-{secrets.token_hex(6)}.part")


def _refusal(path: str | PathLike[str], cause: str | None) -> ConfigError:
    return ConfigError(f"cannot write {path} ({cause}); choose another name or place")
