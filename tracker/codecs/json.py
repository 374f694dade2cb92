"""JSON: an object for each message or estimate, on a line or in a packet of its own."""

import json
from collections.abc import Iterator
from typing import Any

import orjson

from tracker.codecs.base import DAMAGED, Encoder, LineDecoder, Named
from tracker.errors import quoted
from tracker.messages import Estimate, Message

_MARK = b"\xef\xbb\xbf"


class Reader(LineDecoder):
    """An object with no `t` is timed as it arrives."""

    longest, principal = 16_000_000, ""

    def packet(self, data: bytes) -> list[Named]:
        try:
            whole = [self._named(data)]
        except ValueError:
            return self.feed(data)
        return self.end() + whole

    def line(self, line: bytes) -> list[Named]:
        try:
            return [self._named(line)]
        except ValueError:
            self.skipped.add(DAMAGED if b"{" in line else "not JSON")
            return []

    def _named(self, text: bytes) -> Named:
        message = flattened(parsed(text.removeprefix(_MARK)))
        if self.now:
            message.setdefault("t", self.now())
        return str(message.pop("sensor", None) or ""), message


class Writer(Encoder):
    """As `tracker echo --json` prints, but with null for NaN, which JSON lacks."""

    takes_events = True

    def encode(self, tracker: str, estimate: Estimate) -> list[bytes]:
        named = {"tracker": tracker} | estimate  # an event names its tracker itself
        return [orjson.dumps(named, option=orjson.OPT_APPEND_NEWLINE)]


def parsed(text: str | bytes) -> Any:
    """JSON, or Python's with its NaN, as values that a message can hold. Raises `ValueError`.

    An integer beyond 64 bits becomes text, since it can only be a name.
    """
    try:
        value = json.loads(text, parse_int=_integer)
        if isinstance(text, bytes) or "\\ud" in text.lower():
            orjson.dumps(value)
    except (RecursionError, TypeError):
        raise ValueError("it nests too deep, or holds half of a surrogate pair") from None
    return value


def _integer(text: str) -> int | str:
    return int(text) if len(text) < 21 and -(2**63) <= int(text) < 2**64 else text


def flattened(value: Any) -> Message:
    """An object as a message. `{"pose": {"x": 1}}` gives `pose_x`, and a list of objects, such as
    detections, gives a column for each of their keys. Raises `ValueError`."""
    if not isinstance(value, dict):
        raise ValueError(f"{quoted(value)} is not an object")
    return dict(_entries(value, ""))


def _entries(table: dict[str, Any], above: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _entries(value, f"{above}{key}_")
        elif value and isinstance(value, list) and all(isinstance(row, dict) for row in value):
            for name in dict.fromkeys(name for row in value for name in row):
                yield name, [row.get(name) for row in value]
        else:
            yield above + key, value
