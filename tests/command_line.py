"""A streamid command in a process of its own, which cannot outlive its test."""

import subprocess
import sys
import threading
from contextlib import contextmanager


@contextmanager
def running(*words, python=(), **options):
    """`python` holds the interpreter's flags, and `options` go to Popen."""
    with subprocess.Popen([sys.executable, *python, "-m", "streamid", *words], **options) as process:
        watchdog = threading.Timer(180, process.kill)  # long enough to compile the kernels
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()
