"""The bytes of a log's MCAP records (https://mcap.dev/spec), and the checksum of a message.

MCAP checks only whole chunks, which neither covers one that is still open nor places damage. So a
message's `sequence` is the CRC-32 of its two times and its frame, started from its channel, plus
`STRIDE` times its number in the log. What is left on subtracting the CRC shows damage and loss.
"""

import io
import struct
from array import array
from collections.abc import Iterable
from itertools import islice
from typing import Any
from zlib import crc32

import numpy as np
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.records import McapRecord
from numpy.typing import NDArray

from tracker.frames import Frames

RECORD = struct.Struct("<BQ")  # opcode, length
MESSAGE = struct.Struct("<BQHI")  # ..., channel, sequence; then its body: the times and the frame
TIMES = struct.Struct("<QQ")  # log time, publish time
CHUNK = struct.Struct("<BQQQQIIQ")  # ..., earliest, latest, size, CRC, no compression, size
INDEX = struct.Struct("<BQHI")  # ..., channel, size of the entries
FOOTER = struct.Struct("<BQQQ")  # ..., start of the summary, start of its offsets; then a CRC
DATA_END = RECORD.pack(Opcode.DATA_END, 4) + bytes(4)

# Opcodes that MCAP leaves to applications, and that other readers skip.
ROOM, SEAL, SPARE = 0x80, 0x81, 0x82
OPEN_CHUNK = RECORD.pack(ROOM, CHUNK.size - RECORD.size).ljust(CHUNK.size, b"\0")
"""Keeps the place of a chunk's header until the chunk is full."""

MESSAGE_CODE, WORD = int(Opcode.MESSAGE), 0xFFFFFFFF
STRIDE = 0x9E3779B1
"""Large, so that a flipped bit of `sequence` does not give a number that is nearly right."""
PREFIX = np.dtype(
    [
        *(("opcode", "u1"), ("length", "<u8"), ("channel", "<u2"), ("sequence", "<u4")),
        *(("log_time", "<u8"), ("publish_time", "<u8")),
    ]
)
"""All of a message record but its frame."""
_FIELDS = MESSAGE.size - RECORD.size
_LATEST = 2**64 / 1e9 - 1
_FEW = 50
"""Messages below which a loop is quicker than NumPy."""


def packed(*records: McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in records:
        record.write(builder)
    return builder.end()


def checksum(pieces: Iterable[bytes]) -> int:
    """The CRC-32 of the pieces joined. Joining large ones would hold up every other thread."""
    crc = 0
    for piece in pieces:
        crc = crc32(piece, crc)
    return crc


def prefixes(data: Any) -> NDArray[np.void]:
    """A view of the buffer whose item k is the prefix of a message that starts at byte k."""
    size = PREFIX.itemsize
    return np.ndarray(len(data) - size + 1, f"V{size}", data, strides=(1,))


class Records:
    """Message records on their way to a file. `number` is that of the next, in the whole log."""

    def __init__(self, number: int) -> None:
        self.number, self.data, self.sizes = number, bytearray(), array("q")

    def add(self, channel: int, frame: bytes, t: Any, arrival: float) -> None:
        """`t` is unchecked: one that MCAP cannot hold gives way to `arrival`."""
        if not (isinstance(t, (float, int)) and 0 <= t < _LATEST):
            t = arrival
        self.add_body(channel, TIMES.pack(round(arrival * 1e9), round(t * 1e9)) + frame)

    def add_body(self, channel: int, body: bytes) -> None:
        sequence = (crc32(body, channel) + self.number * STRIDE) & WORD
        self.data += MESSAGE.pack(MESSAGE_CODE, _FIELDS + len(body), channel, sequence) + body
        self.sizes.append(MESSAGE.size + len(body))
        self.number += 1

    def add_frames(self, frames: Frames) -> None:
        """Sensor k has channel k + 1."""
        sensor, t, arrival, ends, data = frames
        if len(ends) >= _FEW:
            self._add_many(frames)
            return
        start = 0
        for k, end in enumerate(ends.tolist()):
            self.add(sensor.item(k) + 1, data[start:end].tobytes(), t.item(k), arrival.item(k))
            start = end

    def extend(self, other: "Records") -> None:
        self.data += other.data
        self.sizes += other.sizes

    def clear(self) -> None:
        del self.data[:], self.sizes[:]

    def _add_many(self, frames: Frames) -> None:
        sensor, t, arrival, ends, data = frames
        count, lengths = len(ends), np.diff(ends, prepend=0).astype(np.int64)
        sizes = lengths + PREFIX.itemsize
        stops = np.cumsum(sizes)
        starts = stops - sizes
        prefix = np.empty(count, PREFIX)
        prefix["opcode"], prefix["length"] = MESSAGE_CODE, sizes - RECORD.size
        prefix["channel"], prefix["log_time"] = sensor + 1, np.rint(arrival * 1e9)
        prefix["publish_time"] = np.rint(np.where((t >= 0) & (t < _LATEST), t, arrival) * 1e9)
        out = np.empty(stops[-1], np.uint8)
        runs = np.column_stack([sizes - lengths, lengths]).ravel()
        out[np.repeat(np.tile([False, True], count), runs)] = data[: ends[-1]]
        places, whole = prefixes(out), prefix.view(f"V{PREFIX.itemsize}")
        places[starts] = whole
        # Reading a stream cuts the bytes into each record's fields and body with no Python loop.
        runs[0::2], runs[1::2] = MESSAGE.size, sizes - MESSAGE.size
        bodies = islice(map(io.BytesIO(out.data).read, runs.tolist()), 1, None, 2)
        crcs = map(crc32, bodies, prefix["channel"].tolist())
        numbers = np.arange(self.number, self.number + count).astype(np.uint32)
        prefix["sequence"] = np.fromiter(crcs, np.uint32, count) + numbers * np.uint32(STRIDE)
        places[starts] = whole
        self.data += out.data
        self.sizes.frombytes(sizes.tobytes())
        self.number += count
