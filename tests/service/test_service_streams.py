"""Samples in, messages out."""

from itertools import pairwise

import msgpack
import numpy as np
import pytest

from streamid.engine.engine import HostedEngine


def rising(values):
    return all(a < b for a, b in pairwise(values))


def test_rigs_without_settings_get_every_topic_and_the_true_modes(start):
    bench = start()
    for rig in ("a", "b"):
        gain = bench.wait(f"gain/{rig}/", feeding=[rig], status="valid")
        A, C, K = (np.array(gain[key]) for key in "ACK")
        assert max(abs(np.linalg.eigvals(A - K @ C))) < 1
        found = np.array([mode["frequency"] for mode in gain["modes"]])
        assert all(min(abs(found / frequency - 1)) < 0.02 for frequency, _ in bench.plant.modes())
    bench.wait("model/a/okid/", feeding=["a"])
    bench.wait("model/a/gif/", feeding=["a"])
    bench.wait("metrics/a/", samples=bench.sent["a"], seq=bench.sent["a"] - 1, lost=0, rejected=0)
    assert set(bench.wait("heartbeat/")["rigs"]) == {"a", "b"}
    for topic, body in bench.heard:
        assert (body["v"], body["service"], type(body["wall"])) == (1, bench.service.id, float)
        assert topic == "heartbeat/" or (body["rig"] == topic.split("/")[1] and {"seq", "t"} <= set(body))


def test_malformed_messages_are_counted_and_the_stream_goes_on(start):
    bench = start()
    good = bench.batch("rig")
    bench.send("rig", good)
    wider = [[*row, 0.0] for row in good["y"]]
    for body in (good | {"seq": 50, "y": wider}, good | {"u": "fast"}, good | {"v": 9}, [1]):
        bench.send("rig", body)
    for frames in ([], [b"\xc1"], [msgpack.packb(good), b"more"]):
        bench.sender.send_multipart([b"samples/rig/", *frames])
    bench.send("rig", bench.batch("rig"))
    bench.wait("metrics/rig/", samples=100, rejected=7, lost=0)
    assert bench.on("event/rig/")[0]["kind"] == "rejected"


def test_refusals_before_the_first_usable_message_are_reported_and_stay_counted(start):
    bench = start()
    good = bench.batch("rig")
    bench.send("rig", good | {"dt": None})
    bench.send("rig", "nonsense")
    assert "set rate under [rigs.rig]" in bench.wait("event/rig/", kind="rejected")["message"]
    bench.wait("metrics/rig/", samples=0, rejected=2, status="warming_up", seq=None)
    bench.send("rig", good)
    bench.send("rig", "nonsense")
    bench.wait("metrics/rig/", samples=50, rejected=3)
    snapshot = bench.ask(op="snapshot", rig="rig")
    assert snapshot["metrics"]["rejected"] == 3
    for events in (snapshot["events"], bench.on("event/rig/")):
        assert len(events) >= 2
        assert rising([event["id"] for event in events])


def test_a_refused_first_message_does_not_fix_the_rate(start):
    bench = start("rigs.rig.u_scale = [1.0]")
    body = {"u": [[0.0, 0.0]], "y": [[0.0]], "dt": 0.5}
    bench.send("rig", body)
    assert "u_scale" in bench.wait("event/rig/", kind="rejected")["message"]
    bench.send("rig", {"u": [[0.0]] * 3, "y": [[0.0]] * 3, "dt": 0.01})
    assert bench.wait("metrics/rig/", seq=2, rejected=1)["t"] == pytest.approx(0.02)


def test_a_topic_that_names_no_rig_shows_in_the_heartbeat(start):
    bench = start()
    bench.send("no good", bench.batch("rig"))
    beat = bench.wait("heartbeat/", rejected=1)
    assert "cannot name a rig" in beat["detail"]
    assert beat["rigs"] == {}


def test_a_rig_may_have_its_own_endpoint_and_rate(start):
    bench = start('rigs.tower = {samples = "tcp://127.0.0.1:0", rate = 20}')
    assert bench.ask(op="rigs")["rigs"] == {"tower": "warming_up"}
    bench.sender, subscription = bench.connect(bench.service.samples[1])
    assert subscription == b"samples/tower/"
    bench.send("tower", bench.batch("tower", 21) | {"dt": None})
    assert bench.wait("metrics/tower/", seq=20)["t"] == pytest.approx(1.0)


def test_a_fault_in_one_rig_withdraws_its_gain_and_spares_the_others(start, monkeypatch):
    class Fragile(HostedEngine):
        def push(self, u, y, **fields):
            if fields["run"] == "break":
                raise ZeroDivisionError("planted")
            return super().push(u, y, **fields)

    monkeypatch.setattr("streamid.service.engines.HostedEngine", Fragile)
    monkeypatch.setattr("streamid.service.rig.REST_SECONDS", 0)
    bench = start()
    bench.wait("gain/weak/", feeding=["weak"], status="valid")
    bench.send("weak", bench.batch("weak") | {"run": "break"})
    bench.send("sound", bench.batch("sound"))
    assert "planted" in bench.wait("event/weak/", kind="fault")["message"]
    held = bench.wait("gain/weak/", status="held", reason="fault")
    assert bench.ask(op="snapshot", rig="weak")["gain"]["reason"] == "fault"
    bench.wait("metrics/sound/", samples=50, rejected=0)
    fresh = bench.wait("gain/weak/", feeding=["weak"], status="valid")
    assert fresh["version"] > held["version"]
    assert fresh["basis"] != held["basis"]
    assert rising([event["id"] for event in bench.on("event/weak/")])
