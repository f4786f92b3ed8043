"""The commands that read a store."""

import csv
import json
import math
import threading
from contextlib import suppress

import numpy as np
import pytest
from stored_rig import PLANT, messages, stored_rig

from streamid import Engine, Model, wire
from streamid.apps import replay_outlets
from streamid.apps.recorded import time_text
from streamid.apps.replay import Replayed
from streamid.apps.replay import replay as replayed
from streamid.cli.export import export
from streamid.cli.replay import replay
from streamid.errors import StreamidError
from streamid.formats import read_record
from streamid.io.store import Span, StoreReader
from streamid.service.feeder import Feeder
from streamid.text import inert


def stacked(bodies, key):
    return np.vstack([body[key] for body in bodies])


def test_replays_agree_with_each_other_and_with_the_live_run(tmp_path, capsys):
    with stored_rig(tmp_path, refresh=2.0) as rig:
        rig.play(messages(2000))
    (tmp_path / "other.toml").write_text("[defaults]\norder = 16")
    outputs = []
    for config in (None, None, tmp_path / "other.toml"):
        replay(tmp_path, config=config, as_json=True)
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]
    same, other = ([body for body in map(json.loads, out.splitlines()) if "A" in body] for out in outputs[1:])
    assert [body["A"] for body in same if body["topic"] == "gain/rig/"][-1] == rig.on("gain")[-1]["A"]
    assert {len(body["A"]) for body in other} == {16}


def test_pacing_follows_the_recording_but_shortens_long_pauses(monkeypatch):
    waits, stop = [], threading.Event()
    monkeypatch.setattr(stop, "wait", waits.append)
    monkeypatch.setattr(replay_outlets, "time", type("Clock", (), {"monotonic": staticmethod(lambda: 0.0)}))
    list(replay_outlets.paced([Replayed(wall, "rig", None) for wall in (10, 11, 9999)], 2, stop))
    assert waits == [0, 0.5, 3]


@pytest.mark.parametrize("ending", ["npz", "mat", "csv"])
def test_identify_reads_the_samples_of_a_format_1_store(old_store, ending):
    export(old_store, samples=old_store / f"samples.{ending}")
    record = read_record(old_store / f"samples.{ending}")
    with StoreReader(old_store) as store:
        assert len(list(store.entries("rig", Span()))) == 40
    assert record.dt == pytest.approx(PLANT.dt)
    np.testing.assert_allclose(record.y, stacked(messages(2000), "y"), rtol=1e-6, atol=1e-9)


def test_models_modes_and_events(old_store, tmp_path):
    names = {"model": "a.mat", "models": "b.jsonl", "modes": "c.csv", "events": "d.csv"}
    export(old_store, **{what: tmp_path / name for what, name in names.items()})
    gains = [body for body in map(json.loads, (tmp_path / "b.jsonl").read_text().splitlines()) if "valid_t" in body]
    assert Model.load(tmp_path / "a.mat").A.tolist() == gains[-1]["A"]
    modes, events = (
        list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines())) for name in ("c.csv", "d.csv")
    )
    assert [float(row["frequency_hz"]) for row in modes] == [m["frequency"] for gain in gains for m in gain["modes"]]
    assert "rejected" in [row["kind"] for row in events]
    assert inert("=1+1") == "'=1+1"


def test_repeats_late_rows_gaps_and_restarts(tmp_path):
    sent = messages(300)
    names = {"inputs": [f"f{k}" for k in range(len(sent[0]["u"][0]))], "units": {"f0": "N"}}
    with stored_rig(tmp_path) as rig:
        rig.play([sent[0] | names, sent[2], sent[1], sent[1], {"y": "wrong"}, sent[4], sent[5] | {"seq": 0}])
    export(tmp_path, samples=tmp_path / "all.npz")
    arrays = np.load(tmp_path / "all.npz")
    assert arrays["seq"].tolist() == [*range(150), *range(200, 250), *range(50)]
    assert arrays["run"].tolist() == [0] * 200 + [1] * 50
    assert np.array_equal(arrays["u"], stacked(sent[:3] + sent[4:], "u"))
    assert (arrays["inputs"][0], arrays["units"][0]) == ("f0", "N")


