"""What a worker process runs: pickled calls from standard input, and their results to standard output.

It is run as a script, and imports no more than its calls need.
"""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import IO

_HEADER = 8  # bytes that give a frame's length


def write_frame(pipe: IO[bytes], frame: bytes) -> None:
    pipe.write(len(frame).to_bytes(_HEADER))
    pipe.write(frame)
    pipe.flush()


def read_frame(pipe: IO[bytes]) -> bytes:
    """The next frame. Raises EOFError if the other end has gone."""
    size = int.from_bytes(pipe.read(_HEADER))
    frame = pipe.read(size)
    if not size or len(frame) < size:
        raise EOFError("the pipe is closed")
    return frame


def _listen(pipe: IO[bytes], calls: queue.SimpleQueue[bytes]) -> None:
    """However the service ends, its end of the pipe closes. This thread sees that even in the middle of a call."""
    try:
        while True:
            calls.put(read_frame(pipe))
    finally:
        os._exit(0)


def _answer(call: bytes) -> bytes:
    try:
        function, args, kwargs = pickle.loads(call)
        return pickle.dumps((function(*args, **kwargs), None), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return pickle.dumps((None, error), pickle.HIGHEST_PROTOCOL)


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service
    sys.path[:] = sys.argv[1:]
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # LAPACK prints its complaints, which must not land among the answers
    # On Windows a library that loads, as numpy's do, looks at standard input, and would wait behind a read of it.
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[pipe, calls], daemon=True).start()
    try:
        while True:
            write_frame(answers, _answer(calls.get()))
    finally:
        os._exit(1)


if __name__ == "__main__":
    _main()
