"""Times `Engine.step` in a process of its own, which may be another release's.

It reads msgpack requests, and answers each. A request has a `config`, its `messages`, the
indices of those that are `timed`, and whether to count only the time inside `kernels`. The reply
has the `seconds` and the `last` estimates. Only the public API is used.
"""

import cProfile
import gc
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import msgpack


def kernel_seconds(profile):
    """Numba tells a profiler of each call from Python into compiled code."""
    from numba.core.dispatcher import Dispatcher

    codes = (found.py_func.__code__ for found in gc.get_objects() if isinstance(found, Dispatcher))
    kernels = {(code.co_filename, code.co_name) for code in codes}
    profile.create_stats()
    entries = profile.stats.items()
    return sum(times[2] for (file, _, name), times in entries if (file, name) in kernels)


def answer(config, messages, timed, kernels):
    from tracker import Engine

    engine, profile, timed, seconds = Engine(config), cProfile.Profile(), set(timed), 0.0
    for index, (sensor, message) in enumerate(messages):
        if index not in timed:
            last = engine.step(sensor, message)
        elif kernels:
            last = profile.runcall(engine.step, sensor, message)
        else:
            start = time.perf_counter()
            last = engine.step(sensor, message)
            seconds += time.perf_counter() - start
    return {"seconds": kernel_seconds(profile) if kernels else seconds, "last": last}


def _write(stream, content):
    stream.write(msgpack.packb(content))
    stream.flush()


@contextmanager
def stepper(**options):
    """Gives `answer`, as run in a process that has these options of `subprocess`."""
    command, pipe = [sys.executable, "-P", __file__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, **options) as process:
        replies = msgpack.Unpacker(process.stdout.raw)

        def ask(config, messages, timed, kernels=False):
            _write(process.stdin, [config, messages, list(timed), kernels])
            return next(replies)

        yield ask


if __name__ == "__main__":
    os.environ["NUMBA_ENABLE_SYS_MONITORING"] = "1"  # from Python 3.12, profilers need it
    for request in msgpack.Unpacker(sys.stdin.buffer.raw):
        _write(sys.stdout.buffer, answer(*request))
