"""The control socket."""

import msgpack


def test_snapshot_freeze_resume_and_reset(start):
    bench = start()
    first = bench.wait("gain/rig/", feeding=["rig"], status="valid")
    snapshot = bench.ask(op="snapshot", rig="rig")
    assert snapshot["ok"]
    assert set(snapshot["gain"]) == set(first)
    assert snapshot["gain"]["version"] >= first["version"]
    assert snapshot["models"]["okid"]["rig"] == snapshot["metrics"]["rig"] == "rig"

    assert bench.ask(op="freeze", rig="rig")["ok"]
    frozen = bench.wait("gain/rig/", status="held", reason="frozen")
    assert bench.wait("gain/rig/", feeding=["rig"])["A"] == frozen["A"]
    assert bench.ask(op="resume", rig="rig")["ok"]
    bench.wait("gain/rig/", feeding=["rig"], status="valid")

    assert bench.ask(op="reset", rig="rig")["ok"]
    held = bench.wait("gain/rig/", status="held")
    assert bench.wait("gain/rig/", feeding=["rig"], status="valid")["version"] > held["version"]


def test_every_wrong_request_gets_its_cause_and_the_next_one_works(start):
    bench = start("[rigs.tower]")
    answers = {
        "the ops are rigs, snapshot": bench.ask(op="thaw"),
        "op is a list": bench.ask(op=["rigs"]),
        "freeze needs a rig; the rigs are tower": bench.ask(op="freeze"),
        "there is no rig 'towr'": bench.ask(op="snapshot", rig="towr"),
        "no store": bench.ask(op="checkpoint", rig="tower"),
        "not valid msgpack": bench.ask_frames(b"\xc1"),
        "2 frames": bench.ask_frames(msgpack.packb({"op": "rigs"}), b""),
    }
    for cause, answer in answers.items():
        assert answer["ok"] is False
        assert cause in answer["error"]
    snapshot = bench.ask(op="snapshot", rig="tower")
    assert (snapshot["ok"], snapshot["gain"], snapshot["models"], snapshot["events"]) == (True, None, {}, [])
