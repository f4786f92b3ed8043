"""Host, origin and token checks, on a loopback dashboard."""

import pytest
from dashboard_peer import dashboard_and_peer

from streamid.dashboard import Dashboard, Simulation, Switch
from streamid.dashboard.access import check_token
from streamid.errors import ConfigError, EndpointError

TOKEN = "0123456789abcdef"
PRESS = {"name": "damage", "on": True}


def simulation(presses):
    return Simulation({"damage": Switch("Damage", lambda: bool(presses), presses.append)}, lambda: [(5.0, 0.01)])


def test_only_a_well_formed_action_from_the_page_itself_is_carried_out():
    presses = []
    with dashboard_and_peer(simulation=simulation(presses)) as peer:
        for host in ("other.example", "localhost.other.example", "127.0.0.1.example", "other.example@localhost", ""):
            assert peer.request("/metrics", Host=host).status == 403
            assert peer.request("/api/action", PRESS, Host=host, Origin=f"http://{host}").status == 403
        for origin in ("http://other.example", "null", "http://127.0.0.1:1", "http://["):
            assert peer.request("/api/action", PRESS, Origin=origin).status == 403
        assert peer.request("/api/action", PRESS, Sec_Fetch_Site="same-site").status == 403
        assert peer.request("/api/action", PRESS, Content_Type="text/plain").status == 415
        assert peer.request("/api/action").status == 405
        assert peer.request("/api/action", b" " * 5000).status == 413
        for body in (b"{", b"\xff", b"[" * 4000, [], {"name": []}, {"name": "damage", "on": 1}):
            assert peer.request("/api/action", body).status == 400
        assert peer.request("/api/control", {"op": "snapshot", "rig": "a"}).status == 400
        assert b"--control" in peer.request("/api/control", {"op": "freeze", "rig": "a"}).body
        assert peer.request("/static/../routes.py").status == 404
        assert presses == []
        response = peer.request("/api/action", PRESS, Host="[::1]:9000", Origin="http://[::1]:9000")
        assert (response.status, presses) == (200, [True])
        assert "default-src 'self'" in response.headers["Content-Security-Policy"]
        assert peer.hello()["actions"] == [{"name": "damage", "label": "Damage", "on": True}]


def test_a_token_guards_all_but_the_health_check():
    presses = []
    with dashboard_and_peer(token=TOKEN, simulation=simulation(presses)) as peer:
        for path in ("/", "/?token=%C3%A9", "/static/index.html", "/api/stream", "/api/model", "/metrics"):
            assert peer.request(path).status == 401
        assert peer.request("/api/action", PRESS, Authorization="Bearer wrong").status == 401
        assert peer.request("/healthz").status == 503
        assert peer.request("/metrics", Authorization=f"Bearer {TOKEN}", Host="lab.example").status == 200
        entry = peer.request(f"/?token={TOKEN}&rig=a")
        cookie, *flags = entry.headers["Set-Cookie"].split("; ")
        assert (entry.status, entry.headers["Location"], flags) == (303, "./?rig=a", ["HttpOnly", "SameSite=lax"])
        assert peer.request("/api/action", PRESS, Cookie=cookie, Origin="http://other.example").status == 403
        assert peer.request("/api/action", PRESS, Cookie=cookie).status == 200
        assert presses == [True]


@pytest.mark.parametrize(("token", "host"), [(None, "0.0.0.0"), (None, "::"), (None, "lab"), ("short", "127.0.0.1")])
def test_a_missing_or_weak_token_is_refused(token, host):
    with pytest.raises(ConfigError, match="STREAMID_TOKEN"):
        check_token(token, host)


def test_a_bad_or_taken_address_is_explained():
    for address in ("", "localhost", "localhost:70000", "http://localhost:80"):
        with pytest.raises(ConfigError, match="HOST:PORT"):
            Dashboard(address)
    with dashboard_and_peer() as peer, pytest.raises(EndpointError, match="in use; choose another port"):
        Dashboard(f"127.0.0.1:{peer.port}")
