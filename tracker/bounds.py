"""Limits on files that are small, yet would take all the memory or stack to read."""

import gzip
import io
import re
import tomllib
import zipfile
from collections.abc import Mapping
from typing import Any

from tracker.errors import TrackerError

UNPACKED_BYTES, UNPACKED_RATIO = 256_000_000, 100
"""A compressed file may hold this many bytes, or this many times its size if that is more."""
NESTING = 32
"""The depth of tables and lists in a config."""

_PIECE = 1 << 20
_KEPT = 32 * _PIECE
_KEY = r"""(?:(?<![\w-])[\w-]++|(?<!\\)"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:{_KEY}[ \t]*+\.[ \t]*+){{{NESTING + 1}}}")


def check_unpacked(name: str, size: int, unpacked: int) -> None:
    """Raise `TrackerError` if a file of `size` bytes holds too many."""
    if unpacked > (most := max(UNPACKED_BYTES, UNPACKED_RATIO * size)):
        raise TrackerError(
            f"{name} unpacks to over {most // 10**6:,} MB, the limit for a compressed file of its "
            "size; if that is as it should be, store it uncompressed"
        )


def gunzip(data: bytes, name: str) -> bytes:
    """A large content is measured before any memory is spent on it."""
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        start = stream.read(_KEPT)
        while stream.read(_PIECE):
            check_unpacked(name, len(data), stream.tell())
        if (size := stream.tell()) == len(start):
            return start
        stream.seek(0)
        return stream.read(size)


def check_archive(data: bytes, name: str) -> None:
    """For a zip file, such as `.npz`, whose reader takes no more of a member than it declares."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(name, len(data), sum(member.file_size for member in archive.infolist()))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """As `tomllib.loads`, which recurses into values, and is quadratic in a dotted key's length."""
    if _LONG_KEY.search(text):
        raise _too_deep(name)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(name) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise TrackerError(f"{name} holds a number with thousands of digits") from None
    check_nesting(tables, name)
    return tables


def check_nesting(value: Any, name: str, depth: int = 0) -> None:
    """Raise `TrackerError` if tables and lists nest too deep in a value that is at this depth."""
    if depth > NESTING:
        raise _too_deep(name)
    if isinstance(value, Mapping | list | tuple):
        for inner in value.values() if isinstance(value, Mapping) else value:
            check_nesting(inner, name, depth + 1)


def _too_deep(name: str) -> TrackerError:
    return TrackerError(f"{name} nests tables or lists over {NESTING} deep, which no setting needs")
