"""The front with members on threads, which needs no Ray and can leave a lost member alive."""

import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import pytest
from fleet_hall import ANY_PORT, Hall, until

from streamid import Security
from streamid.apps.fleet.front import Front
from streamid.apps.fleet.launch import launched
from streamid.apps.fleet.placement import cost, spread
from streamid.config import service_config
from streamid.errors import ConfigError, EndpointError
from streamid.io import ask
from streamid.service.member import Member


class Threads(ExitStack):
    """Hosts that cannot end a member, like a cluster that is cut off from a node."""

    def __init__(self):
        super().__init__()
        self.tokens, self.lost = [], {}

    def run(self, server):
        stop = threading.Event()
        thread = threading.Thread(target=self.enter_context(server).run, args=[stop])
        thread.start()
        self.callback(thread.join)
        self.callback(stop.set)

    def start(self, briefing):
        self.tokens.append(briefing.token)
        self.run(Member(briefing, node="here"))

    def end(self, token):
        pass

    def ended(self):
        return self.lost


@contextmanager
def running(hall, **options):
    with Threads() as hosts, Threads() as here:
        front = Front(service_config(hall.config, publish=ANY_PORT, control=ANY_PORT, **options), hosts, actors=2)
        hall.listen(front.publish, front.control)
        here.run(front)
        yield hosts


def test_a_lost_owner_that_lives_on_is_not_heard_and_a_new_fleet_resumes(tmp_path):
    with Hall(tmp_path, ["a", "b"]) as hall:
        with running(hall, store=tmp_path / "store") as hosts:
            hall.wait_valid("ab")
            assert hall.ask(op="freeze", rig="a")["ok"]
            assert hall.ask(op="checkpoint", rig="a")["ok"]
            pinned = hall.ask(op="snapshot", rig="a")["gain"]
            owners, start = hall.owners(), len(hall.heard)
            hosts.lost = {hosts.tokens[owners["a"]["actor"] - 1]: "it is cut off"}
            until(lambda: hall.gains("a", start)[-1:] and hall.gains("a")[-1]["version"] > pinned["version"], "a move")
            moved = hall.ask(op="snapshot", rig="a")["gain"]
            assert (moved["status"], moved["basis"], moved["A"]) == ("held", pinned["basis"], pinned["A"])
            assert hall.ask(op="resume", rig="a")["ok"]
            hall.wait_valid("a", len(hall.heard))
            assert hall.owners()["a"] != owners["a"]
            assert hall.owners()["b"] == owners["b"]
            assert len({body["service"] for _, body in hall.heard}) == 1
        with running(hall, store=tmp_path / "store"):
            until(lambda: all(hall.owners().values()), "owners")
            assert hall.ask(op="snapshot", rig="b")["gain"]["version"] > 2 << 32
        hall.check_one_voice()


def test_rigs_are_added_and_removed_and_strangers_refused(tmp_path):
    with Hall(tmp_path, [], ["a"], speed=2) as hall, running(hall):
        keys = ["--key", tmp_path / "friend.key_secret", "--service-key", tmp_path / "service.key"]
        command = [sys.executable, "-m", "streamid", "fleet", "add", "a", "--samples", hall.endpoints["a"]]
        subprocess.run([*command, "--control", hall.control, *keys], check=True)
        hall.wait_valid("a")
        assert "already" in hall.ask(op="add", rig="a")["error"]
        assert "rigs.b.order" in hall.ask(op="add", rig="b", settings={"order": 0})["error"]
        assert "--store" in hall.ask(op="checkpoint", rig="a")["error"]
        assert "the ops are" in hall.ask(op=["fleet"])["error"]

        assert hall.ask(op="remove", rig="a")["ok"]
        until(lambda: hall.gains("a")[-1]["status"] == "held", "the withdrawal")
        assert hall.ask(op="rigs")["rigs"] == {}
        assert "there is no rig" in hall.ask(op="snapshot", rig="a")["error"]
        assert hall.ask(op="add", rig="a", settings={"samples": hall.endpoints["a"]})["ok"]
        hall.wait_valid("a", len(hall.heard))
        hall.check_one_voice()

        stranger = Security(tmp_path / "stranger.key_secret", service_key=tmp_path / "service.key")
        with pytest.raises(EndpointError):
            ask(hall.control, {"op": "fleet"}, 0.3, stranger)


def test_rigs_are_spread_by_cost():
    wide = {"inputs": ["u"], "outputs": [f"y{k}" for k in range(15)]}
    costs = {"wide": cost(wide, None)} | {f"small{k}": cost({}, None) for k in range(6)}
    owners = spread(costs, {"x": 0.0, "y": 0.0})
    assert [rig for rig in owners if owners[rig] == owners["wide"]] == ["wide"]


def test_a_bound_samples_endpoint_is_refused_before_ray_starts(tmp_path):
    (tmp_path / "fleet.toml").write_text("[service]\nbind_samples = true\n[rigs.a]\n")
    with pytest.raises(ConfigError, match="let the rig bind"):
        launched(service_config(tmp_path / "fleet.toml"), None, 1).__enter__()


def test_sources_are_refused_before_ray_starts(tmp_path):
    (tmp_path / "fleet.toml").write_text('[sources.a]\nsource = "udp://:9000"\n')
    with pytest.raises(ConfigError, match=r"does not run sources\.a"):
        launched(service_config(tmp_path / "fleet.toml"), None, 1).__enter__()


def test_the_single_service_does_not_import_ray():
    script = "import sys, streamid.cli.fleet, streamid.cli.serve, streamid.service; sys.exit('ray' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
