"""Watching a recording go by, for sensors that can judge their settings by all their readings."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from tracker.config import Config
from tracker.errors import Refusal
from tracker.messages import Message

SAMPLE = 2000
"""The fewest messages of a long recording that are kept, evenly spread."""
Named = tuple[str, Message]


def watched(
    messages: Iterable[Named], config: Config, warn: Callable[[str], None]
) -> Iterable[Named]:
    """The same messages. After the last, each sensor that has `doubts` is asked for them."""
    judges = {name: s.doubts for name, s in config.sensors.items() if hasattr(s, "doubts")}

    def watch() -> Iterator[Named]:
        kept: dict[str, list[Message]] = {name: [] for name in judges}
        seen, strides = dict.fromkeys(judges, 0), dict.fromkeys(judges, 1)
        for name, message in messages:
            if name in judges:
                if not seen[name] % strides[name]:
                    kept[name].append(message)
                seen[name] += 1
                if len(kept[name]) == 2 * SAMPLE:
                    kept[name], strides[name] = kept[name][::2], 2 * strides[name]
            yield name, message
        for name, judge in judges.items():
            readings = []
            for message in kept[name]:
                with suppress(Refusal):
                    read = config.sensors[name].read(name, message, config.limits)
                    readings += [(read.t, value) for value in read.values[0].tolist()]
            for doubt in judge(*np.reshape(readings, (-1, 2)).T):
                warn(f"sensors.{name}: {doubt}")

    return watch() if judges else messages
