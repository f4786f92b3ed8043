"""The state table, under any order of events, against a plain ledger of what it has been told."""

from dataclasses import dataclass, field

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamid.engine.state import Action, Event, Phase, State, standing, step, verdict
from streamid.estimation.gate.criteria import Refusal

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
LIFE = 5.0  # of a test
HOLDS = ("frozen", "stale", "sensor", "excitation", "feedback", "overload")
# Each event with the reasons that may come with it. Passes and releases are many, or few stories would have a gain.
TOLD = [
    *[(Event.PASSED, None)] * 10,
    *[(event, None) for event in (Event.CONVERGED, Event.DRIFTED, Event.SURPRISED, Event.CLEARED)] * 2,
    *[(Event.REFUSED, reason) for reason in ("fit", "uncertain", "feedback")],
    *[(Event.RESTARTED, reason) for reason in ("uncertain", "restored")],
    *[(event, reason) for event in (Event.HELD, Event.RELEASED, Event.RELEASED) for reason in HOLDS],
    (Event.REFUTED, "fit"),
    (Event.CHANGED, "change"),
]
STORIES = st.lists(st.tuples(st.sampled_from(TOLD), st.sampled_from([0, 0.5, 1, 6])), min_size=4, max_size=20)


@dataclass
class Rig:
    state: State = field(default_factory=State)
    now: float = 0.0
    told: int = 0

    def tell(self, event, reason=None):
        self.told += 1
        cause = reason and Refusal(reason, f"<{self.told}>")
        self.state, actions = step(self.state, event, cause, self.now + LIFE if event is Event.PASSED else None)
        return actions

    def live(self, story):
        for (event, reason), wait in story:
            actions = self.tell(event, reason)
            self.now += wait
            yield event, reason, wait, actions

    @classmethod
    def after(cls, story):
        rig = cls()
        list(rig.live(story))
        return rig

    @property
    def standing(self):
        return standing(self.state, self.now)


@SEEDED
@given(STORIES)
def test_a_gain_is_valid_exactly_while_its_test_is_fresh_and_nothing_has_cast_doubt_on_it(story):
    rig, holds = Rig(), set()
    trusted = diagnosing = has_gain = False
    passed_at = None
    for event, reason, wait, actions in rig.live(story):
        adopted = event is Event.PASSED and not holds and not diagnosing
        assert (Action.ADOPT in actions) == adopted
        if adopted:
            passed_at, trusted, has_gain = rig.now - wait, True, True
        elif event is Event.HELD:
            holds.add(reason)
        elif event is Event.RELEASED:
            holds.discard(reason)
        elif event is Event.SURPRISED:
            diagnosing = trusted
        elif event is Event.CLEARED:
            diagnosing = False
        elif event in (Event.CHANGED, Event.RESTARTED):
            trusted = diagnosing = False
            holds &= {"frozen", "overload"} if event is Event.RESTARTED else set(HOLDS)
        if holds or diagnosing or not trusted or event in (Event.REFUSED, Event.REFUTED):
            passed_at = None
        fresh = passed_at is not None and rig.now <= passed_at + LIFE
        status, why, detail = rig.standing
        assert status == ("valid" if fresh else "held" if has_gain else "warming_up")
        assert bool(why) == bool(detail) == (not fresh)
        assert not holds or why in {*holds, "change"}
        assert has_gain or "last gain" not in detail


@SEEDED
@given(STORIES)
def test_every_state_has_a_way_out(story):
    rig = Rig.after(story)
    for _ in HOLDS:  # mend only what the state itself names, and the holds that a change hides
        reason = rig.standing.reason
        for each in HOLDS if reason == "change" else [reason] * (reason in HOLDS):
            rig.tell(Event.RELEASED, each)
    rig.tell(Event.CLEARED)
    assert Action.ADOPT in rig.tell(Event.PASSED)
    assert rig.standing == ("valid", None, None)


@SEEDED
@given(STORIES, st.lists(st.sampled_from([Event.REFUSED, Event.REFUTED]), min_size=1, max_size=3))
def test_the_detail_under_a_change_gives_the_newest_refusal_and_no_older_one(story, refusals):
    rig = Rig.after([((Event.PASSED, None), 0), *story])
    rig.tell(Event.CHANGED, "change")
    if rig.standing.reason != "change":  # a restart had left no model that could change
        assert rig.state.phase is Phase.ACQUIRING
        return
    for event in refusals:
        rig.tell(event, "fit")
        status, reason, detail = rig.standing
        assert (status, reason, detail.count("<")) == ("held", "change", 2)
        assert detail.endswith(f"<{rig.told}>")


@SEEDED
@given(STORIES)
def test_a_model_is_valid_only_if_it_passed_and_no_hold_but_a_freeze_stands(story):
    state = Rig.after(story).state
    assert verdict(state, Refusal("fit", "poor")).status == ("invalid" if state.has_gain else "warming_up")
    assert (verdict(state, None).status == "valid") == ({hold.reason for hold in state.holds} <= {"frozen"})


@pytest.mark.parametrize("hold", HOLDS)
@pytest.mark.parametrize("change_first", [True, False])
def test_a_known_change_is_named_before_any_hold_and_outlasts_a_restart(hold, change_first):
    rig, both = Rig(), [(Event.HELD, hold), (Event.CHANGED, "change")]
    rig.tell(Event.PASSED)
    for told in (*(both[::-1] if change_first else both), (Event.RESTARTED, "restored")):
        rig.tell(*told)
    assert rig.standing[:2] == ("held", "change")
