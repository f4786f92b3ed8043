import shutil

import pytest

from streamid.io.keys import key_files, write_pair


@pytest.fixture
def keys(tmp_path, monkeypatch):
    """A working directory with three key pairs, of which `allowed` holds the friend's."""
    monkeypatch.chdir(tmp_path)
    for name in ("service", "friend", "stranger"):
        write_pair(*key_files(tmp_path, name))
    (tmp_path / "allowed").mkdir()
    shutil.copy("friend.key", "allowed")
    return tmp_path
