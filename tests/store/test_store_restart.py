"""Checkpoints. These start from the fixture, so they also hold the promise that format 1 stays readable."""

import sqlite3
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest
from stored_rig import PLANT, messages, stored_rig

from streamid import Model
from streamid.io.store import Span, Store, StoreReader
from streamid.service.checkpoints import was_retired
from streamid.service.control import answer
from streamid.service.rig import HostedRig

MODEL_FILE = Path(__file__).parents[1] / "fixtures/format-1/model.json"


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "store.sqlite")) as database, database:
        return database.execute(statement).fetchall()


def test_the_model_file_of_format_1_has_the_plants_modes():
    poles = np.log(np.linalg.eigvals(PLANT.A).astype(complex)) / PLANT.dt
    true = np.sort(abs(poles[poles.imag > 0])) / (2 * np.pi)
    found = [mode.frequency for mode in Model.load(MODEL_FILE).modes]
    assert len(found) >= 3
    assert all(abs(true / frequency - 1).min() < 0.02 for frequency in found)


def test_versions_rise_through_quick_restarts_and_the_basis_goes_on(old_store):
    with StoreReader(old_store) as store:
        last = store.last_gain("rig", Span())
    for rows in (0, 0, 2500):
        with stored_rig(old_store) as rig:
            (restored,) = rig.on("gain")
            assert (restored["status"], restored["reason"]) == ("held", "restored")
            assert restored["version"] > last["version"]
            rig.play(messages(rows, seed=1) if rows else [])
        newest = rig.on("gain")[-1]
        assert newest["basis"] == last["basis"]
        assert [mode["id"] for mode in newest["modes"]] == [mode["id"] for mode in last["modes"]]
        last = newest
    assert last["status"] == "valid"


def test_a_freeze_outlives_a_restart(old_store):
    with stored_rig(old_store) as rig:
        rig.rig.command("freeze")
    with stored_rig(old_store) as rig:
        assert rig.on("gain")[0]["reason"] == "frozen"


@pytest.mark.parametrize(
    ("damage", "settings", "change", "cause"),
    [
        ("UPDATE checkpoints SET state = substr(state, 1, 500)", {}, {}, "damaged"),
        (None, {"rate": 999.0}, {}, "999 Hz"),
        (None, {}, {"dt": 0.5}, "sends 2 Hz"),
        (None, {}, {"y": [[0.0] * 7] * 50}, "y7"),
    ],
)
def test_an_unfit_checkpoint_is_set_aside(old_store, damage, settings, change, cause):
    if damage:
        sql(old_store, damage)
    kept = sql(old_store, "SELECT state FROM checkpoints")
    with stored_rig(old_store, **settings) as rig:
        rig.play(body | change for body in messages(200))
    (event,) = (event for event in rig.on("event") if event["kind"] == "checkpoint")
    assert cause in event["message"]
    assert rig.rig.status == "warming_up"
    assert rig.on("metrics")[-1]["samples"] > 50
    assert [gain["reason"] for gain in rig.on("gain")] == (["restored", "change"] if change else [])
    assert sql(old_store, "SELECT state FROM set_aside") == kept
    assert sql(old_store, "SELECT state FROM checkpoints") == []


def test_a_rig_that_returns_is_no_longer_saved_as_retired(old_store):
    for step, retired in (
        (lambda rig: rig.retire(60), True),
        (lambda rig: rig.command("freeze"), True),
        (HostedRig.wake, False),
    ):
        with stored_rig(old_store) as rig:
            step(rig.rig)
        with closing(Store(old_store, 10**9)) as store:
            assert was_retired(store, "rig") == retired


def test_old_checkpoints_leave_the_memory_and_come_back_from_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("streamid.io.store.store._REMEMBERED_SECONDS", -1)
    state = {"gain": [1.5, 2.5]}
    with closing(Store(tmp_path, 10**9)) as store:
        store.save("rig", state, urgent=False)
        store.flush().result(60)
        assert store.load("rig") == state
        assert store.load("rig") is not state


def test_a_baseline_outlives_a_restart(old_store):
    with stored_rig(old_store) as rig:
        rig.play(messages(2500, seed=1))
        request = msgpack.packb({"op": "baseline", "rig": "rig"})
        answered = msgpack.unpackb(answer([request], {"rig": rig.rig}, {}, lambda body, _: body)())
    assert len(answered["baseline"]) >= 3
    with stored_rig(old_store) as rig:
        assert rig.on("gain")[0]["baseline"] == answered["baseline"]
