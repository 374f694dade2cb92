"""What tests in every folder share."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tracker.jit.routines import CALLBACKS

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("TRACKER_DATA", ROOT.parent / "shared" / "data"))
TRACKER = [sys.executable, "-m", "tracker"]


def recording(name):
    """The path of a public recording; skips the test where the recordings are absent."""
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in the folder that TRACKER_DATA names")
    return DATA / name


def run_tracker(*arguments, check=True, **options):
    """Run the `tracker` command in a process of its own."""
    command = [*TRACKER, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    if check:
        assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def some_long(cases, quick):
    """Test cases, all but the `quick` of which are left to `make soak`."""
    return [case if case in quick else pytest.param(case, marks=pytest.mark.long) for case in cases]


def called_back(engine, messages):
    """The share of these messages for which the route called Python."""
    called = 0
    for message in messages:
        before = CALLBACKS[0]
        engine.step(*message)
        called += CALLBACKS[0] > before
    return called / len(messages)
