"""Checking the messages at a place in a log file: a chunk at once if it is sound, or else each."""

from typing import BinaryIO, NamedTuple
from zlib import crc32

import numpy as np
from mcap.opcode import Opcode

from tracker.storage.log_records import (
    CHUNK,
    INDEX,
    MESSAGE,
    MESSAGE_CODE,
    PREFIX,
    RECORD,
    STRIDE,
    WORD,
    prefixes,
)


class SoundRecords(NamedTuple):
    """Sound messages in a row, from the start of `data`, which is the file's byte `at`."""

    first: int
    """The number of the first."""
    at: int
    data: bytes
    channels: list[int]
    ends: list[int]
    """Within `data`."""


def one_by_one(data: bytes, at: int, first: int, checked: bool = True) -> SoundRecords:
    """Stops at anything but the message that is due. Format 1 is not `checked`."""
    run, here = SoundRecords(first, at, data, [], []), 0
    while here + MESSAGE.size < len(data):
        opcode, length, channel, sequence = MESSAGE.unpack_from(data, here)
        body, here = here + MESSAGE.size, here + RECORD.size + length
        if opcode != MESSAGE_CODE or not body < here <= len(data):
            break
        number = first + len(run.ends)
        due = (crc32(data[body:here], channel) + number * STRIDE) & WORD if checked else 0
        if sequence != due:
            break
        run.channels.append(channel)
        run.ends.append(here)
    return run


def whole_chunk(stream: BinaryIO, at: int, first: int, file_size: int) -> SoundRecords | None:
    """The closed chunk whose messages start here, with no Python for each, if it is sound."""
    header = read_at(stream, at - CHUNK.size, CHUNK.size).ljust(CHUNK.size)
    opcode, _, _, _, size, crc, _, again = CHUNK.unpack(header)
    if opcode != Opcode.CHUNK or size != again or not PREFIX.itemsize < size <= file_size - at:
        return None
    data = stream.read(size)
    if crc32(data) != crc:
        return None
    # Indexes have no checksum: believe them if each message ends where they start the next.
    starts = np.sort(np.frombuffer(_indexes(stream, size), "<u8")[1::2])
    if not len(starts) or starts[0] or starts[-1] > size - PREFIX.itemsize:
        return None
    messages = prefixes(data)[starts].view(PREFIX)
    ends = starts + messages["length"] + RECORD.size
    if ends[-1] != size or (ends[:-1] != starts[1:]).any():
        return None
    # Numbers only rise, so the first and the last show whether any is missing.
    for k in (0, len(starts) - 1):
        if not one_by_one(data[starts[k] : ends[k]], at, first + k).ends:
            return None
    return SoundRecords(first, at, data, messages["channel"].tolist(), ends.tolist())


def _indexes(stream: BinaryIO, most: int) -> bytes:
    """The entries, each a time and an offset, of the message indexes that come next."""
    entries = []
    while len(header := stream.read(INDEX.size)) == INDEX.size:
        opcode, _, _, size = INDEX.unpack(header)
        if opcode != Opcode.MESSAGE_INDEX or (most := most - size) < 0:
            break
        entries.append(stream.read(size))
    joined = b"".join(entries)
    return joined[: len(joined) // 16 * 16]


def read_at(stream: BinaryIO, at: int, size: int) -> bytes:
    stream.seek(at)
    return stream.read(size)
