"""Key files, in ZeroMQ's certificate format: ``NAME.key`` is public and ``NAME.key_secret`` is not."""

import os
import re
import stat
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate

from streamid.addresses import RIG_NAME_FORM, check_rig_name
from streamid.errors import ConfigError

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"

_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_LARGEST_FILE = 2**16
_MAKE = "`streamid keys NAME` makes a pair"


def key_files(directory: Path, name: str) -> tuple[Path, Path]:
    """Where the public and the secret file of a new pair go. Neither may exist."""
    try:
        check_rig_name(name)
    except ConfigError:
        raise ConfigError(f"{name!r:.80} cannot name a key; use {RIG_NAME_FORM}") from None
    files = directory / (name + PUBLIC_SUFFIX), directory / (name + SECRET_SUFFIX)
    for file in files:
        if os.path.lexists(file):
            raise ConfigError(f"{file} exists, and a key is never overwritten; choose another name, or delete it")
    return files


def write_pair(public_file: Path, secret_file: Path) -> None:
    """Make a new pair. pyzmq's own writer would leave the secret readable to others."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'curve\n    public-key = "{public}"\n'
    try:
        secret_file.parent.mkdir(parents=True, exist_ok=True)
        _create(secret_file, 0o600, f'# Secret CURVE key. Never share it.\n{shared}    secret-key = "{secret}"\n')
        _create(public_file, 0o644, f"# Public CURVE key.\n{shared}")
    except OSError as error:
        raise ConfigError(f"cannot write {error.filename} ({error.strerror}); choose another directory") from None


def read_public(path: Path) -> bytes:
    """The key in a public file."""
    public, secret = _read(path)
    if secret is not None:
        raise ConfigError(f"{path} holds a secret key, which only its owner should have; use the {PUBLIC_SUFFIX} file")
    return public


def read_pair(path: Path) -> tuple[bytes, bytes]:
    """The public and the secret key in a file that no other user can open."""
    public, secret = _read(path)
    if secret is None:
        raise ConfigError(f"{path} holds no secret key; give the {SECRET_SUFFIX} file")
    if os.name == "posix" and path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise ConfigError(f"{path} is open to other users; run `chmod 600` on it")
    if not _Z85_KEY.fullmatch(secret) or zmq.curve_public(secret) != public:
        raise ConfigError(f"{path} is damaged: its two keys do not match; {_MAKE}")
    return public, secret


def public_files(directory: Path) -> list[Path]:
    """The public key files in `directory`: at least one."""
    try:
        files = sorted(file for file in directory.iterdir() if file.suffix == PUBLIC_SUFFIX)
    except OSError as error:
        raise ConfigError(
            f"cannot read the allowed keys in {directory} ({error.strerror}); give a directory of {PUBLIC_SUFFIX} files"
        ) from None
    if not files:
        raise ConfigError(f"{directory} allows nobody; copy the {PUBLIC_SUFFIX} file of each rig and client into it")
    return files


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        found = path.stat()
        # Reading a pipe would never end.
        if stat.S_ISREG(found.st_mode) and found.st_size <= _LARGEST_FILE:
            public, secret = load_certificate(path)
            if _Z85_KEY.fullmatch(public):
                return public, secret
    except OSError as error:
        raise ConfigError(f"cannot read the key {path} ({error.strerror}); check its path and its owner") from None
    except (ValueError, IndexError):
        pass
    raise ConfigError(f"{path} is not a key file; {_MAKE}")


def _create(path: Path, mode: int, text: str) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="ascii") as file:
        file.write(text)
