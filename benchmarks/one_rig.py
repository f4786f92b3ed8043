"""Processor share and memory of `streamid serve` while one truss streams to it in real time (Linux)."""

import subprocess
import sys
import tempfile

from served import cpu_seconds, peak_megabytes

from streamid import GainClient, Publisher
from streamid.simulators import Rig, load_plant, stream

FILL_SECONDS = MEASURED_SECONDS = 30


def main() -> None:
    truss = load_plant("truss")
    rig = Rig(truss)
    with tempfile.TemporaryDirectory() as folder:
        ends = {name: f"ipc://{folder}/{name}" for name in ("samples", "publish", "control")}
        options = [f"--{name}={endpoint}" for name, endpoint in ends.items()]
        service = subprocess.Popen([sys.executable, "-m", "streamid", "serve", *options], stderr=subprocess.DEVNULL)
        try:
            with (
                Publisher("truss", truss.dt, endpoint=ends["samples"]) as sender,
                GainClient("truss", publish=ends["publish"], control=ends["control"]) as client,
            ):
                sender.wait(90)
                stream(rig, sender.send, seconds=FILL_SECONDS, speed=5)
                before = cpu_seconds(service.pid)
                stream(rig, sender.send, seconds=MEASURED_SECONDS)
                share = (cpu_seconds(service.pid) - before) / MEASURED_SECONDS
                status = client.latest().status
            print(f"one truss: {share:.1%} of a core, {peak_megabytes(service.pid):.0f} MB at most, gain {status}")
        finally:
            service.terminate()
            service.wait()


if __name__ == "__main__":
    main()
