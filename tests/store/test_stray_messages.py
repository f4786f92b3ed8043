"""Messages with another rate, other channels or other names: before a gain, after one, and after a restart."""

import pytest
from stored_rig import messages, stored_rig

STREAM = messages(2600, seed=1)
STRAYS = {
    "rate": {"dt": 0.008},
    "channels": {"y": [[0.0] * 7] * 50},
    "names": {"outputs": ["p", "q"]},
    "one device": {"y": None},
}


def told(rig, kind):
    return [event["message"] for event in rig.on("event") if event["kind"] == kind]


@pytest.mark.parametrize("stray", STRAYS.values(), ids=STRAYS)
def test_a_stray_after_a_restart_costs_neither_the_gain_nor_its_freeze(old_store, stray):
    with stored_rig(old_store) as rig:
        rig.rig.command("freeze")
    with stored_rig(old_store) as rig:
        rig.play([STREAM[0] | stray] * 2 + STREAM[:10])
    assert {(gain["reason"], gain["basis"]) for gain in rig.on("gain")} == {("frozen", rig.on("gain")[0]["basis"])}
    assert rig.on("metrics")[-1]["seq"] == 499
    assert not told(rig, "checkpoint")


def test_a_freeze_outlasts_a_checkpoint_that_is_set_aside(old_store):
    with stored_rig(old_store) as rig:
        rig.rig.command("freeze")
        rig.play([STREAM[0] | STRAYS["rate"]] * 3 + STREAM[:10])
    assert told(rig, "checkpoint")
    assert {"seq": 499, "reason": "frozen"}.items() <= rig.on("metrics")[-1].items()


@pytest.mark.parametrize(("strays", "refused"), [(1, 2), (5, 5)])
@pytest.mark.parametrize("kind", ["rate", "channels", "one device"])
def test_the_sender_that_persists_gets_a_rig_that_has_no_gain(tmp_path, kind, strays, refused):
    with stored_rig(tmp_path) as rig:
        rig.play([body | STRAYS[kind] for body in STREAM[:strays]] + STREAM[:10])
    assert {"seq": 499, "rejected": refused}.items() <= rig.on("metrics")[-1].items()


def test_strays_between_a_rigs_own_messages_never_take_it_over(tmp_path):
    with stored_rig(tmp_path) as rig:
        for body in STREAM[:10]:
            rig.play([body, *[body | STRAYS["rate"]] * 2])
    assert {"samples": 500, "rejected": 18}.items() <= rig.on("metrics")[-1].items()


def test_a_message_that_no_engine_would_take_leaves_the_checkpoint_alone(old_store):
    with stored_rig(old_store, y_scale=[1.0, 1.0]) as rig:
        rig.play([STREAM[0] | STRAYS["channels"]] * 5)
    assert "y_scale" in told(rig, "rejected")[0]
    assert [gain["reason"] for gain in rig.on("gain")] == ["restored"]


def test_a_rig_that_has_earned_a_gain_changes_only_after_a_reset(tmp_path):
    slower = [body | STRAYS["rate"] for body in STREAM]
    with stored_rig(tmp_path) as rig:
        rig.play(STREAM + slower * 2)
        assert rig.on("gain")[-1]["status"] == "valid"
        assert told(rig, "rejected")[0].endswith("reset it")
        rig.rig.command("reset")
        rig.play(slower[:4])
    assert (rig.rig.dt, rig.on("gain")[-1]["reason"]) == (0.008, "change")
    assert rig.on("metrics")[-1]["samples"] > 2650


def test_a_new_name_is_told_once_and_channels_that_change_places_are_refused(tmp_path):
    names = [["tip", "root"], None, ["tip", "base"], ["tip", "base"], ["root", "tip"], ["tip", "base"]]
    with stored_rig(tmp_path) as rig:
        rig.play(body | {"outputs": outputs} for body, outputs in zip(STREAM, names, strict=False))
    (renamed,), (refused,) = told(rig, "renamed"), told(rig, "rejected")
    assert "'root' is now 'base'" in renamed
    assert "'root' is now column 1 of the outputs, and was column 2" in refused
    assert {"samples": 250, "lost": 50}.items() <= rig.on("metrics")[-1].items()
