"""A log of NMEA 0183, read as a live feed is."""

from pathlib import Path

from tracker.arrays import Columns
from tracker.codecs.base import SENTENCE
from tracker.tables.formats.decoding import decoded, unpacked_head

IS_FEED = True


def claims(path: Path, head: bytes) -> bool:
    head = unpacked_head(head)
    found = [m for m in SENTENCE.finditer(head.decode("latin-1")) if m[2] or m[1][0] == "G"]
    named = path.name.lower().removesuffix(".gz").endswith(".nmea")
    return len(found) > (len(head) > 200) or named


def read(path: Path, doubts: list[str]) -> Columns:
    from tracker.codecs import nmea

    return decoded(path, nmea.Reader(), doubts)
