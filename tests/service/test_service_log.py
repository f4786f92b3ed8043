"""A log that is read late, or never."""

import logging
import os
import select
import signal
import subprocess
import sys

import pytest

from streamid.cli import log_writer

CHATTERBOX = """
import logging, warnings
from streamid.cli.logs import LogFormat, show_log
from streamid.cli.signals import stop_on_signals
show_log(LogFormat.TEXT)
with stop_on_signals() as stop:
    for number in range(2000):
        logging.getLogger("streamid").info("x" * 1000)
    warnings.warn("one more")
    print("awake", flush=True)
    stop.wait(60)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_unread_standard_error_holds_up_neither_the_work_nor_the_exit():
    with subprocess.Popen(
        [sys.executable, "-c", CHATTERBOX], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            assert select.select([process.stdout], [], [], 60)[0]
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0
        finally:
            process.kill()


def test_a_late_reader_gets_whole_lines_in_order_and_a_count_of_the_rest():
    reading, writing = os.pipe()
    with open(reading, "rb") as reader, open(writing, "wb", buffering=0) as writer:
        handler, sent = log_writer.BackgroundHandler(writer, "cp1252"), 2000
        for number in range(sent):
            handler.handle(logging.makeLogRecord({"msg": f"{number} ε {'x' * 1000}"}))
        kept = 0
        while b"dropped" not in (line := reader.readline()):
            assert line == b"%d \\u03b5 %s\n" % (kept, b"x" * 1000)
            kept += 1
        assert int(line.split()[0]) == sent - kept
        handler.handle(logging.makeLogRecord({"msg": "again"}))
        assert reader.readline() == b"again\n"
