"""Feeds and sinks against real counterparts. `make interop` installs those, and runs these."""

import os
import signal
import socket
import subprocess
from contextlib import suppress

import pytest

from tests.feeding import SHIPS


@pytest.fixture(scope="session", autouse=True)
def only_loopback():
    """DDS discovers by multicast, so nothing starts where that could leave the machine."""
    if [name for _, name in socket.if_nameindex() if is_up(name)] != ["lo"]:
        pytest.exit("run these with `make interop`, which gives them a network of their own", 1)


def is_up(name):
    shown = subprocess.run(["ip", "link", "show", "up", "dev", name], capture_output=True)
    return bool(shown.stdout.strip())


@pytest.fixture
def ships(tmp_path):
    (path := tmp_path / "ships.toml").write_text(SHIPS + '[service]\noverload = "wait"\n')
    return path


@pytest.fixture(scope="module")
def start():
    """Starts a program, which is killed with its children when the module ends."""
    started = []

    def start(*command, **options):
        started.append(subprocess.Popen([*map(str, command)], process_group=0, **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()
