"""Getting an engine ready, so that its first message is as quick as any other.

Numba compiles on one core. So when that takes long, a second process goes through the same work
from the other end, and leaves its kernels in the cache. Nothing depends on its success.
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
from tracker.engine.packed import Frame
from tracker.errors import Refusal
from tracker.messages import decode, encode
from tracker.numerics.buffers import Buffer
from tracker.numerics.routines import link
from tracker.numerics.threads import THREADS
from tracker.service.intake import drop_all
from tracker.service.pump import pump
from tracker.service.wire import new_wire

PATIENCE = 1.5
"""Seconds of warming up that show the cache to be cold."""


def warm_engine(config: Config, say: Callable[[str], None]) -> Engine:
    """A new engine, with its kernels compiled. A long wait is explained through `say`."""

    def lose_patience() -> None:
        say("compiling for this machine; this takes up to half a minute, and is kept for next time")
        if THREADS > 1:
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
            _warm_pump()
        finally:
            timer.cancel()
            timer.join()
    return engine


def _warm_pump() -> None:
    new_wire([])
    link(pump, drop_all)
    Frame(Buffer())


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
    """A process that compiles what `warm_engine` does, from the last to the first."""
    with tempfile.TemporaryFile() as file:
        pickle.dump(config, file)
        file.seek(0)
        command, nowhere = [sys.executable, "-m", __name__], subprocess.DEVNULL
        return subprocess.Popen(command, stdin=file, stdout=nowhere, stderr=nowhere)


if __name__ == "__main__":
    _warm_pump()
    for tracker in reversed(Engine(pickle.load(sys.stdin.buffer)).trackers.values()):
        for named in (True, False):
            tracker.targets.warm_up(named)
