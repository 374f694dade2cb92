"""Readings that a table has more than once: in one message, or until the sensor has a new one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from tracker.messages import SCALARS, Message

FEWEST, MOST = 20, 2000
"""Readings from which to judge."""
OFTEN = 0.3
"""The share of the readings that must come more than once."""
DOUBLED = 0.05
"""Or the share of the messages that must hold a row twice."""


def without_repeats(
    messages: Iterable[tuple[str, Message]], held: Mapping[str, float]
) -> Iterator[tuple[str, Message]]:
    """`held` gives, by sensor, the seconds for which the same reading counts only once."""
    last: dict[Any, tuple[float, Message]] = {}
    for name, message in messages:
        if name in held and (reading := _distinct(_reading(message))):
            message = message | reading
            key = name, message.get("target")
            if key in last and last[key][1] == reading and message["t"] - last[key][0] < held[name]:
                continue
            last[key] = message["t"], reading
        yield name, message


def holding_time(messages: Iterable[Message]) -> float | None:
    """How long one sensor's readings are repeated, if they are, and new ones come at a steady pace.

    A target that stands still for a while also repeats itself, but neither often nor steadily.
    """
    heard = defaultdict[Any, list[tuple[float, Message]]](list)
    for message in messages:
        if reading := _reading(message):
            heard[message.get("target")].append((message["t"], reading))
    readings = [reading for series in heard.values() for _, reading in series[:MOST]]
    # Two targets may well share a single figure, such as a bearing in whole pixels.
    twice = sum(len(reading) > 1 and _distinct(reading) != reading for reading in readings)
    gaps, counts = list[float](), list[int]()
    for series in heard.values():
        new = [k for k in range(1, len(series)) if series[k][1] != series[k - 1][1]]
        gaps += np.diff([series[k][0] for k in new]).tolist()
        counts += np.diff(new).tolist()
    if len(gaps) < FEWEST:
        return None
    usual, long = np.quantile(gaps, [0.5, 0.9]).tolist()
    if np.mean(np.array(counts) > 1) >= OFTEN and long <= 2.5 * usual:
        return 1.5 * long
    return usual / 2 if twice > DOUBLED * len(readings) else None


def _distinct(reading: Message) -> Message:
    rows = dict.fromkeys(zip(*reading.values(), strict=True))
    return dict(zip(reading, map(list, zip(*rows, strict=True)), strict=True))


def _reading(message: Message) -> Message:
    """Empty for a message with no detections, which is news each time."""
    return {key: cells for key, cells in message.items() if key not in SCALARS and cells}
