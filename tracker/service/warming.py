"""Getting an engine ready, so that its first message is as quick as any other.

Numba compiles on one core. So when the cache is cold, a second process goes through the same work
from the other end, and leaves its kernels in the cache. Nothing depends on its success. It then
goes on with what the config may never need, such as named targets among many unnamed ones, while
the service is already at work.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tracker.config import Config
from tracker.engine import Engine
from tracker.engine.tracker import Tracker
from tracker.jit.buffers import Buffer
from tracker.jit.bundles import link_deferred, listing_methods
from tracker.jit.cache import MISSED
from tracker.jit.routines import link
from tracker.jit.threads import THREADS
from tracker.readings.packed import Packed
from tracker.service.intake import drop_all
from tracker.service.pump import pump
from tracker.service.wire import new_wire

ROWS, MESSAGES, REPLY_BYTES = 64, 4096, 32_768
"""A service has room from the start for scans, recent messages and replies of these sizes."""
ROUTE = drop_all, pump
"""With what they call, all that every service needs."""


@contextmanager
def warm_engine(config: Config, say: Callable[[str], None]) -> Iterator[Engine]:
    """A new engine, with what it needs compiled. A long wait is explained through `say`."""
    done, helpers = threading.Event(), list[subprocess.Popen[bytes]]()

    def help_if_cold() -> None:
        while not done.wait(0.05):
            if MISSED.is_set():
                say("compiling for this machine; this takes up to half a minute, and is kept")
                with suppress(Exception):
                    helpers.extend(start_helper(config) for _ in range(THREADS > 1))
                return

    def finish() -> None:
        for helper in helpers:
            helper.wait()
        if not done.is_set():
            compile_the_rest(config)

    watcher = threading.Thread(target=help_if_cold)
    try:
        gc.disable()  # the compiler makes millions of objects, and collecting costs it a tenth
        watcher.start()
        try:
            engine = compile_needed(config)
            cold = MISSED.is_set()
            if not cold:
                compile_the_rest(config)
        finally:
            done.set()
            watcher.join()
            gc.enable()
        if cold:
            gc.collect()
            done.clear()
            threading.Thread(target=finish, daemon=True).start()
        yield engine
    finally:
        done.set()
        for helper in helpers:
            helper.kill()
            helper.wait()


def compile_needed(config: Config) -> Engine:
    """A new engine, and all that a service needs for the messages that its config leads one to
    expect."""
    engine = Engine(config)
    for tracker in engine.trackers.values():
        tracker.warm_up(named=False)
    _build_inputs()
    link(*ROUTE)
    _rehearse(engine)
    _make_room(engine)
    return engine


def compile_the_rest(config: Config) -> None:
    """All else that a message could reach. Another thread may be running an engine meanwhile."""
    link_deferred()
    for name in config.trackers:
        Tracker(config, name, live=True).warm_up(named=True)
    link_deferred()


def compile_all(config: Config) -> None:
    """For a service, and for `Engine.step`."""
    with warm_engine(config, lambda _: None) as engine:
        compile_the_rest(config)
        engine.warm_up()


def _build_inputs() -> None:
    new_wire([])
    Packed(Buffer())


def _rehearse(engine: Engine) -> None:
    """Python has its own warming up to do: lazy imports, caches and specialised bytecode. One
    message comes late."""
    blank = engine.snapshot()
    for seq, t in enumerate((0.0, 0.1, 0.2, 0.15)):
        for name, sensor in engine.config.sensors.items():
            with suppress(Exception):  # a real message reports it
                engine.fuse_tidied(name, sensor.example() | {"t": t, "seq": seq})
    engine.restore(blank)


def _make_room(engine: Engine) -> None:
    """Memory that is never written costs nothing, and growing an array holds up a message."""
    for stream in engine.streams.values():
        stream.reader.scan.reserve(16 * ROWS)
        stream.stored.reserve(1, 16 * ROWS * len(stream.sensor.columns))
        stream.replies[0].grow(REPLY_BYTES)
    for tracker in engine.trackers.values():
        scan = tracker.targets.new_scan()
        scan.rows = ROWS
        (unnamed := tracker.targets.unnamed).make_room(scan, 1)
        unnamed.noted.grow(REPLY_BYTES)
        tracker.buffer.recent.reserve(MESSAGES, MESSAGES * ROWS)


def start_helper(config: Config) -> subprocess.Popen[bytes]:
    """A process that compiles what is needed from the last to the first, and then the rest."""
    with tempfile.TemporaryFile() as file:
        pickle.dump(config, file)
        file.seek(0)
        command, nowhere = [sys.executable, "-m", __name__], subprocess.DEVNULL
        return subprocess.Popen(command, stdin=file, stdout=nowhere, stderr=nowhere)


def _help(config: Config) -> None:
    """What is needed is found by building an engine with no method compiled."""
    link(*ROUTE, backwards=True)
    with listing_methods() as methods:
        spare = Engine(config)
        for tracker in spare.trackers.values():
            tracker.targets.filter(named=False)
            tracker.targets.run(tracker.buffer.recent, 0, 0)
        _build_inputs()
    link(*methods, backwards=True)
    with suppress(AttributeError, OSError):
        os.nice(19)
    compile_the_rest(config)


if __name__ == "__main__":
    gc.disable()
    _help(pickle.load(sys.stdin.buffer))
