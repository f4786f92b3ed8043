import shutil
from pathlib import Path

import pytest


@pytest.fixture
def old_store(tmp_path):
    """A copy of a store of format 1: 2,000 samples of the truss from seed 0, with a gain."""
    return shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1/store", tmp_path / "old")
