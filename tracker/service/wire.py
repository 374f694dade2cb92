"""The sockets and the clock as routines see them.

Routines call the very libzmq that pyzmq has loaded. Where its symbols cannot be found, as on
Windows, the same methods go through pyzmq.
"""

import ctypes
import errno
import select
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import zmq

from tracker.arrays import Indices
from tracker.jit import routine
from tracker.jit.buffers import Buffer, append_word, reserve
from tracker.jit.bundles import Bundle
from tracker.jit.compiler import COMPILING
from tracker.jit.native import address_of, c_function, move_bytes, provide

LISTEN, CONTROL, PUBLISH = range(3)
NO_FRAME, LAST, MORE = -1, 0, 1

_NOW, _MORE, _INTERRUPTED = int(zmq.DONTWAIT), int(zmq.SNDMORE), errno.EINTR
_ZMQ = _init, _receive, _data, _size, _more, _send, _errno = (
    c_function("zmq_msg_init", "i", "p"),
    c_function("zmq_msg_recv", "i", "ppi"),
    c_function("zmq_msg_data", "p", "p"),
    c_function("zmq_msg_size", "p", "p"),
    c_function("zmq_msg_more", "i", "p"),
    c_function("zmq_send", "i", "pppi"),
    c_function("zmq_errno", "i", ""),
)
_POSIX = _poll, _clock, _sleep, _yield = (
    c_function("poll", "i", "ppi"),
    c_function("clock_gettime", "i", "ip"),
    c_function("usleep", "i", "i"),
    c_function("sched_yield", "i", ""),
)


class Wire(Bundle):
    now: Callable[[], float]
    """Seconds, on a steady clock."""
    wait: Callable[[float], int]
    """For up to so many seconds. Gives a bit each for `LISTEN` and `CONTROL`, if it has changed:
    one that had messages must be read until it has none."""
    pause: Callable[[float], None]
    """For so many seconds, or 0 to give way to other threads."""
    receive: Callable[[int, Buffer], int]
    """Append a socket's next frame to a buffer: its size, and its bytes padded with zeros to whole
    words. Gives `NO_FRAME`, `LAST` or `MORE`."""
    send: Callable[[int, Buffer, int, int, int], None]
    """To a socket, a buffer's bytes from a start to an end, as `LAST` or with `MORE` to come."""


class _Native(Wire):
    sockets: Indices
    descriptors: Indices
    """Each is a `struct pollfd`."""
    message: Indices
    """A `zmq_msg_t`."""
    clock: int
    time: Indices
    """A `struct timespec`."""


@cache
def is_native() -> bool:
    with suppress(OSError, AttributeError, TypeError, ImportError):
        from zmq.backend.cython import _zmq

        provide(ctypes.CDLL(_zmq.__file__), *_ZMQ)
        provide(ctypes.CDLL(None), *_POSIX)
        return COMPILING
    return False


def new_wire(sockets: Sequence[zmq.Socket[bytes]]) -> Wire:
    """Over the sockets for `LISTEN`, `CONTROL` and `PUBLISH`. With none, it is only compiled."""
    if not is_native():
        return _ThroughPython(sockets)
    wire = _Native(now=_now, wait=_wait, pause=_pause, receive=_take, send=_give)
    wire.sockets = np.array([socket.underlying for socket in sockets], np.int64)
    wire.descriptors = np.array([s.FD | select.POLLIN << 32 for s in sockets[:2]], np.int64)
    wire.message, wire.time = np.zeros(8, np.int64), np.zeros(2, np.int64)
    wire.clock = time.CLOCK_MONOTONIC
    _open(wire)
    return wire


@routine
def _open(wire: _Native) -> None:
    _init(address_of(wire.message))


@routine
def _now(wire: _Native) -> float:
    _clock(wire.clock, address_of(wire.time))
    return wire.time[0] + 1e-9 * wire.time[1]


@routine
def _wait(wire: _Native, seconds: float) -> int:
    """On the descriptors, which saves the calls that zmq_poll makes after a message comes."""
    descriptors = wire.descriptors
    if _poll(address_of(descriptors), 2, int(1000 * seconds + 0.999)) <= 0:
        return 0
    return (descriptors[LISTEN] >> 48 != 0) << LISTEN | (descriptors[CONTROL] >> 48 != 0) << CONTROL


@routine
def _pause(wire: _Native, seconds: float) -> None:
    if seconds:
        _sleep(int(1e6 * seconds))
    else:
        _yield()


@routine
def _take(wire: _Native, socket: int, buffer: Buffer) -> int:
    message = address_of(wire.message)
    while _receive(message, wire.sockets[socket], _NOW) < 0:
        if _errno() != _INTERRUPTED:
            return NO_FRAME
    append_frame(buffer, _data(message), _size(message))
    return MORE if _more(message) else LAST


@routine
def _give(wire: _Native, socket: int, buffer: Buffer, start: int, end: int, more: int) -> None:
    data = address_of(buffer.data) + start
    while _send(wire.sockets[socket], data, end - start, _MORE * more) < 0:
        if _errno() != _INTERRUPTED:
            break


@routine
def append_frame(buffer: Buffer, address: int, size: int) -> None:
    append_word(buffer, size)
    reserve(buffer, size + 8)
    buffer.words[(buffer.used + size) // 8] = 0
    move_bytes(address_of(buffer.data) + buffer.used, address, size)
    buffer.used += (size + 7) // 8 * 8


class _ThroughPython(Wire):
    def __init__(self, sockets: Sequence[zmq.Socket[bytes]]) -> None:
        fallback = _ThroughPython
        super().__init__(wait=fallback._wait, receive=fallback._receive, send=fallback._send)
        self.assign(now=lambda _: time.perf_counter(), pause=lambda _, span: time.sleep(span))
        self._sockets, self._poller = sockets, zmq.Poller()
        for socket in sockets[:2]:
            self._poller.register(socket, zmq.POLLIN)

    def _wait(self, seconds: float) -> int:
        ready = self._poller.poll(1000 * seconds)  # type: ignore[arg-type]
        return sum(1 << self._sockets.index(socket) for socket, _ in ready)

    def _receive(self, socket: int, buffer: Buffer) -> int:
        try:
            frame = np.frombuffer(self._sockets[socket].recv(_NOW), np.uint8)
        except zmq.Again:
            return NO_FRAME
        append_frame(buffer, frame.ctypes.data, len(frame))
        return MORE if self._sockets[socket].get(zmq.RCVMORE) else LAST

    def _send(self, socket: int, buffer: Buffer, start: int, end: int, more: int) -> None:
        self._sockets[socket].send(buffer.data[start:end].tobytes(), _MORE * more)
