import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from streamid.client.c import FOLDER

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion", "-Wvla", "-Werror"]
SANITISED = ["-fsanitize=address,undefined,bounds-strict", "-fno-sanitize-recover=all"]


@pytest.fixture(scope="session")
def gcc():
    """Runs the compiler strictly, with the library's folder on its path."""
    if not shutil.which("gcc") and not os.environ.get("CI"):
        pytest.skip("gcc is not installed")

    def run(*words):
        done = subprocess.run(["gcc", *STRICT, "-I", FOLDER, *words], capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr

    return run


@pytest.fixture(scope="session")
def build(gcc, tmp_path_factory):
    """Links a C file with the library, under the sanitisers."""
    folder = tmp_path_factory.mktemp("c")
    gcc(*SANITISED, "-c", FOLDER / "streamid.c", "-o", folder / "streamid.o")

    def link(source, *options):
        gcc(*SANITISED, *options, source, folder / "streamid.o", "-o", program := folder / source.stem)
        return program

    return link


@pytest.fixture(scope="session")
def driver(build):
    return build(Path(__file__).with_name("driver.c"))


class Target:
    """The library in a process of its own; driver.c has the commands."""

    def __init__(self, process):
        self._process = process

    def ask(self, *words):
        print(*words, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, "the library crashed"
        return np.array(answer.split(), float)

    def receive(self, packet, now):
        return int(self.ask("packet", now, packet.hex())[0])

    def step(self, u, y):
        """The result, the state and the forecast."""
        answer = self.ask("step", *u, *y)
        return int(answer[0]), *np.split(answer[1:], 2)

    def command(self, y, fallback, now):
        answer = self.ask("command", now, *fallback, *y)
        return bool(answer[0]), answer[1:]

    def status(self, now):
        valid, status, *_ = self.ask("status", now)
        assert valid == (status == 1)
        return int(status)


@pytest.fixture
def new_target(driver):
    processes = []
    with ExitStack() as stack:

        def start(rig="beam", inputs=2, outputs=2, dt=0.004):
            words = [driver, rig, *map(str, (inputs, outputs, dt))]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            processes.append(stack.enter_context(subprocess.Popen(words, text=True, **pipes)))
            return Target(processes[-1])

        yield start
    assert not any(process.returncode for process in processes)
