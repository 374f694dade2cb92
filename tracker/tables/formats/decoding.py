"""A file of a live feed's format, through the feed's own decoder."""

import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tracker.arrays import Columns
from tracker.bounds import gunzip
from tracker.codecs.base import DAMAGED, Decoder, Named
from tracker.errors import TrackerError, printable
from tracker.tables.formats.rows import tabulate

PIECE = 1 << 16
UNITS = {"t": "s"} | dict.fromkeys(("heading", "bearing", "roll", "pitch"), "rad")
UNITS |= dict.fromkeys(("x", "y", "z", "range", "noise_lat", "noise_lon", "noise_alt"), "m")
LOSSES = {DAMAGED: "damaged parts", "no fix": "reports of a receiver that had no fix"}
_GZIP = b"\x1f\x8b"


def unpacked_head(head: bytes) -> bytes:
    """A file's first bytes, as they are under any gzip."""
    if head.startswith(_GZIP):
        with suppress(zlib.error):
            return zlib.decompressobj(31).decompress(head, 4096)
    return head


def decoded(path: Path, decoder: Decoder, doubts: list[str]) -> Columns:
    data = path.read_bytes()
    try:
        data = gunzip(data, str(path)) if data.startswith(_GZIP) else data
    except (OSError, EOFError, zlib.error) as error:
        raise TrackerError(f"{path} is a damaged gzip file: {error}") from None
    found = [n for at in range(0, len(data), PIECE) for n in decoder.feed(data[at : at + PIECE])]
    found += decoder.end()
    skipped = decoder.skipped
    if not found:
        kinds = ", ".join(f"{count:,} {printable(kind)}" for kind, count in skipped.most_common(8))
        raise TrackerError(
            f"{path} has no valid fix or other reading; skipped: {kinds or 'nothing'}"
        )
    for kind in (kind for kind in skipped if kind in LOSSES or " with no " in kind):
        if kind != "AIS with no position":
            what = LOSSES.get(kind, f"messages of {kind}")
            doubts.append(f"{path}: {what} are left out: {skipped[kind]:,}")
    return tabulate_named(found)


def tabulate_named(messages: Iterable[Named]) -> Columns:
    columns = tabulate({"t": 0, "sensor": sensor} | message for sensor, message in messages)
    return {f"{k} [{UNITS[k]}]" if k in UNITS else k: cells for k, cells in columns.items()}
