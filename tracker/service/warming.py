"""Getting an engine ready, so that its first message is as quick as any other.

Numba compiles on one core. So when the cache is cold, a second process goes through the same work
from the other end, and leaves its kernels in the cache. Nothing depends on its success.
"""

import gc
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from tracker.config import Config
from tracker.engine import Engine
from tracker.engine.packed import Frame, fuse_frame, pack_reply
from tracker.engine.tally import Tally
from tracker.errors import Refusal
from tracker.estimators.targets import Pooling
from tracker.jit.buffers import Buffer
from tracker.jit.cache import MISSED
from tracker.jit.routines import link
from tracker.jit.threads import THREADS
from tracker.messages import decode, encode
from tracker.readings.scans import load
from tracker.service.intake import drop_all, gather
from tracker.service.pump import pump
from tracker.service.wire import new_wire


def warm_engine(config: Config, say: Callable[[str], None]) -> Engine:
    """A new engine, with its kernels compiled. A long wait is explained through `say`."""
    done = threading.Event()

    def help_if_cold() -> None:
        while not done.wait(0.05):
            if MISSED.is_set():
                say("compiling for this machine; this takes up to half a minute, and is kept")
                with suppress(Exception):
                    if THREADS > 1:
                        cleanup.callback(cleanup.enter_context(start_helper(config)).kill)
                return

    watcher = threading.Thread(target=help_if_cold)
    with ExitStack() as cleanup:
        gc.disable()  # the compiler makes millions of objects, and collecting costs it a tenth
        cleanup.callback(gc.enable)
        watcher.start()
        try:
            engine = Engine(config)
            for job in _jobs(engine):
                job()
            link(pump)
            _rehearse(engine)
        finally:
            done.set()
            watcher.join()
    if MISSED.is_set():
        gc.collect()
    return engine


def _jobs(engine: Engine) -> list[Callable[[], object]]:
    """The small ones are in the middle, where two processes that start at the ends will meet."""
    pooled = [own for own in engine.trackers.values() if isinstance(own.settings, Pooling)]
    others = [own for own in engine.trackers.values() if own not in pooled]
    return [
        *(partial(own.warm_up, named) for own in others for named in (False, True)),
        *(partial(own.warm_up, True) for own in pooled),
        Tally.warm_up,
        partial(new_wire, []),
        partial(link, gather, drop_all, load),
        partial(Frame, Buffer()),
        partial(link, pack_reply),
        partial(link, fuse_frame),
        *(partial(own.warm_up, False) for own in pooled),
    ]


def _rehearse(engine: Engine) -> None:
    """Python has its own warming up to do: lazy imports, caches and specialised bytecode."""
    blank = engine.snapshot()
    for seq in range(3):
        for name, sensor in engine.config.sensors.items():
            with suppress(Refusal):
                message = sensor.example() | {"t": 0.1 * seq, "seq": seq}
                encode(engine.step_in_python(name, decode(encode(message))))
    engine.restore(blank)


def start_helper(config: Config) -> subprocess.Popen[bytes]:
    """A process that compiles what `warm_engine` does, from the last to the first."""
    with tempfile.TemporaryFile() as file:
        pickle.dump(config, file)
        file.seek(0)
        command, nowhere = [sys.executable, "-m", __name__], subprocess.DEVNULL
        return subprocess.Popen(command, stdin=file, stdout=nowhere, stderr=nowhere)


if __name__ == "__main__":
    gc.disable()
    for job in reversed(_jobs(Engine(pickle.load(sys.stdin.buffer)))):
        job()
