"""Publishing a recording as if it were live."""

import math
import time
from collections.abc import Iterable

from tracker.client import Publisher
from tracker.messages import Message

MAX_GAP = 10.0
"""Seconds, for a table that comes with no config."""


def play(
    messages: Iterable[tuple[str, Message]], publisher: Publisher, speed: float, max_gap: float
) -> int:
    """Send messages at the pace of their times, `speed` times as fast. Returns how many.

    A speed of 0 never pauses. Nor does a step of more than `max_gap` seconds, forward or back,
    since a wild time or a restart is nothing to wait for.
    """
    publisher.wait()
    due, newest, sent = time.monotonic(), None, 0
    for name, message in messages:
        if name.startswith("$"):
            continue
        t = message.get("t")
        if speed and isinstance(t, float | int) and math.isfinite(t):
            if newest is None or abs(t - newest) > max_gap:
                newest = t
            elif t > newest:
                due, newest = due + (t - newest) / speed, t
                time.sleep(max(due - time.monotonic(), 0.0))
        publisher.send(name, message)
        sent += 1
    return sent
