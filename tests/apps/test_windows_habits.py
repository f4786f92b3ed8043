"""What a lab PC does differently, as far as another system can show it."""

import ntpath
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest

from streamid.apps.fleet.local import quiet_environment
from streamid.io.store.database import file_uri


def test_output_in_a_code_page_spells_out_what_it_lacks(tmp_path):
    record = tmp_path / "beam.csv"
    record.write_text("time,Force µ,Strain ε\n" + "".join(f"{k / 100},{k % 7},{k % 5}\n" for k in range(50)), "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "streamid", "inspect", record],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        timeout=60,
    )
    assert done.returncode == 0, done.stderr
    assert "Force µ" in done.stdout.decode("cp1252")
    assert r"Strain \u03b5" in done.stdout.decode("cp1252")


@pytest.mark.skipif(sys.platform != "linux", reason="it needs //server/share to be a local path too")
def test_sqlite_opens_the_uri_of_a_unc_path(tmp_path):
    path = tmp_path / "50% of #1.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 7")
    with closing(sqlite3.connect(f"{file_uri(PureWindowsPath(f'/{path}'))}?mode=ro", uri=True)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (7,)


def test_a_local_ray_would_find_its_temporary_home(monkeypatch):
    monkeypatch.delitem(sys.modules, "ray", raising=False)
    with quiet_environment():
        assert Path(ntpath.expanduser("~/ray_bootstrap_config.yaml")).read_text() == "{}"
