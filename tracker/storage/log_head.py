"""The head of a log file: all that is needed to read the file alone.

It is a metadata record with the config, a channel for each sensor and each command, an attachment
for each file that the config names, and last one for the engine's snapshot, which may be empty.
Since format 2 a seal follows, with the head's length and checksum, and then a spare copy of both.
"""

import io
import json
import struct
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self
from zlib import crc32

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import (
    Attachment,
    AttachmentIndex,
    Channel,
    Header,
    Metadata,
    MetadataIndex,
    Schema,
)
from mcap.writer import MCAP0_MAGIC

from tracker.config import Config
from tracker.errors import TrackerError, quoted
from tracker.messages import COMMANDS
from tracker.storage.log_records import RECORD, SEAL, SPARE, checksum, packed

FORMAT = 2
_METADATA, _SNAPSHOT, _FILES = "streamtracker", "snapshot", "files/"
_SEAL = struct.Struct("<QI")  # the length and CRC-32 of the head before it
_MARK = RECORD.pack(SEAL, 8 + _SEAL.size) + b"headseal"
_SEAL_SIZE = len(_MARK) + _SEAL.size
_BLOCK = 1 << 20
_DAMAGE = (
    *(McapError, ValueError, TypeError, LookupError, struct.error),
    *(OverflowError, MemoryError, RecursionError),
)


class DamagedHead(TrackerError):
    """A file of which nothing can be read."""


class CutOffHead(DamagedHead):
    """A file that ends before its first message could."""


class HeadBytes(NamedTuple):
    pieces: list[bytes]
    """The bytes of a file up to its first chunk."""
    summary: dict[Opcode, bytes]
    """The records by which the file's summary leads to them."""


@dataclass(frozen=True)
class Head:
    source: dict[str, Any]
    fingerprint: str
    channels: dict[int, str]
    files: dict[str, bytes]
    snapshot: bytes | None
    first: int
    """The number of inputs that the engine had before this file."""
    follows: tuple[str, int] | None = None
    """After a rotation: the id of the file before, and the byte of it at which this takes over."""
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    format: int = FORMAT

    @classmethod
    def of(
        cls, config: Config, snapshot: bytes | None, first: int, follows: tuple[str, int] | None
    ) -> Self:
        channels, files = channels_of(config), dict(config.files)
        return cls(config.source, config.fingerprint, channels, files, snapshot, first, follows)

    def layout(self) -> HeadBytes:
        fields = {
            "format": str(FORMAT),
            "id": self.id,
            "first": str(self.first),
            "fingerprint": self.fingerprint,
            "config": json.dumps(self.source),
            "follows": json.dumps(self.follows),
        }
        opening = MCAP0_MAGIC + packed(Header(profile="", library=_METADATA))
        metadata = packed(Metadata(name=_METADATA, metadata=fields))
        # PlotJuggler wants a schema, even an empty one.
        schema = packed(Schema(id=1, name="message", encoding="", data=b""))
        channels = b"".join(
            packed(Channel(id=n, topic=name, message_encoding="msgpack", metadata={}, schema_id=1))
            for n, name in self.channels.items()
        )
        pieces, indexes = [opening + metadata + schema + channels], []
        attachments = [(_FILES + n, "application/octet-stream", d) for n, d in self.files.items()]
        attachments.append((_SNAPSHOT, "application/msgpack", self.snapshot or b""))
        for name, kind, data in attachments:
            at, record = sum(map(len, pieces)), _attachment(name, kind, data)
            indexes.append(AttachmentIndex(at, sum(map(len, record)), 0, 0, len(data), name, kind))
            pieces += record
        size = sum(map(len, pieces))
        pieces.append(_MARK + _SEAL.pack(size, checksum(pieces)))
        summary = {
            Opcode.SCHEMA: schema,
            Opcode.CHANNEL: channels,
            Opcode.ATTACHMENT_INDEX: packed(*indexes),
            Opcode.METADATA_INDEX: packed(MetadataIndex(len(opening), len(metadata), _METADATA)),
        }
        return HeadBytes([*pieces, RECORD.pack(SPARE, size + _SEAL_SIZE), *pieces], summary)


def channels_of(config: Config) -> dict[int, str]:
    return dict(enumerate([*config.sensors, *COMMANDS], 1))


