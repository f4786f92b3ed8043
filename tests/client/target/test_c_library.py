"""streamid.c against the Python observer, scipy, and packets that go wrong."""

import math
import re
import struct
import subprocess
import zlib
from itertools import count

import numpy as np
import pytest
from scipy import linalg, signal

from streamid import Gain, Model, Observer
from streamid.client.c import FOLDER
from streamid.client.gain import Verdict
from streamid.wire.packet import MAX_PACKET, STATUSES, PacketWriter, RelayedLaw, RelayedModel, packet_size

DT = 0.004
# Results and statuses by their names in the header.
NAMED = re.findall(r"STREAMID_(\w+) = (-?\d+)", (FOLDER / "streamid.h").read_text())
C = {name.removeprefix("ERROR_").lower(): int(value) for name, value in NAMED}


def drawn(random, pairs=2, inputs=2, outputs=2, **changes):
    """Lightly damped modes with their Riccati gain, in units of many sizes."""
    poles = random.uniform(0.97, 0.999, pairs) * np.exp(1j * random.uniform(0.05, 3, pairs))
    A = linalg.block_diag(*[[[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles])
    units = 10 ** random.uniform(-3, 3, (outputs, 1))
    B, D = random.normal(size=(len(A), inputs)), units * random.normal(size=(outputs, inputs))
    C_, mixing = units * random.normal(size=(outputs, len(A))), units * random.normal(size=(outputs, 2 * outputs))
    P = linalg.solve_discrete_are(A.T, C_.T, 0.01 * np.eye(len(A)), mixing @ mixing.T)
    S = C_ @ P @ C_.T + mixing @ mixing.T
    plain = {"K": A @ P @ C_.T @ np.linalg.inv(S), "S": S, "u_offset": random.normal(size=inputs)}
    return Model(A, B, C_, D, **plain | {"dt": DT, "y_offset": 30 * units.ravel()} | changes)


MODEL = drawn(np.random.default_rng(0))
RELAYED = RelayedModel(MODEL, 7, 12)


def law_of(A, B, C_, D, basis=0, model=MODEL):
    return RelayedLaw((A, B, C_, D), model.u_offset, model.y_offset, basis, 2.0)


def idle_law(states, model=MODEL):
    outputs, inputs = model.D.shape
    return law_of(np.eye(states) / 2, np.ones((states, outputs)), np.ones((inputs, states)), 0 * model.D.T, 0, model)


def connect(target, law=None):
    """Two packets, which make the gain valid from 100.25 s to 101.25 s. The relay's clock is 100 s behind."""
    writer = PacketWriter("beam", lease=1.0)
    assert target.receive(writer.write(0.0, "valid", RELAYED, law), 100.0) == C["swapped"]
    assert target.status(100.0) == C["stale"]
    assert target.receive(writer.write(0.25, "valid", RELAYED, law), 100.25) == C["ok"]
    assert target.status(100.25) == C["valid"]
    return writer


def rewritten(packet, at, form, value):
    """With one field changed, and a checksum that is right."""
    content = bytearray(packet[:-4])
    struct.pack_into(form, content, at, value)
    return bytes(content) + struct.pack("<I", zlib.crc32(content))


@pytest.mark.parametrize(("seed", "inputs", "outputs"), [(1, 1, 1), (2, 0, 3), (3, 3, 5)])
def test_the_observer_is_pythons_through_gaps_and_swaps(new_target, seed, inputs, outputs):
    random, target = np.random.default_rng(seed), new_target(inputs=inputs, outputs=outputs)
    writer, observer, first = PacketWriter("beam", 1.0), None, drawn(random, 3, inputs, outputs)
    # Each stretch has a basis, a delay and a length. Some are shorter than the delay, some longer than the memory.
    stretches = [(1, 3, 2), (2, -4, 1), (3, 0, 300), (3, 0, 30), (4, 250, 510), (5, -250, 30), (5, -2, 40), (6, 1, 30)]
    for version, (basis, delay, rows) in enumerate(stretches):
        unused = [f"y{outputs}"] if outputs > 1 and version in (3, 6) else []
        changes = {"delay": delay, "unused": unused, "K": first.K * (1 - version / 50)}
        if version == 7:
            changes = {"delay": delay, "S": None, "A": first.A[:4, :4], "B": first.B[:4], "C": first.C[:, :4], "K": 0}
        model = Model.from_dict(first.to_dict() | changes | {"modes": ()} | ({"S": None} if version == 7 else {}))
        gain = Gain(model, "okid", version, basis, 0.0, 0.0, Verdict("valid", None, None), 0.0, math.inf)
        observer = observer or Observer(gain)
        observer.adopt(gain)
        packet = writer.write(version, "valid", RelayedModel(model, basis, version))
        assert target.receive(packet, version) == C["swapped"]
        for row in range(rows):
            u = random.normal(size=inputs)
            y = first.y_offset + np.sqrt(np.diag(first.S)) * random.normal(size=outputs)
            if row % 100 < 25:
                for readings in (u, y):
                    readings[random.random(len(readings)) < 0.3] = random.choice([np.nan, np.inf])
            result, *found = target.step(u, y)
            wanted = observer.step(u, y), observer.forecast if row % 20 == 0 else None
            assert result == C["ok"]
            for mine, pythons in zip(found, wanted, strict=True):
                assert pythons is None or abs(mine - pythons).max() <= 1e-9 * abs(pythons).max()


def test_an_overflow_is_reported_and_the_observer_recovers(new_target):
    target = new_target()
    assert target.step([0, 0], [0, 0])[0] == C["empty"]
    connect(target)
    answers = [target.step([1.7e308, -1.7e308], [1.7e308, 1.7e308]) for _ in range(3)]
    assert C["overflow"] in [result for result, *_ in answers]
    assert all(np.isfinite(state).all() for _, state, _ in answers)


def test_the_statuses_are_the_relays(new_target):
    target = new_target()
    assert target.status(0) == C["waiting"]
    writer = connect(target)
    for status in [*STATUSES, "a reason of the future"]:
        target.receive(writer.write(0.5, status, RELAYED), 100.5)
        assert target.status(100.5) == C.get(status, C["held"])
    target.receive(rewritten(writer.write(0.5, "valid", RELAYED), 6, "<H", 257), 100.5)
    assert target.status(100.5) == C["held"]


def test_silence_ends_a_valid_gain_but_not_the_news_of_a_change(new_target):
    writer = connect(target := new_target())
    assert [target.status(now) for now in (101.24, 101.26, 50, np.nan)] == [C["valid"], *[C["stale"]] * 3]
    target.receive(writer.write(2, "change", RELAYED), 102)
    assert target.status(200) == C["change"]


def test_no_damage_passes_and_none_touches_the_model(new_target):
    writer, observer = connect(target := new_target()), Observer(MODEL)
    other = RelayedModel(drawn(np.random.default_rng(1), pairs=1), 8, 13)
    packet = writer.write(0.5, "valid", other)
    flipped = [packet[:at] + bytes([packet[at] ^ 1 << at % 8]) + packet[at + 1 :] for at in range(len(packet))]
    cut = [packet[:size] for size in range(len(packet))]
    resealed = [part + struct.pack("<I", zlib.crc32(part)) for part in [*cut[:-4], packet]]
    for damaged in [*flipped, *cut, *resealed]:
        assert target.receive(damaged, 100.5) == C["damaged"]
        assert target.status(100.5) == C["refused"]
    np.testing.assert_allclose(target.step([1, 2], [3, 4])[1], observer.step([1, 2], [3, 4]))
    assert target.receive(packet, 100.5) == C["swapped"]
    assert target.status(100.5) == C["valid"]


@pytest.mark.parametrize(
    ("at", "form", "value", "result"),
    [
        (4, "<H", 2, "format"),
        (24, "<d", np.nan, "numbers"),
        (32, "<d", np.inf, "numbers"),
        (40, "<I", zlib.crc32(b"other"), "rig"),
        (44, "<h", 3, "rig"),
        (46, "<h", -1, "rig"),
        (48, "<d", 0.005, "rig"),
        (56, "<I", 0, "damaged"),
        (60, "<h", 5, "damaged"),
        (60, "<h", -4, "numbers"),
        (60, "<h", 65, "limits"),
        (62, "<h", -251, "limits"),
        (84, "<h", 2000, "limits"),
        (96, "<d", 0.9, "numbers"),
        (104, "<d", np.nan, "numbers"),
    ],
)
def test_a_packet_that_does_not_suit_is_refused_with_its_cause(new_target, at, form, value, result):
    law = idle_law(0)
    writer = connect(target := new_target(), law)
    assert target.receive(rewritten(writer.write(0.5, "valid", RELAYED, law), at, form, value), 100.5) == C[result]
    assert target.status(100.5) == C["refused"]
    assert not target.command([1, 1], [0, 0], 100.5)[0]


def test_an_overtaken_packet_cannot_undo_a_hold_and_a_copy_renews_nothing(new_target):
    writer = connect(target := new_target())
    earlier, later, last = (writer.write(0.5, status, RELAYED) for status in ("valid", "sensor", "valid"))
    assert [target.receive(packet, 100.5) for packet in (later, earlier)] == [C["ok"], C["reordered"]]
    assert target.status(100.5) == C["refused"]
    for now, status in ((100.5, "valid"), (101.4, "valid"), (101.6, "stale")):
        target.receive(last, now)
        assert target.status(now) == C[status]


def test_time_spent_in_a_queue_comes_off_the_lease(new_target):
    writer = connect(target := new_target())
    assert target.receive(writer.write(0.5, "valid", RELAYED), 101.2) == C["ok"]
    assert (target.status(101.45), target.status(101.55)) == (C["valid"], C["stale"])
    for sent in np.arange(1, 10, 0.25):
        assert target.receive(writer.write(sent, "valid", RELAYED), sent + 105) == C["late"]
        assert target.status(sent + 105) == C["refused"]
    target.receive(writer.write(20, "valid", RELAYED), 120)
    assert target.status(120) == C["valid"]


@pytest.mark.parametrize("gap", [0.0, 0.1, 0.5])
def test_a_backlog_from_a_dead_relay_is_never_valid(new_target, gap):
    target, writer = new_target(), PacketWriter("beam", 1.0)
    for number in range(40):
        target.receive(writer.write(0.25 * number, "valid", RELAYED), now := 500 + gap * number)
        assert target.status(now) != C["valid"]


def test_a_new_relay_takes_over_and_a_straggler_of_the_old_is_not_valid(new_target):
    old, new = connect(target := new_target()), PacketWriter("beam", 1.0)
    straggler = old.write(0.5, "valid", RELAYED)
    for sent, status in ((9000, "stale"), (9000.25, "fit")):
        target.receive(new.write(sent, "fit", RELAYED), now := sent - 8899.4)
        assert target.status(now) == C[status]
    target.receive(straggler, now)
    assert target.status(now) == C["stale"]


@pytest.mark.parametrize("pace", [0.9992, 1.0008])
def test_clocks_may_drift_for_ever_and_packets_may_jitter(new_target, pace):
    target, writer, random = new_target(), PacketWriter("beam", 1.0), np.random.default_rng(0)
    for sent in range(0, 5000, 5):
        target.receive(writer.write(sent, "valid", RELAYED), now := pace * sent + random.uniform(0, 0.2))
        assert sent < 100 or target.status(now) == C["valid"]


def test_what_no_datagram_holds_is_left_out_and_said(new_target):
    def sized(states):
        return Model(np.eye(states) / 2, np.ones((states, 2)), np.ones((2, states)), 0, DT, modes=())

    assert packet_size(sized(87)) <= MAX_PACKET < packet_size(sized(88))
    large = sized(88)
    writer = connect(target := new_target())
    law = idle_law(89)
    packet = writer.write(0.5, "valid", RELAYED, law)
    assert len(packet) == packet_size(MODEL)
    target.receive(packet, 100.5)
    assert (target.status(100.5), target.command([1, 1], [0, 0], 100.5)[0]) == (C["valid"], False)
    target.receive(writer.write(0.5, "valid", RelayedModel(large, 8, 13)), 100.5)
    assert target.status(100.5) == C["too_large"]


def test_the_largest_that_the_limits_allow_is_stored_whole(new_target):
    random, writer = np.random.default_rng(0), PacketWriter("beam", 1.0)
    target = new_target(inputs=8, outputs=16)
    for states, law_states in ((64, 0), (1, 72)):
        matrices = np.eye(states) / 2, random.normal(size=(states, 8)), random.normal(size=(16, states)), 0
        model = Model(*matrices, DT, K=random.normal(size=(states, 16)) / 1e3, modes=())
        law = idle_law(law_states, model)
        packet = writer.write(0, "valid", RelayedModel(model, states, 1), law)
        assert (len(packet), target.receive(packet, 0)) == (packet_size(model, law), C["swapped"])
        if states == 64:
            sample = np.ones(8), np.r_[np.nan, np.ones(15)]
            np.testing.assert_allclose(target.step(*sample)[1], Observer(model).step(*sample), rtol=1e-9)


def test_the_law_joins_without_a_bump_keeps_its_state_and_falls_back(new_target):
    random = np.random.default_rng(3)
    A, B, C_, D = MODEL.A * 0.9, random.normal(size=(4, 2)), random.normal(size=(2, 4)), random.normal(size=(2, 2))
    first, second = (law_of(A, B, factor * C_, D) for factor in (1, 2))
    writer, deviations = connect(target := new_target(), first), random.normal(size=(200, 2))
    y = MODEL.y_offset + deviations
    y[50, 0], deviations[50, 0] = np.nan, deviations[49, 0]

    found = []
    for k, row in enumerate(y):
        if k == 100:
            target.receive(writer.write(0.5, "excitation", RELAYED, second), 100.5)
        found.append(target.command(row, [5, -5], 100.5)[1])
        target.step(found[-1], row)
    old, new = (MODEL.u_offset + signal.dlsim((A, B, factor * C_, D, DT), deviations)[1] for factor in (1, 2))
    fading = 0.95 ** np.arange(200)[:, None]
    wanted = old + ([5, -5] - old[0]) * fading
    wanted[100:] = new[100:] + (wanted[100] - new[100]) * fading[:100]
    np.testing.assert_allclose(found, wanted, atol=1e-9)

    for now, law in zip(count(0.75, 0.25), (None, first), strict=False):
        target.receive(writer.write(now, "valid", RELAYED, law), 100 + now)
        acted, u = target.command(y[0], [7, 8], 100 + now)
        assert (acted, u) == (law is not None, pytest.approx([7, 8]))
    # An overflow, a direct term without the readings, and silence.
    for readings, now in (([1.7e308, -1.7e308], 101.0), ([], 101.0), ([0, 0], 103.0)):
        acted, u = target.command(readings, [1, 2], now)
        assert (acted, u.tolist()) == (False, [1, 2])


def test_a_rig_or_a_build_beyond_the_limits_is_refused_at_the_start(build, driver, tmp_path):
    (source := tmp_path / "smaller.c").write_text(
        '#include "streamid.h"\nstatic streamid_target target;\n'
        'int main(void) { return streamid_init(&target, "beam", 2, 2, 0.1) != STREAMID_ERROR_BUILD; }\n'
    )
    subprocess.run([build(source, "-DSTREAMID_MAX_STATES=8")], check=True)
    assert "raise STREAMID_MAX_" in subprocess.run([driver, "beam", "9", "2", "1"], capture_output=True).stdout.decode()


def test_the_library_needs_no_other_and_keeps_no_state(gcc, tmp_path):
    gcc("-ffreestanding", "-fno-stack-protector", "-c", FOLDER / "streamid.c", "-o", tmp_path / "streamid.o")
    listed = subprocess.run(["nm", tmp_path / "streamid.o"], capture_output=True, text=True, check=True).stdout
    symbols = [line.split()[-2:] for line in listed.splitlines()]
    assert {name for kind, name in symbols if kind == "U"} <= {"memcmp", "memcpy", "memset", "strlen"}
    assert not [name for kind, name in symbols if kind in "BbDdC"]
    with pytest.raises(AssertionError, match="without -ffast-math"):
        gcc("-ffast-math", "-fsyntax-only", FOLDER / "streamid.c")
