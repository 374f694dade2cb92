"""JSON Lines, or one JSON list: an object for each row, or for each message as on the wire."""

from collections.abc import Collection
from pathlib import Path

from tracker.arrays import Columns
from tracker.codecs.json import flattened, parsed
from tracker.errors import TrackerError
from tracker.tables.formats.nesting import needed
from tracker.tables.formats.rows import tabulate
from tracker.tables.text import read_lines


def claims(path: Path, head: bytes) -> bool:
    start = b"".join(head.removeprefix(b"\xef\xbb\xbf").split())
    named = path.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))
    return (named or start.startswith((b'{"', b'[{"'))) and b'"FeatureCollection"' not in head


def read_named(path: Path, doubts: list[str], named: Collection[str]) -> Columns:
    lines, _ = read_lines(path.read_bytes(), str(path), None)
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    messages = []
    try:
        if filled and filled[0][1].lstrip().startswith("["):
            number = filled[0][0]
            listed = [*map(flattened, parsed("\n".join(lines)))]
            return tabulate(needed(listed, named, doubts, str(path)))
        for number, line in filled:  # noqa: B007
            messages.append(flattened(parsed(line)))
    except (ValueError, RecursionError) as error:
        if number != len(lines) or not messages:
            raise TrackerError(f"{path}, line {number}: not JSON Lines: {error}") from None
        doubts.append(f"{path}, line {number} is cut off, and is left out")
    return tabulate(needed(messages, named, doubts, str(path)))
