"""Writing one file of a log, so that a kill at any moment loses no record that was written.

Messages go straight to the end of the file, after room for a chunk's header. Once there are enough,
their indexes follow and the header is filled in. So a feed that is written message by message has
chunks as large as any other, and each write is one system call.
"""

import io
import os
import struct
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self
from zlib import crc32

import numpy as np
from mcap.opcode import Opcode
from mcap.records import ChunkIndex, Statistics, SummaryOffset
from mcap.writer import MCAP0_MAGIC

from tracker.storage.log_head import Head, HeadBytes
from tracker.storage.log_records import (
    CHUNK,
    DATA_END,
    FOOTER,
    INDEX,
    OPEN_CHUNK,
    PREFIX,
    RECORD,
    ROOM,
    Records,
    packed,
    prefixes,
)

CHUNK_BYTES = 1 << 18
_ENTRY = 16  # bytes in a message index: a time and an offset


class Ending(NamedTuple):
    """What finishes a file, and where it goes."""

    at: int
    data: bytes


class FileWriter:
    """Adds messages to an open file that has its head. With `sync`, each write waits for the disk.

    `start` and `end` are the bytes at which the chunks do.
    """

    def __init__(self, path: Path, stream: io.FileIO, head: Head, layout: HeadBytes, sync: bool):
        self.path, self.id, self._stream, self._sync = path, head.id, stream, sync
        self.start = self.end = sum(map(len, layout.pieces))
        self._summary, self._parts = layout.summary, (len(head.channels), len(head.files) + 1)
        self._open = Records(0)
        self._chunks: list[bytes] = []
        self._counts: Counter[int] = Counter()
        self._times: list[int] = []

    @classmethod
    def draft(cls, path: Path, head: Head, sync: bool, durable: bool) -> Self:
        """A new file, which has another name until `publish`. `durable` is `sync` for the head."""
        layout = head.layout()
        file = cls(path, io.FileIO(path.with_suffix(".part"), "w"), head, layout, sync)
        try:
            for piece in layout.pieces:
                file._put(piece)
            if durable:
                file.sync()
        except OSError:
            file.abandon()
            raise
        return file

    @property
    def count(self) -> int:
        """The messages in closed chunks."""
        return self._counts.total()

    def publish(self) -> None:
        """Give a draft its name."""
        self._stream.close()  # Windows renames no open file
        self.path.with_suffix(".part").replace(self.path)
        self._stream = io.FileIO(self.path, "r+")
        self._stream.seek(self.end)
        if self._sync:
            sync_folder(self.path.parent)

    def write(self, records: Records) -> None:
        """Hand records to the operating system, where they survive the end of this process."""
        if not records.sizes:
            return
        data = records.data if self._open.sizes else OPEN_CHUNK + records.data
        self._put(data)
        self.end += len(data)
        self._open.extend(records)
        if len(self._open.data) >= CHUNK_BYTES:
            self._close_chunk()
        if self._sync:
            self.sync()

    def sync(self) -> None:
        os.fsync(self._stream.fileno())

    def adopt_chunks(self, size: int) -> None:
        """Take over the chunks in an old file's first `size` bytes, short of the last."""
        while len(header := self._read(self.end, CHUNK.size)) == CHUNK.size:
            opcode, length, earliest, latest, inner, *_ = CHUNK.unpack(header)
            if opcode != Opcode.CHUNK or length != CHUNK.size - RECORD.size + inner:
                break
            at, indexes = self.end + CHUNK.size + inner, {}
            while at + INDEX.size <= size:
                opcode, length, channel, entries = INDEX.unpack(self._read(at, INDEX.size))
                if opcode != Opcode.MESSAGE_INDEX or length != INDEX.size - RECORD.size + entries:
                    break
                indexes[channel] = entries // _ENTRY
                at += RECORD.size + length
            if not (indexes and at + INDEX.size <= size and opcode in (Opcode.CHUNK, ROOM)):
                break
            self._note_chunk(self.end, inner, earliest, latest, indexes)
        self._stream.seek(self.end)

    def ending(self) -> Ending:
        """What would finish the file as it is now."""
        self._close_chunk()
        statistics = Statistics(
            message_count=self.count,
            schema_count=1,
            channel_count=self._parts[0],
            attachment_count=self._parts[1],
            metadata_count=1,
            chunk_count=len(self._chunks),
            message_start_time=min(self._times, default=0),
            message_end_time=max(self._times, default=0),
            channel_message_counts=self._counts,
        )
        groups = self._summary | {
            Opcode.STATISTICS: packed(statistics),
            Opcode.CHUNK_INDEX: b"".join(self._chunks),
        }
        start = at = self.end + len(DATA_END)
        offsets = []
        for opcode, group in groups.items():
            if group:
                offsets.append(SummaryOffset(opcode, at, len(group)))
                at += len(group)
        footer = FOOTER.pack(Opcode.FOOTER, FOOTER.size - RECORD.size + 4, start, at)
        summary = b"".join([*groups.values(), packed(*offsets), footer])
        crc = struct.pack("<I", crc32(summary))
        return Ending(self.end, DATA_END + summary + crc + MCAP0_MAGIC)

    def finish(self, ending: Ending | None = None) -> None:
        """Close the file. An earlier `ending` takes back what was written since."""
        with self._stream:
            at, data = ending or self.ending()
            self._stream.truncate(self._stream.seek(at))
            self._put(data)
            if self._sync:
                self.sync()

    def abandon(self) -> None:
        """Close after a fault."""
        with suppress(OSError):
            self._stream.close()
        with suppress(OSError):
            self.path.with_suffix(".part").unlink()

    def _close_chunk(self) -> None:
        data, sizes = self._open.data, np.array(self._open.sizes)
        if not data:
            return
        offsets = np.cumsum(sizes) - sizes
        messages = prefixes(data)[offsets].view(PREFIX)
        entries = np.empty((len(sizes), 2), "<u8")
        entries[:, 0], entries[:, 1] = messages["log_time"], offsets
        indexes, counts = [], {}
        for channel in np.flatnonzero(np.bincount(messages["channel"])).tolist():
            of_channel = entries.compress(messages["channel"] == channel, axis=0).tobytes()
            length = INDEX.size - RECORD.size + len(of_channel)
            indexes += [
                INDEX.pack(Opcode.MESSAGE_INDEX, length, channel, len(of_channel)),
                of_channel,
            ]
            counts[channel] = len(of_channel) // _ENTRY
        at, size = self.end - len(data) - CHUNK.size, len(data)
        times = int(entries[:, 0].min()), int(entries[:, 0].max())
        length = CHUNK.size - RECORD.size + size
        self._put(b"".join(indexes))
        self._stream.seek(at)
        self._put(CHUNK.pack(Opcode.CHUNK, length, *times, size, crc32(data), 0, size))
        self._note_chunk(at, size, *times, counts)
        self._stream.seek(self.end)
        self._open.clear()

    def _note_chunk(
        self, at: int, size: int, earliest: int, latest: int, counts: dict[int, int]
    ) -> None:
        """Count in a chunk and the indexes after it, which have `counts` messages by channel."""
        self.end = after = at + CHUNK.size + size
        offsets = {}
        for channel, count in counts.items():
            offsets[channel] = self.end
            self.end += INDEX.size + _ENTRY * count
        index = ChunkIndex(
            chunk_start_offset=at,
            chunk_length=after - at,
            compression="",
            compressed_size=size,
            uncompressed_size=size,
            message_start_time=earliest,
            message_end_time=latest,
            message_index_offsets=offsets,
            message_index_length=self.end - after,
        )
        self._chunks.append(packed(index))
        self._counts.update(counts)
        self._times = [min([earliest, *self._times]), max([latest, *self._times])]

    def _put(self, data: bytes | bytearray) -> None:
        done = self._stream.write(data)
        while done < len(data):  # a disk that fills up takes a part, and refuses the next
            done += self._stream.write(data[done:])

    def _read(self, at: int, size: int) -> bytes:
        self._stream.seek(at)
        return self._stream.read(size)


def sync_folder(folder: Path) -> None:
    """Wait until the disk has the names of the folder's files."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
