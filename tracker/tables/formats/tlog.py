"""A ground station's log of MAVLink, read as a live feed is."""

from pathlib import Path

from tracker.arrays import Columns
from tracker.tables.formats.decoding import decoded

IS_FEED = True


def claims(path: Path, head: bytes) -> bool:
    stamped = head[:1] == b"\0" and head[1:2] in b"\4\5\6\7" and head[8:9] in (b"\xfd", b"\xfe")
    return stamped or path.name.lower().removesuffix(".gz").endswith(".tlog")


def read(path: Path, doubts: list[str]) -> Columns:
    from tracker.codecs import mavlink

    return decoded(path, mavlink.Reader(stamped=True), doubts)
