"""Getting an engine ready, so that its first message is as quick as any other.

Numba compiles on one core. So when that takes long, a second process works through the trackers
from the other end, and leaves their kernels in the cache. Nothing depends on its success.
"""

import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress

from tracker.config import Config
from tracker.engine import Engine
from tracker.errors import Refusal
from tracker.messages import decode, encode
from tracker.numerics.threads import THREADS

PATIENCE = 1.5
"""Seconds of warming up that show the cache to be cold."""


def warm_engine(config: Config, say: Callable[[str], None]) -> Engine:
    """A new engine, with its kernels compiled. A long wait is explained through `say`."""

    def lose_patience() -> None:
        say("compiling for this machine; this takes up to half a minute, and is kept for next time")
        if len(config.trackers) > 1 and THREADS > 1:
            with suppress(Exception):
                helper = cleanup.enter_context(start_helper(config))
                cleanup.callback(helper.kill)

    timer = threading.Timer(PATIENCE, lose_patience)
    with ExitStack() as cleanup:
        timer.start()
        try:
            engine = Engine(config)
            engine.warm_up()
            _rehearse(engine)
        finally:
            timer.cancel()
            timer.join()
    return engine


def _rehearse(engine: Engine) -> None:
    """Python has its own warming up to do: lazy imports, caches and specialised bytecode."""
    blank = engine.snapshot()
    for seq in range(3):
        for name, sensor in engine.config.sensors.items():
            with suppress(Refusal):
                message = sensor.example() | {"t": 0.1 * seq, "seq": seq}
                encode(engine.step(name, decode(encode(message))))
    engine.restore(blank)


def start_helper(config: Config) -> subprocess.Popen[bytes]:
    """A process that compiles for all the trackers but the first, and then ends."""
    with tempfile.TemporaryFile() as file:
        pickle.dump(config, file)
        file.seek(0)
        command, nowhere = [sys.executable, "-m", __name__], subprocess.DEVNULL
        return subprocess.Popen(command, stdin=file, stdout=nowhere, stderr=nowhere)


if __name__ == "__main__":
    _, *others = Engine(pickle.load(sys.stdin.buffer)).timelines.values()
    for timeline in reversed(others):
        timeline.targets.warm_up()
