"""Latency and capacity as a sensor and a consumer see them, each in a process of its own.

Messages are due at a fixed rate, and latency runs from when each was due. So a stall counts against
every message behind it, even if it held up the sender. Encoding and decoding stay outside the
timing. `perf_counter` is one clock for all the processes of a machine.
"""

import gc
import itertools
import math
import multiprocessing
import signal
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from time import perf_counter
from typing import Self

import numpy as np
import zmq

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.messages import Message, decode, encode

SETTLE = 0.1
"""Seconds between connecting and the first message."""
SPIN = 200e-6
"""The sender spins through the end of each pause, since a sleep would overshoot it."""
PATIENCE = 3.0
_MORE = int(zmq.SNDMORE)


@dataclass(frozen=True)
class Timing:
    """When each message was due, and when its last answer came: NaN if none did."""

    due: Floats
    answered: Floats

    @property
    def latencies(self) -> Floats:
        return (self.answered - self.due)[np.isfinite(self.answered)]

    @property
    def lost(self) -> int:
        return len(self.due) - len(self.latencies)

    @property
    def rate(self) -> float:
        """Answers a second."""
        return len(self.latencies) / float(np.nanmax(self.answered) - self.due[0])


def endless(messages: Sequence[tuple[str, Message]]) -> Iterator[tuple[str, Message]]:
    """The messages again and again, with time running on and `seq` counting all of them."""
    times = [message["t"] for _, message in messages]
    span = max(times) - min(times)
    period, seq = span + (span / len(times) or 0.1), itertools.count()
    for lap in itertools.count():
        for name, message in messages:
            yield name, message | {"t": message["t"] + lap * period, "seq": next(seq)}


class Probe:
    """Times whatever answers between two endpoints: a service, or a relay."""

    def __init__(self) -> None:
        self._sender = ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_DFL)
        )

    def exchange(
        self, listen: str, publish: str, messages: Iterable[tuple[str, Message]], rate: float
    ) -> Timing:
        """Send messages, each with its own `seq`, at `rate` a second. Infinity is all at once."""
        messages = list(messages)
        place = {message["seq"]: index for index, (_, message) in enumerate(messages)}
        frames = [(name.encode(), encode(message)) for name, message in messages]
        answered, heard = np.full(len(frames), math.nan), perf_counter()
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.linger, socket.rcvhwm, socket.rcvtimeo = 0, 0, 100
            socket.subscribe(b"")
            socket.connect(publish)
            sending = self._sender.submit(_send, listen, frames, rate)
            arrivals: list[tuple[bytes, bytes, float]] = []
            while math.isnan(answered[-1]) and perf_counter() - heard < PATIENCE:
                _collect(socket, arrivals)
                if not sending.done():
                    heard = perf_counter()
                    continue
                for name, frame, when in arrivals:
                    answer = {} if name.startswith(b"$") else decode(frame)
                    if (
                        index := place.get(answer.get("sensor_seq", answer.get("seq")))
                    ) is not None:
                        answered[index], heard = when, perf_counter()
                arrivals.clear()
        due = sending.result() + np.arange(len(frames)) / rate
        if np.isnan(answered).all():
            raise TrackerError("no message was answered: do they suit the config's sensors?")
        return Timing(due, answered)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._sender.shutdown()


def _collect(socket: zmq.Socket[bytes], arrivals: list[tuple[bytes, bytes, float]]) -> None:
    """Receive until the socket falls quiet."""
    gc.disable()
    try:
        while True:
            arrivals.append((socket.recv(), socket.recv(), perf_counter()))
    except zmq.Again:
        return
    finally:
        gc.enable()


def _send(endpoint: str, frames: list[tuple[bytes, bytes]], rate: float) -> float:
    """Returns the time at which the first message was due."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.sndhwm, socket.linger, socket.rcvtimeo = 0, 10_000, 10_000
        socket.connect(endpoint)
        socket.recv()
        start = perf_counter() + SETTLE
        for index, (name, frame) in enumerate(frames):
            due = start + index / rate
            while (pause := due - perf_counter()) > 0:
                if pause > SPIN:
                    time.sleep(pause - SPIN)
            socket.send(name, _MORE)
            socket.send(frame)
        time.sleep(SETTLE)  # closing would compete with the last answers
    return start
