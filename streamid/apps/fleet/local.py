"""A Ray on this machine that contacts no other."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamid.errors import StreamidError

NODE_RESOURCES = {"TPU": 0}  # for every node, or Ray asks a cloud's metadata service how many there are


@contextmanager
def quiet_environment() -> Iterator[None]:
    """Within this, import and start Ray. Left alone, it probes a DNS address and cloud metadata, and posts a report.

    Not for joining a user's cluster: it forces loopback, and hides the token in their home.
    """
    if "ray" in sys.modules:
        raise StreamidError("Ray has read its settings already; start the fleet before importing ray")
    earlier = dict(os.environ)
    with tempfile.TemporaryDirectory(prefix="streamid-ray-", ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")  # the only switch for the metadata probe
        # What Python and numba keep in the real home must still be found.
        os.environ.setdefault("PYTHONUSERBASE", os.path.expanduser("~/.local"))
        os.environ.setdefault("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
        os.environ.update(
            HOME=home,
            USERPROFILE=home,  # which is the home on Windows
            RAY_AUTH_MODE="token",
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
            RAY_USAGE_STATS_ENABLED="0",
            RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9/",
        )
        for name in ("RAY_ADDRESS", "TPU_DEVICE_PLUGIN_ADDR"):
            os.environ.pop(name, None)
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(earlier)
