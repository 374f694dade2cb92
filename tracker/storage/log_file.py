"""Reading one file of a log, whether it is finished, cut off or damaged.

The reader goes through the messages in file order and checks them. It needs no chunk, index or
summary, so damage there costs nothing. After a bad message it searches for the next good one.
"""

import os
import re
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import BinaryIO
from zlib import crc32

from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from tracker.errors import Refusal, TrackerError
from tracker.messages import Message, decode
from tracker.storage.log_head import read_head
from tracker.storage.log_records import (
    CHUNK,
    DATA_END,
    FOOTER,
    INDEX,
    MESSAGE,
    PREFIX,
    RECORD,
    ROOM,
    STRIDE,
    WORD,
)
from tracker.storage.log_runs import SoundRecords, one_by_one, read_at, whole_chunk

Warn = Callable[[str], None]
Record = tuple[int, int, bytes, int]
"""A message's number in the log, its channel, its times and frame, and the byte after it."""

_BLOCK = 1 << 16
_TAIL = FOOTER.size + 4 + len(MCAP0_MAGIC)
_LOOKS_LIKE_MESSAGE = re.compile(rb"\x05(?=.{4}\0{4}.{22}[\x80-\x8f\xde\xdf])", re.DOTALL)
"""A record of under 4 GB whose frame is a map."""
_UNSTRIDE = pow(STRIDE, -1, WORD + 1)
_SMALL_GAP = 64
"""Messages that a lone record is believed to skip. A damaged one fits by a chance of 64 in 2³²."""


