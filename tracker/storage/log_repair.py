"""Finishing the files that a crash left, so that any MCAP reader opens them."""

import io
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tracker.errors import TrackerError
from tracker.storage.log_chunks import CHUNK_BYTES, FileWriter
from tracker.storage.log_file import LogFile, Record, Warn, is_finished
from tracker.storage.log_head import FORMAT
from tracker.storage.log_records import CHUNK, MESSAGE, Records


def finish_files(paths: list[Path], warn: Warn) -> None:
    """Give each file that lacks them its indexes and footer. A kill meanwhile does no harm."""
    for place, path in enumerate(paths):
        try:
            if is_finished(path):
                continue
            file = LogFile(path)
            for later in paths[place + 1 : place + 2]:
                with suppress(TrackerError):
                    file.precede(LogFile(later))
            if not _finish_in_place(file):
                _rewrite(file)
        except TrackerError:
            continue  # it has no head, as whatever reads it will say
        except OSError as error:
            warn(f"cannot finish {path}: {error.strerror}; the next start will try again")


def _finish_in_place(file: LogFile) -> bool:
    """Close the last chunk, if that moves no message. Reads little more than that chunk."""
    if file.head.format != FORMAT or file.head_damaged:
        return False
    with io.FileIO(file.path, "r+") as stream:
        writer = FileWriter(file.path, stream, file.head, file.head.layout(), sync=False)
        if writer.start != file.start:
            return False
        writer.adopt_chunks(min(file.size, file.until or file.size))
        records, at = Records(file.head.first + writer.count), writer.end + CHUNK.size
        for number, channel, body, end in file.records(_quiet, writer.end, records.number):
            at += MESSAGE.size + len(body)
            if (number, end) != (records.number, at):
                return False
            records.add_body(channel, body)
        writer.write(records)
        writer.finish()
    return True


def _rewrite(file: LogFile) -> None:
    """Copy the sound messages to a file of today's format, in which lost ones leave a gap."""
    # A new id, since a checkpoint or the next file may name bytes of the old one.
    head = replace(file.head, id=uuid.uuid4().hex, format=FORMAT)
    writer = FileWriter.draft(file.path, head, sync=False, durable=False)
    try:
        _copy(file.records(_quiet), writer)
        writer.sync()
        writer.publish()
        writer.finish()
    finally:
        writer.abandon()


def _copy(messages: Iterable[Record], writer: FileWriter) -> None:
    records = Records(0)
    for records.number, channel, body, _ in messages:
        records.add_body(channel, body)
        if len(records.data) >= CHUNK_BYTES:
            writer.write(records)
            records.clear()
    writer.write(records)


def _quiet(text: str) -> None:
    """Resuming reports the cut, and a gap is reported whenever the file is read."""
