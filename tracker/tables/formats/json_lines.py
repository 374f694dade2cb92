"""JSON Lines, or one JSON list: an object for each row, or for each message as on the wire."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tracker.arrays import Columns
from tracker.errors import TrackerError, quoted
from tracker.tables.formats.rows import tabulate
from tracker.tables.text import read_lines


def claims(path: Path, head: bytes) -> bool:
    start = b"".join(head.removeprefix(b"\xef\xbb\xbf").split())
    named = path.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))
    return (named or start.startswith((b'{"', b'[{"'))) and b'"FeatureCollection"' not in head


def read(path: Path, doubts: list[str]) -> Columns:
    lines, _ = read_lines(path.read_bytes(), str(path), None)
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    messages = []
    try:
        if filled and filled[0][1].lstrip().startswith("["):
            number = filled[0][0]
            return tabulate([*map(flattened, json.loads("\n".join(lines)))])
        for number, line in filled:  # noqa: B007
            messages.append(flattened(json.loads(line)))
    except (ValueError, RecursionError) as error:
        if number != len(lines) or not messages:
            raise TrackerError(f"{path}, line {number}: not JSON Lines: {error}") from None
        doubts.append(f"{path}, line {number} is cut off, and is left out")
    return tabulate(messages)


def flattened(value: Any) -> dict[str, Any]:
    """An object as a message. `{"pose": {"x": 1}}` gives `pose_x`, and a list of objects, such as
    detections, gives a column for each of their keys. Raises `ValueError`."""
    if not isinstance(value, dict):
        raise ValueError(f"{quoted(value)} is not an object")
    message = dict(_entries(value, ""))
    if len({len(cells) for cells in message.values() if isinstance(cells, list)}) > 1:
        raise ValueError("its lists differ in length")
    return message


def _entries(table: dict[str, Any], above: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _entries(value, f"{above}{key}_")
        elif value and isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
            for name in dict.fromkeys(name for entry in value for name in entry):
                yield name, [entry.get(name) for entry in value]
        else:
            yield above + key, value