class LogFile:
    """Opening reads the head alone. Messages begin at the byte `start`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as stream:
                self.head, self.start, self.head_damaged = read_head(stream, path)
                self.size = os.fstat(stream.fileno()).st_size
        except OSError as error:
            raise TrackerError(f"cannot read {path}: {error.strerror}") from None
        self.until: int | None = None
        """The byte at which the next file takes over, if that is known."""

    def precede(self, later: "LogFile") -> None:
        """A kill during a rotation can leave the same messages in two files. Leave them to it."""
        if later.head.follows and later.head.follows[0] == self.head.id:
            self.until = later.head.follows[1]

    def inputs(self, warn: Warn) -> Iterator[tuple[str, Message, int]]:
        """Each sound input's name, its map, and the byte after it."""
        names, prefix = self.head.channels, PREFIX.itemsize
        for _, at, data, channels, ends in self._runs(warn, None, None):
            here = 0
            for channel, end in zip(channels, ends, strict=True):
                try:
                    yield names[channel], decode(data[here + prefix : end]), at + end
                except (Refusal, KeyError):
                    warn(self._damage(at + here, at + end, 1))
                here = end

    def records(
        self, warn: Warn, start: int | None = None, number: int | None = None
    ) -> Iterator[Record]:
        """Each sound message, from the one at the byte `start`, whose number is given, or all."""
        for first, at, data, channels, ends in self._runs(warn, start, number):
            for ordinal, channel, here, end in zip(count(first), channels, [0, *ends], ends):
                yield ordinal, channel, data[here + MESSAGE.size : end], at + end

    def _runs(self, warn: Warn, start: int | None, number: int | None) -> Iterator[SoundRecords]:
        if self.head_damaged:
            text = f"is damaged in its head, before byte {self.start:,}"
            warn(f"{self.path} {text}: its spare copy is used, and nothing is lost")
        try:
            with self.path.open("rb", buffering=0) as stream:
                number = self.head.first if number is None else number
                yield from self._scan(stream, warn, start or self.start, number)
        except OSError as error:
            raise TrackerError(f"cannot read {self.path}: {error.strerror}") from None

    def _scan(self, stream: BinaryIO, warn: Warn, at: int, number: int) -> Iterator[SoundRecords]:
        while (at := self._past_framing(stream, sound := at)) != self.until:
            run = whole_chunk(stream, at, number, self.size) or one_by_one(
                self._block(stream, at), at, number, checked=self.head.format > 1
            )
            if run.ends:
                yield run
                at, number = at + run.ends[-1], number + len(run.ends)
            elif run.data.startswith(DATA_END[: RECORD.size]) and self._data_end(stream) == at:
                return
            elif found := self._search(stream, sound, number):  # damaged framing may overshoot
                warn(self._damage(at if at <= found[0] else sound, found[0], found[1] - number))
                at, number = found
            else:
                warn(self._damage(at, self.size) if self._data_end(stream) else self._cut_off(at))
                return

    def _block(self, stream: BinaryIO, at: int) -> bytes:
        """Bytes from here on, with the whole of the first record if it may be a message."""
        block = read_at(stream, at, _BLOCK)
        if _LOOKS_LIKE_MESSAGE.match(block):
            size = RECORD.size + RECORD.unpack_from(block)[1]
            if _BLOCK < size <= self.size - at:
                return read_at(stream, at, size)
        return block

    def _past_framing(self, stream: BinaryIO, at: int) -> int:
        """Step over indexes and the headers of chunks."""
        while self.head.format > 1 and at != self.until:
            header = read_at(stream, at, INDEX.size)
            if len(header) < INDEX.size:
                break
            opcode, length, _, entries = INDEX.unpack(header)
            if opcode in (Opcode.CHUNK, ROOM):
                size = CHUNK.size
            elif opcode == Opcode.MESSAGE_INDEX and length == INDEX.size - RECORD.size + entries:
                size = RECORD.size + length
            else:
                break
            if at + size > self.size:
                break
            at += size
        return at

    def _search(self, stream: BinaryIO, start: int, number: int) -> tuple[int, int] | None:
        """The place and number of the next sound message, where `number` was due at `start`."""
        for at in self._candidates(stream, start + (self.head.format == 1)):
            if not (found := self._number_at(stream, at, number)):
                continue
            gap, end = found
            if at == start and not gap:
                continue  # a running service has only now written the rest of it
            if gap <= _SMALL_GAP + (at - start) // PREFIX.itemsize:
                return at, number + gap
            following = self._number_at(stream, self._past_framing(stream, end), number)
            if following and following[0] == gap + 1 and gap < WORD // 2:
                return at, number + gap
        return None

    def _candidates(self, stream: BinaryIO, start: int) -> Iterator[int]:
        stop = min(self.size, self.until or self.size)
        for at in range(start, stop, _BLOCK):
            block = read_at(stream, at, min(_BLOCK + PREFIX.itemsize, stop - at))
            yield from (at + match.start() for match in _LOOKS_LIKE_MESSAGE.finditer(block))

    def _number_at(self, stream: BinaryIO, at: int, number: int) -> tuple[int, int] | None:
        """How far past `number` a message here would be, if it is sound; and where it ends."""
        header = read_at(stream, at, PREFIX.itemsize + 1)
        if not _LOOKS_LIKE_MESSAGE.match(header):
            return None
        _, length, channel, sequence = MESSAGE.unpack_from(header)
        end = at + RECORD.size + length
        if channel not in self.head.channels or not at + PREFIX.itemsize < end <= self.size:
            return None
        if self.head.format == 1:  # which has no numbers: take it that one message is lost
            return None if sequence else (1, end)
        body = read_at(stream, at + MESSAGE.size, end - at - MESSAGE.size)
        return ((sequence - crc32(body, channel)) * _UNSTRIDE - number) & WORD, end

    def _data_end(self, stream: BinaryIO) -> int | None:
        """Where the footer puts the end of the data. If that is elsewhere, bytes are gone."""
        footer = _footer(stream)
        return FOOTER.unpack_from(footer)[2] - len(DATA_END) if footer else None

    def _damage(self, start: int, end: int, lost: int | None = None) -> str:
        place = f"from byte {start:,} to {end:,}" if end > start else f"at byte {start:,}"
        if lost == 0:
            return f"{self.path} is damaged {place}: no message is lost"
        count = "any messages there are"
        if lost and self.head.format > 1:
            count = "1 message is" if lost == 1 else f"{lost:,} messages are"
        cost = "and estimates may differ from the published ones until the next file"
        return f"{self.path} is damaged {place}: {count} skipped, {cost}"

    def _cut_off(self, at: int) -> str:
        return (
            f"{self.path} is cut off (a crash, damage, or a service still writing it): "
            f"read up to its last whole record, at byte {at:,} of {max(at, self.size):,}"
        )


def is_finished(path: Path) -> bool:
    with path.open("rb") as stream:
        return _footer(stream) is not None


def _footer(stream: BinaryIO) -> bytes | None:
    tail = read_at(stream, max(stream.seek(0, os.SEEK_END) - _TAIL, 0), _TAIL)
    whole = len(tail) == _TAIL and tail[0] == Opcode.FOOTER and tail.endswith(MCAP0_MAGIC)
    return tail if whole else None
