"""Several services on one stream, each with its own share of the named targets."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tracker.errors import TrackerError
from tracker.messages import Message


@dataclass(frozen=True)
class Share:
    """One of `parts` disjoint sets of targets. Messages that name no target are the first's."""

    part: int
    parts: int

    @classmethod
    def parse(cls, text: str) -> "Share":
        part, _, parts = text.partition("/")
        if not (part.isdecimal() and parts.isdecimal() and 1 <= int(part) <= int(parts)):
            raise TrackerError(f"--share takes K/N, from 1/N to N/N, not {text!r}")
        return cls(int(part), int(parts))

    def holds(self, target: Any) -> bool:
        number = zlib.crc32(target.encode()) if isinstance(target, str) else 0
        return number % self.parts == self.part - 1

    def of(self, message: Message, columns: Sequence[str]) -> Message | None:
        """The message, or those of its rows that are this share's, or None if there are none.

        If the sensor's `columns` do not fit its names, it is left whole, to be refused.
        """
        names = message.get("target")
        lists = {key: cells for key, cells in message.items() if type(cells) is list}
        if type(names) is not list or any(len(lists.get(c, names)) != len(names) for c in columns):
            return message if self.holds(names) else None
        rows = [row for row, name in enumerate(names) if self.holds(name)]
        kept = {key: [c[row] for row in rows] for key, c in lists.items() if len(c) == len(names)}
        return message | kept if rows else None
