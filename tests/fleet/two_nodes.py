"""The drill that test_fleet_on_ray.py runs in a network namespace: kill an actor, then a node, with onlookers."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from fleet_hall import Hall, until
from onlookers import Onlookers

from streamid import GainClient
from streamid.apps.fleet.local import NODE_RESOURCES, quiet_environment

RIGS = ("a", "b", "c", "d")
PUBLISH, CONTROL = "tcp://127.0.0.1:6556", "tcp://127.0.0.1:6557"  # the namespace is ours alone
ENDPOINTS = ["--publish", PUBLISH, "--control", CONTROL]
FLEET = [sys.executable, "-m", "streamid", "fleet"]


def main(folder):
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "Ray may start only where there is just loopback"
    with quiet_environment(), ExitStack() as stack:
        from ray.cluster_utils import Cluster

        # Each node has room for two of the three actors, so both have one.
        size = {"num_cpus": 2, "resources": NODE_RESOURCES, "object_store_memory": 10**8}
        cluster = Cluster(initialize_head=True, head_node_args=size | {"include_dashboard": False})
        stack.callback(cluster.shutdown)
        second = cluster.add_node(**size)
        hall = stack.enter_context(Hall(folder, RIGS))
        hall.listen(PUBLISH, CONTROL)
        fleet = subprocess.Popen([*FLEET, hall.config, *ENDPOINTS, "--address", cluster.address, "--actors", "2"])
        stack.callback(fleet.wait)
        stack.callback(fleet.terminate)
        client = stack.enter_context(GainClient("a", publish=PUBLISH, control=CONTROL, security=hall.security))
        keys = ["--key", folder / "friend.key_secret", "--service-key", folder / "service.key"]
        onlookers = stack.enter_context(Onlookers(folder, [*ENDPOINTS, *keys]))
        hall.wait_valid(RIGS)
        onlookers.wait_for("valid", RIGS)

        def actors():
            until(lambda: sum(bool(each["pid"]) for each in hall.ask(op="fleet")["actors"]) == 3, "a spare")
            return hall.ask(op="fleet")["actors"]

        def survive(what, lost, kill, limit):
            owners, start = hall.owners(), len(hall.heard)
            moved = [rig for rig in RIGS if lost(owners[rig])]
            assert moved
            shown = {rig: len(onlookers.statuses(rig)) for rig in moved}
            kill()
            seconds = hall.wait_resumed(moved, start)
            print(f"{what}: {moved} resumed after {seconds:.1f} s", flush=True)
            assert seconds < limit
            hall.wait_valid(moved, len(hall.heard))
            onlookers.wait_for("valid", moved)
            assert all("held" in onlookers.statuses(rig)[shown[rig] :] for rig in moved)
            for rig in set(RIGS) - set(moved):
                assert hall.owners()[rig] == owners[rig]
                assert not hall.gains(rig, start, reason="restored")
                assert len({each["lost"] for each in hall.on(f"metrics/{rig}/", start)}) == 1

        # Killing an owner on the head, if there is one, leaves an owner on the second node whatever replaces it.
        spare = next(each for each in actors() if each["state"] == "spare")
        owners = sorted(hall.owners().values(), key=lambda each: each["node"] == second.node_id)
        assert second.node_id in (spare["node"], owners[-1]["node"])
        pid = owners[0]["pid"]
        survive("actor", lambda owner: owner["pid"] == pid, lambda: os.kill(pid, signal.SIGKILL), 5)
        actors()
        survive("node", lambda owner: owner["node"] == second.node_id, lambda: cluster.remove_node(second, False), 30)

        hall.check_one_voice()
        until(lambda: client.latest().status == "valid", "the client's gain")
        onlookers.use_the_page("a")
        onlookers.leave()
        command = [*FLEET, "status", "--control", CONTROL, *keys]
        status = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        print(status)
        assert all(hall.endpoints[rig] in status for rig in RIGS)
        assert second.node_id[:12] not in status
        fleet.terminate()
        assert fleet.wait() == 0


if __name__ == "__main__":
    main(Path(sys.argv[1]))
