"""From the wire to a map: the queue of waiting messages, and the limits on each."""

import gc
from collections import deque
from time import perf_counter
from typing import Any

import msgpack
import zmq

from tracker.config.service import ServiceSettings
from tracker.errors import Refusal
from tracker.messages import Message, decode
from tracker.settings import Limits

# Plain integers: pyzmq's flags are enums, whose operators cost a microsecond each.
_NOW, _HAS_MORE = int(zmq.DONTWAIT), int(zmq.RCVMORE)
_OVERHEAD = 200
"""Bytes that a waiting message takes beyond its frames."""
_SMALL = 4096


class Intake:
    """The streamed messages that wait for the engine.

    They are taken from ZeroMQ as fast as they come, since it would drop them uncounted, and could
    not tell how long they had waited.
    """

    def __init__(self, socket: zmq.Socket[bytes], settings: ServiceSettings) -> None:
        self._receive, self._option = socket.recv, socket.get
        self._drops = settings.overload == "drop"
        self._max_lag, self._room = settings.max_lag, settings.queue_bytes
        self.waiting: deque[tuple[float, bytes, bytes | None]] = deque()
        """Arrival, name and map. The map is None unless there were exactly two frames."""
        self.received = self.dropped = 0

    def take(self) -> bool:
        """Take one message from the socket, if it has one."""
        try:
            name = self._receive(_NOW)
        except zmq.Again:
            return False
        frame = self._receive() if self._option(_HAS_MORE) else None
        while self._option(_HAS_MORE):
            self._receive()
            frame = None
        self.waiting.append((perf_counter(), name, frame))
        self._room -= len(name) + len(frame or b"") + _OVERHEAD
        self.received += 1
        return True

    def gather(self, seconds: float) -> bool:
        """Take what the socket has, then drop what is too old. Returns whether any is left."""
        if not self._drops:
            return bool(self.waiting) or self.take()
        waiting, deadline = self.waiting, perf_counter() + seconds
        while self.take() and waiting[-1][0] < deadline:
            while self._room < 0 and len(waiting) > 1:
                self._drop()
        oldest = perf_counter() - self._max_lag
        while len(waiting) > 1 and (self._room < 0 or waiting[0][0] < oldest):
            self._drop()
        return bool(waiting)

    def next(self) -> tuple[float, bytes, bytes | None]:
        _, name, frame = entry = self.waiting.popleft()
        self._room += len(name) + len(frame or b"") + _OVERHEAD
        return entry

    def drop_all(self) -> None:
        while self.waiting:
            self._drop()

    def _drop(self) -> None:
        self.next()
        self.dropped += 1


def read_frame(frame: bytes | None, limits: Limits) -> Message:
    """Decode a frame from the wire, or raise `Refusal`."""
    if frame is None:
        raise Refusal("malformed", "a message is two frames: a name, then a msgpack map")
    if len(frame) > limits.message_bytes:
        text = f"{len(frame)} bytes, and limits.message_bytes is {limits.message_bytes}"
        raise Refusal("too_large", f"the message has {text}")
    if len(frame) > _SMALL:
        _check_whole(frame)
    message = decode(frame)
    # Nearly every message is flat lists in a map, which the collector can show at C speed.
    flat = not gc.get_referents(*gc.get_referents(*message.values()))
    if not (flat and limits.nesting > 2) and _deeper(message, limits.nesting):
        raise Refusal("too_deep", f"lists and maps nest beyond limits.nesting ({limits.nesting})")
    return message


def _check_whole(frame: bytes) -> None:
    """Decoding would reserve memory for each list that a frame declares, there or not."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(frame))
    unpacker.feed(frame)
    try:
        unpacker.skip()
    except (ValueError, msgpack.UnpackException):
        raise Refusal("malformed", "the second frame is not whole msgpack") from None


def _deeper(message: Message, limit: int) -> bool:
    level: list[Any] = [message]
    for _ in range(limit):
        values = (v for item in level for v in (item.values() if type(item) is dict else item))
        if not (level := [value for value in values if type(value) in (list, dict)]):
            return False
    return True