@pytest.mark.parametrize("settings", [{}, {"inputs": []}])
def test_separate_devices_and_rigs_without_inputs(tmp_path, settings):
    sent = messages(400)
    with stored_rig(tmp_path, **settings) as rig:
        for body in sent:
            inputs = body | {"y": None, "seq": body["seq"] + 999, "t": body["seq"] * PLANT.dt}
            rig.play([inputs] * (not settings) + [body | {"u": None}])
    export(tmp_path, samples=tmp_path / "all.npz")
    arrays = np.load(tmp_path / "all.npz")
    assert np.array_equal(arrays["y"], stacked(sent, "y"))
    assert np.array_equal(arrays["u"], stacked(sent, "u")[:, : 0 if settings else None])


def test_a_time_range(old_store):
    with StoreReader(old_store) as store:
        walls = [entry.wall for entry in store.entries("rig", Span())]
    middle = math.floor(walls[30] * 1000) / 1000
    export(old_store, samples=old_store / "late.npz", start=time_text(middle))
    assert len(np.load(old_store / "late.npz")["y"]) == 50 * sum(wall >= middle for wall in walls) < 2000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rig": "../other"}, "give --rig one of rig"),
        ({"start": "noon"}, "give a date and time"),
        ({"stop": "2001-01-01"}, "no samples in that range; choose"),
        ({"start": "2002-01-01", "stop": "2001-01-01"}, "not before"),
    ],
)
def test_mistakes(old_store, options, cause):
    with pytest.raises(StreamidError, match=cause):
        export(old_store, samples=old_store / "out.npz", **options)
    with pytest.raises(StreamidError, match=cause):
        replay(old_store, **options)


def dithered(rows, first):
    """Messages that carry dither from row `first` on, and the table that an export should make of it."""
    sent = [
        body | {"dither": (0.5 * np.array(body["u"])).tolist()} if body["seq"] >= first else body
        for body in messages(rows)
    ]
    return sent, np.where(np.arange(rows)[:, None] >= first, 0.5 * stacked(sent, "u"), np.nan)


@pytest.mark.parametrize("ending", ["npz", "mat", "csv"])
@pytest.mark.parametrize("separate", [False, True])
def test_exported_dither_goes_back_in_as_it_is(tmp_path, ending, separate):
    sent, dither = dithered(600, first=400)
    names = {"inputs": ["=left", "right"], "outputs": ["a", "b"], "units": {"right": "N", "b": "g"}}
    with stored_rig(tmp_path) as rig:
        for body in (body | names for body in sent):
            rig.play([body | {"y": None}, body | {"u": None, "dither": None}] if separate else [body])
    export(tmp_path, samples=tmp_path / f"all.{ending}")
    record = read_record(tmp_path / f"all.{ending}")
    assert (record.inputs, record.outputs, record.units) == (("=left", "right"), ("a", "b"), names["units"])
    np.testing.assert_array_equal(record.dither, dither)
    np.testing.assert_array_equal(np.hstack([record.u, record.y]), np.hstack([stacked(sent, "u"), stacked(sent, "y")]))


def test_a_rig_without_dither_exports_none(old_store):
    export(old_store, samples=old_store / "all.npz")
    assert "dither" not in np.load(old_store / "all.npz")


def test_the_engine_gets_the_dither_of_a_long_message_live_and_in_a_replay(tmp_path, monkeypatch):
    pushed = []
    monkeypatch.setattr(Engine, "push", lambda _, u, y, dither, **__: pushed.append(np.hstack([u, dither])) or [])
    u = np.arange(2500.0)[:, None]
    with stored_rig(tmp_path) as rig:
        feeder = Feeder(rig.rig, 0.0)
        feeder.take([b"", wire.encode_samples(wire.Samples(u, u, 0.01, 0, dither=-u))])
        while feeder.busy:
            feeder.go_on()
    with StoreReader(tmp_path) as store, suppress(StreamidError):  # this engine says nothing, which a replay reports
        list(replayed(store, ["rig"], Span()))
    assert len(pushed) == 6
    np.testing.assert_array_equal(np.vstack(pushed), np.tile(np.hstack([u, -u]), (2, 1)))
