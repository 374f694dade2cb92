"""The checkpoint in a log's folder: a msgpack list of a format, a CRC-32, and what it checks."""

import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgpack

from tracker.storage.log_file import Warn
from tracker.storage.log_records import checksum

FORMAT = 1
_NAME = "checkpoint"


class Checkpoint(NamedTuple):
    """The engine's snapshot after `inputs` inputs, which reach to byte `end` of the `file`."""

    file: str
    """The id in the file's head."""
    end: int
    inputs: int
    snapshot: bytes


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    """Never copies the snapshot, so that other threads run while it is checked and written."""
    *place, snapshot = checkpoint
    body = [_before_bytes(place, len(snapshot)), snapshot]
    pieces = [_before_bytes([FORMAT, checksum(body)], sum(map(len, body))), *body]
    draft = folder / f"{_NAME}.part"
    with suppress(OSError):  # the log reports a bad disk, and is enough to resume from
        with draft.open("wb") as stream:
            stream.writelines(pieces)
        draft.replace(folder / _NAME)


def read_checkpoint(folder: Path, warn: Warn) -> Checkpoint | None:
    path = folder / _NAME
    if not path.exists():
        return None
    with suppress(OSError, ValueError, TypeError, msgpack.UnpackException):
        version, crc, body = msgpack.unpackb(path.read_bytes(), max_array_len=3)
        if version == FORMAT and crc == zlib.crc32(body):
            return Checkpoint(*msgpack.unpackb(body))
    warn(f"{path} is damaged, or of a later release: resuming from the log alone, which is slower")
    return None


def _before_bytes(values: Sequence[object], size: int) -> bytes:
    """The msgpack of a list of the values and then `size` bytes, up to those bytes."""
    return msgpack.packb([*values, None])[:-1] + struct.pack(">BI", 0xC6, size)
