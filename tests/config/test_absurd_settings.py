"""Settings far outside any use end in an error of ours, which the command line shows as one line."""

from pathlib import Path

import numpy as np
import pytest

from streamid import Engine, Model, identify
from streamid.config import service_config
from streamid.errors import ConfigError, DataError, StoreError
from streamid.io.store import Store, StoreReader
from streamid.simulators import load_plant

HOMELESS = Path("~no-such-user/store")


def test_a_path_under_a_home_that_does_not_exist():
    for opener in (StoreReader, lambda folder: Store(folder, 10**7)):
        with pytest.raises(StoreError, match="home directory"):
            opener(HOMELESS)
    with pytest.raises(DataError, match="cannot read"):
        Model.load(HOMELESS / "model.json")


@pytest.mark.parametrize("reader", [service_config, load_plant])
@pytest.mark.parametrize("text", ["a = " + "[" * 5000 + "]" * 5000, "a = " + "{a = " * 5000], ids=["lists", "tables"])
def test_deeply_nested_toml(tmp_path, reader, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(ConfigError, match="too deeply"):
        reader(tmp_path / "deep.toml")


@pytest.mark.parametrize("dt", [5e-324, 1e-308, 1e308])
def test_a_period_whose_arithmetic_would_overflow(dt):
    for use in (Engine, lambda dt: identify(np.ones(2000), np.ones(2000), dt)):
        with pytest.raises(DataError, match="dt is"):
            use(dt)
