"""A pseudo-terminal and a datagram socket, each with a simulated rig behind it."""

import os
import pty
import socket
import tty
from contextlib import contextmanager

import numpy as np
import pytest
from live_source import PLANT, assert_is_the_rig, free_port, numbered, pumping, rig_rows

from streamid.errors import EndpointError

pytest.importorskip("serial")

INPUTS = list(range(2, 2 + len(PLANT.inputs)))
COUNTED = np.c_[(np.arange(len(rig_rows())) + 200) % 256, rig_rows()]


@contextmanager
def plugged_in(link):
    """A board's end of a port that has the name `link` while it lasts."""
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    link.symlink_to(os.ttyname(theirs))
    try:
        with open(ours, "wb") as board:
            yield board
    finally:
        link.unlink()
        os.close(theirs)


def printed(rows):
    return "".join(",".join(f"{value:.7g}" for value in row) + "\r\n" for row in rows).encode()


def framed(rows):
    return b"".join(b"\xaa\x55" + bytes([int(row[0])]) + row[1:].astype("<f4").tobytes() for row in rows)


@pytest.mark.parametrize("form", [printed, framed])
def test_a_board_carries_a_rig_to_a_valid_gain(tmp_path, form):
    packing = {"packed": f"uint8,{rig_rows().shape[1]}xfloat32", "sync": "AA55"} if form is framed else {}
    options = {"counter": 1, "inputs": INPUTS, "rate": 1 / PLANT.dt, **packing}
    with plugged_in(tmp_path / "port") as board, pumping(f"serial://{tmp_path}/port?baud=921600", **options) as got:
        board.write(b"boot v2\r\n.31,0.2\r\n" + form(COUNTED[:700]) + form(COUNTED[700:701])[3:] + form(COUNTED[701:]))
        board.flush()
        messages = got.rows(len(COUNTED) - 2)
    rows = numbered(messages)
    np.testing.assert_allclose(list(rows.values()), rig_rows()[list(rows)], rtol=1e-6)
    if form is printed:  # the frames have given the same rows
        assert_is_the_rig(messages)


def test_a_board_that_is_unplugged_comes_back_as_a_restart(tmp_path):
    text, port = b"boot\r\nn,u,y\r\n" + printed([k, k / 3, -k] for k in range(50)), tmp_path / "port"
    first = plugged_in(port)
    board = first.__enter__()
    with pumping(f"serial://{port}", counter="n", rate=100) as got:
        board.write(text)
        board.flush()
        got.rows(50)
        with pytest.raises(EndpointError, match="close any other program"), pumping(f"serial://{port}"):
            pass
        first.__exit__(None, None, None)
        got.note("is gone")
        with plugged_in(port) as board:
            got.note("is back")
            board.write(text)
            board.flush()
            messages = got.rows(100)
    assert len({message.run for message in messages}) == 2
    assert (messages[-1].inputs, messages[-1].seq + messages[-1].rows) == (["u"], 50)


def test_datagrams_may_be_swapped_repeated_damaged_or_a_strangers():
    port, packets = free_port(socket.SOCK_DGRAM), [rows.astype(">f8").tobytes() for rows in np.split(COUNTED, 60)]
    packets[30], packets[31], packets[50], packets[40:40] = packets[31], packets[30], b"short", [packets[38]]
    options = {"packed": f"{COUNTED.shape[1]}xfloat64", "byte_order": "big", "counter": 1, "inputs": INPUTS}
    with pumping(f"udp://:{port}", rate=1 / PLANT.dt, **options) as got, socket.socket(type=socket.SOCK_DGRAM) as rig:
        for count, packet in enumerate(packets):
            rig.sendto(packet, ("127.0.0.1", port))
            got.rows(25 * (count - 20))  # or the socket's buffer could overflow
        messages = got.rows(len(COUNTED) - 25)
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.bind(("127.0.0.2", 0))
            rig.sendto(packets[-1], ("127.0.0.1", port))
            stranger.sendto(packets[0], ("127.0.0.1", port))
        got.note("came from 127.0.0.2")
    rows, tally = numbered(messages), got.pump.streams[0].tally
    assert list(rows.values()) == rig_rows()[list(rows)].tolist()
    assert (tally.lost, tally.repeats, tally.unreadable, tally.restarts) == (25, 50, 2, 0)
