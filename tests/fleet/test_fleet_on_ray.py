"""A real Ray cluster of two nodes. Ray probes other hosts, so it runs only in a namespace with just loopback."""

import os
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

LONGEST = 240  # seconds; it takes about a fifth of this


def isolated():
    """The start of a command that runs the rest in a new network namespace, or None."""
    for flags in ("-n", "-rn") if shutil.which("unshare") else ():
        command = ["unshare", flags, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
            return command
    return None


def test_rigs_survive_the_loss_of_an_actor_and_of_a_node(tmp_path):
    missing = pytest.fail if os.environ.get("STREAMID_REQUIRE_RAY") else pytest.skip
    if find_spec("ray") is None:
        missing("Ray is not installed; pip install '.[ray]'")
    if (command := isolated()) is None:
        missing("no network namespace can be made here; it needs Linux, unshare and iproute2")
    script = Path(__file__).with_name("two_nodes.py")
    helpers = os.pathsep.join(filter(None, [str(script.parents[1]), os.environ.get("PYTHONPATH")]))
    command += [sys.executable, script, tmp_path]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": helpers}, start_new_session=True) as drill:
        try:
            assert drill.wait(LONGEST) == 0
        finally:
            if drill.poll() is None:
                os.killpg(drill.pid, signal.SIGKILL)
