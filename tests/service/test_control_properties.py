"""Whatever is asked gets one answer, and what is refused changes nothing."""

import msgpack
from hypothesis import given, settings
from hypothesis import strategies as st
from line import body

from streamid.service import control
from streamid.service.rig import HostedRig

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=100)
LEAVES = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4)
REQUESTS = st.fixed_dictionaries(
    {"op": st.sampled_from(control.OPS) | VALUES},
    optional={"rig": st.sampled_from(["tower", "mast"]) | VALUES, "v": st.just(1) | VALUES},
)
EDITS = st.lists(st.tuples(st.integers(0, 24), st.integers(0, 2), st.binary(max_size=2)), min_size=1, max_size=2)


def check(frames):
    said = []
    tower, mast = (HostedRig(name, {}, None, lambda *update: said.append(update)) for name in ("tower", "mast"))
    tower.take([b"", body(5)])
    before = [rig.snapshot(dict) for rig in (tower, mast)]
    answer = msgpack.unpackb(control.answer(frames, {"tower": tower}, {"mast": mast}, lambda fields, _: fields)())
    if answer["ok"] is not True:
        assert answer["ok"] is False
        assert "; " in answer["error"]
        assert "internal error" not in answer["error"]
        assert len(answer["error"]) < 700
        assert not said
        assert [rig.snapshot(dict) for rig in (tower, mast)] == before
    return answer["ok"]


@SEEDED
@given(REQUESTS)
def test_any_request(request):
    if check([msgpack.packb(request)]):
        assert request["op"] == "rigs" or request["rig"] in ("tower", "mast")


@SEEDED
@given(st.sampled_from(control.OPS), EDITS, st.lists(st.binary(max_size=2), max_size=1))
def test_any_damage_to_a_request(op, edits, more_frames):
    frame = bytearray(msgpack.packb({"op": op, "rig": "tower"}))
    for at, cut, inserted in edits:
        frame[at : at + cut] = inserted
    assert not (check([bytes(frame), *more_frames]) and more_frames)