def _attachment(name: str, kind: str, data: bytes) -> list[bytes]:
    """In pieces, where the library would copy the data and so hold up the service's thread."""
    texts = (struct.pack("<I", len(text)) + text for text in (name.encode(), kind.encode()))
    fields = bytes(16) + b"".join(texts) + struct.pack("<Q", len(data))
    prefix = RECORD.pack(Opcode.ATTACHMENT, len(fields) + len(data) + 4)
    return [prefix + fields, data, struct.pack("<I", checksum([fields, data]))]


def read_head(stream: BinaryIO, path: Path) -> tuple[Head, int, bool]:
    """The head, the byte after it, and whether its first copy is damaged."""
    fault: TrackerError = DamagedHead(f"{path} is damaged at its start, and cannot be read")
    try:
        head = _parse(stream, path)
        end = stream.tell()
        if head.format == 1 and stream.read(len(_MARK)) != _MARK:
            return head, end, False
        if _sealed(stream, end):
            after = 2 * (end + _SEAL_SIZE) + RECORD.size
            stream.seek(after - _SEAL_SIZE)
            return head, after if stream.read(len(_MARK)) == _MARK else end + _SEAL_SIZE, False
    except TrackerError as error:
        fault = error
    for end in islice(_marks(stream), 4):
        if spare := _sealed(stream, end):
            return _parse(io.BytesIO(spare), path), end + _SEAL_SIZE, True
    raise fault


def _marks(stream: BinaryIO) -> Iterator[int]:
    for at in range(0, stream.seek(0, io.SEEK_END), _BLOCK):
        stream.seek(at)
        block, found = stream.read(_BLOCK + len(_MARK) - 1), -1
        while (found := block.find(_MARK, found + 1)) >= 0:
            yield at + found


def _sealed(stream: BinaryIO, end: int) -> bytes | None:
    """The head for which a seal at this byte vouches."""
    stream.seek(end)
    seal = stream.read(_SEAL_SIZE)
    if len(seal) < _SEAL_SIZE or not seal.startswith(_MARK):
        return None
    size, crc = _SEAL.unpack_from(seal, len(_MARK))
    if not size <= end <= 2 * size + _SEAL_SIZE + RECORD.size:  # a later one is inside a message
        return None
    stream.seek(end - size)
    head = stream.read(size)
    return head if crc32(head) == crc else None


def _parse(stream: BinaryIO, path: Path) -> Head:
    foreign = f"{path} is not a log as `tracker serve` wrote it"
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if not MCAP0_MAGIC.startswith(stream.read(len(MCAP0_MAGIC)).rstrip(b"\0")):
        raise DamagedHead(f"{foreign}, or is damaged at its start")
    fields, channels, files = None, {}, dict[str, bytes]()
    try:
        while len(prefix := stream.read(RECORD.size)) == RECORD.size:
            opcode, length = RECORD.unpack(prefix)
            if length > size - stream.tell() or not opcode:  # a power cut can leave zeros
                break
            body = ReadDataStream(io.BytesIO(stream.read(length)))
            if opcode == Opcode.HEADER:
                continue
            if opcode == Opcode.METADATA and (record := Metadata.read(body)).name == _METADATA:
                fields = record.metadata
                if int(fields["format"]) not in range(1, FORMAT + 1):
                    text = f"has log format {quoted(fields['format'])}; this release reads {FORMAT}"
                    raise TrackerError(f"{path} {text}: upgrade")
            elif fields is None or opcode in (Opcode.CHUNK, Opcode.MESSAGE):
                raise TrackerError(foreign)
            elif opcode == Opcode.CHANNEL:
                channel = Channel.read(body)
                channels[channel.id] = channel.topic
            elif opcode == Opcode.ATTACHMENT:
                attachment = Attachment.read(body)
                if attachment.name == _SNAPSHOT:
                    return _assemble(fields, channels, files, attachment.data)
                files[attachment.name.removeprefix(_FILES)] = attachment.data
    except _DAMAGE:
        raise DamagedHead(f"{path} is damaged at its start, and cannot be read") from None
    raise CutOffHead(f"{path} is cut off before its first message")


def _assemble(
    fields: dict[str, str], channels: dict[int, str], files: dict[str, bytes], snapshot: bytes
) -> Head:
    follows = json.loads(fields.get("follows", "null"))
    return Head(
        source=dict(json.loads(fields["config"])),
        fingerprint=fields["fingerprint"],
        channels=channels,
        files=files,
        snapshot=snapshot or None,
        first=int(fields["first"]),
        follows=(str(follows[0]), int(follows[1])) if follows else None,
        id=fields["id"],
        format=int(fields["format"]),
    )
