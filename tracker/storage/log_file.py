"""One file of a log: plain MCAP, with no chunks, so that a crash loses no written record.

The head holds all that is needed to read the file alone: a metadata record with the config, a
channel for each sensor and for `$reset`, an attachment for each file that the config names, and
last one for the engine's snapshot, which may be empty. Then come the inputs, as on the wire.
"""

import io
import json
import os
import struct
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Metadata
from mcap.writer import MCAP0_MAGIC, CompressionType, Writer

from tracker.config import Config
from tracker.errors import Refusal, TrackerError, quoted
from tracker.messages import RESET, Message, decode

FORMAT = 1
_METADATA, _SNAPSHOT, _FILES = "streamtracker", "snapshot", "files/"
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_LATEST = 2**64 / 1e9 - 1
_DAMAGE = (McapError, ValueError, TypeError, KeyError, OverflowError, MemoryError, struct.error)

Warn = Callable[[str], None]
Entry = tuple[str, bytes, Any, float]
"""A name, a frame, the frame's `t` (unchecked), and its arrival in seconds of Unix time."""


class CutOffHead(TrackerError):
    """A file that ends before its first message could."""


class FileWriter:
    """Writes a file, which appears under its name only once its head is whole.

    `first` is the number of inputs that the engine had before this file.
    """

    def __init__(self, path: Path, config: Config, snapshot: bytes | None, first: int) -> None:
        self.path, self.id = path, uuid.uuid4().hex
        self._sync = config.log.sync
        draft = path.with_suffix(".part")
        self._stream = draft.open("wb", buffering=1 << 16)
        self._mcap = Writer(self._stream, compression=CompressionType.NONE, use_chunking=False)
        try:
            self._write_head(config, snapshot, first)
            # Retention may delete every older file, so this one has to be safe first.
            durable = self._sync or config.log.keep_bytes is not None
            self._flush(durable)
            draft.replace(path)
            if durable:
                _sync_folder(path.parent)
        except OSError:
            self.abandon()
            draft.unlink(missing_ok=True)
            raise
        self.start = self.end = self._stream.tell()

    def write(self, entries: Iterable[Entry]) -> None:
        """Hand entries to the operating system, where they survive the end of this process."""
        add, channels = self._mcap.add_message, self._channels
        for name, frame, t, arrival in entries:
            fits = isinstance(t, float | int) and 0 <= t < _LATEST
            add(channels[name], round(arrival * 1e9), frame, round((t if fits else arrival) * 1e9))
        self._flush(self._sync)
        self.end = self._stream.tell()

    def finish(self) -> None:
        self._mcap.finish()
        self._flush(self._sync)
        self._stream.close()

    def abandon(self) -> None:
        """Close after a fault."""
        with suppress(OSError):
            self._stream.close()

    def _write_head(self, config: Config, snapshot: bytes | None, first: int) -> None:
        mcap = self._mcap
        mcap.start()
        head = {
            "format": str(FORMAT),
            "id": self.id,
            "first": str(first),
            "fingerprint": config.fingerprint,
            "config": json.dumps(config.source),
        }
        mcap.add_metadata(_METADATA, head)
        schema = mcap.register_schema("message", "", b"")  # PlotJuggler wants one, even if empty
        self._channels = {
            name: mcap.register_channel(name, "msgpack", schema)
            for name in [*config.sensors, RESET]
        }
        # Attachments come last because the library holds channels back until it next writes.
        for name, data in config.files.items():
            mcap.add_attachment(0, 0, _FILES + name, "application/octet-stream", data)
        mcap.add_attachment(0, 0, _SNAPSHOT, "application/msgpack", snapshot or b"")

    def _flush(self, durable: bool) -> None:
        self._stream.flush()
        if durable:
            os.fsync(self._stream.fileno())


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class LogFile:
    """Reads a file, finished or not. Opening reads the head alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[str, bytes] = {}
        self.snapshot: bytes | None = None
        self._channels: dict[int, str] = {}
        try:
            with path.open("rb") as stream:
                self.size = os.fstat(stream.fileno()).st_size
                head = self._read_head(stream)
                self.start = stream.tell()
            self.id, self.first = head["id"], int(head["first"])
            self.fingerprint = head["fingerprint"]
            self.source: dict[str, Any] = dict(json.loads(head["config"]))
        except OSError as error:
            raise TrackerError(f"cannot read {path}: {error.strerror}") from None
        except _DAMAGE:
            raise TrackerError(f"{path} is damaged at its start, and cannot be read") from None

    def inputs(self, warn: Warn, start: int | None = None) -> Iterator[tuple[str, Message, int]]:
        """Each whole input from the byte `start` on: its name, its map, and where it ends."""
        end, message_code = start or self.start, int(Opcode.MESSAGE)
        with self.path.open("rb") as stream:
            stream.seek(end)
            for opcode, body in self._records(stream):
                if opcode != message_code:
                    if opcode == Opcode.DATA_END:
                        return
                    break
                try:
                    name = self._channels[_MESSAGE.unpack_from(body)[0]]
                    message = decode(body[_MESSAGE.size :])
                except (KeyError, struct.error, Refusal):
                    break
                end += _RECORD.size + len(body)
                yield name, message, end
        warn(
            f"{self.path} is cut off (a crash, damage, or a service still writing it): "
            f"read up to its last whole record, at byte {end:,} of {self.size:,}"
        )

    def _records(self, stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
        left = self.size - stream.tell()
        while len(prefix := stream.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(prefix)
            left -= _RECORD.size + length
            if left < 0 or not opcode:  # a power cut can leave zeros
                return
            yield opcode, stream.read(length)

    def _read_head(self, stream: BinaryIO) -> dict[str, str]:
        foreign = TrackerError(f"{self.path} is not a log as `tracker serve` wrote it")
        if not MCAP0_MAGIC.startswith(stream.read(len(MCAP0_MAGIC)).rstrip(b"\0")):
            raise foreign
        head = None
        for opcode, body in self._records(stream):
            fields = ReadDataStream(io.BytesIO(body))
            if opcode == Opcode.HEADER:
                continue
            if opcode == Opcode.METADATA and (record := Metadata.read(fields)).name == _METADATA:
                head = record.metadata
                if head["format"] != str(FORMAT):
                    text = f"has log format {quoted(head['format'])}; this release reads {FORMAT}"
                    raise TrackerError(f"{self.path} {text}: upgrade")
            elif head is None or opcode in (Opcode.CHUNK, Opcode.MESSAGE):
                raise foreign
            elif opcode == Opcode.ATTACHMENT:
                attachment = Attachment.read(fields)
                if attachment.name == _SNAPSHOT:
                    self.snapshot = attachment.data or None
                    return head
                self.files[attachment.name.removeprefix(_FILES)] = attachment.data
            elif opcode == Opcode.CHANNEL:
                channel = Channel.read(fields)
                self._channels[channel.id] = channel.topic
        raise CutOffHead(f"{self.path} is cut off before its first message")
