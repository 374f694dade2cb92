"""A log: the engine's inputs in arrival order, in a folder of numbered files or in one of them."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

from mcap.writer import MCAP0_MAGIC

from tracker.config import Config
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.frames import Frames
from tracker.messages import RELOAD, Message, encode
from tracker.storage.log_chunks import Ending, FileWriter, sync_folder
from tracker.storage.log_file import LogFile, Warn
from tracker.storage.log_head import DamagedHead, Head, channels_of
from tracker.storage.log_records import Records
from tracker.tables.formats import rosbag

RESTORE = "$restore"
"""Among a log's messages, where some are missing: `snapshot` is the engine's state after them.
Where the config changed there is a `RELOAD`."""

RETRY_SECONDS = 2.0

Entry = tuple[str, bytes, Any, float]
"""A name, a frame, the frame's `t` (unchecked), and its arrival in seconds of Unix time."""


def log_files(folder: Path) -> list[Path]:
    """The files of a log, the oldest first."""
    found = (path for path in folder.glob("*.mcap") if not path.name.startswith("."))
    return sorted(found, key=lambda path: (len(path.name), path.name))


def is_log(path: str | Path) -> bool:
    """Whether this is a log file, under any name, or a folder that holds some."""
    path = Path(path)
    if path.is_dir():
        return bool(log_files(path)) and not rosbag.claims(path, b"")
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        head = stream.read(64)
    return (path.suffix == ".mcap" or head.startswith(MCAP0_MAGIC)) and not rosbag.claims(
        path, head
    )


class Log:
    """An open log. `source` and `files` make its config; opening runs nothing that they name.

    `snapshot` is the engine's state before the first message, or None if the engine was new.
    """

    def __init__(self, paths: list[Path], warn: Warn) -> None:
        self._warn, self._said = warn, set[str]()
        self.paths = paths
        head = next(self._open_each()).head
        self.source, self.files = head.source, head.files
        self.snapshot = head.snapshot if head.first else None
        self._first, self.fingerprint = head.first, head.fingerprint

    def reloads(self) -> list[tuple[dict[str, Any], dict[str, bytes]]]:
        """The source and files of the config that each `RELOAD` brings."""
        heads = (file.head for file in self._open_each())
        return [(new.source, new.files) for old, new in pairwise(heads) if _differ(old, new)]

    def messages(self, progress: Progress = no_progress) -> Iterator[tuple[str, Message]]:
        """Every input, with commands, `RELOAD` and `RESTORE` among them."""
        count, done, before = self._first, 0, None
        total = sum(path.stat().st_size for path in self.paths)
        for file, later in pairwise(chain(self._open_each(), [None])):
            assert file
            head = file.head
            if later:
                file.precede(later)
            if before and _differ(before, head):
                if head.first < count or not (head.first or head.follows):
                    text = "has another config than the files before it; read them separately"
                    raise TrackerError(f"{file.path} {text}")
                yield RELOAD, {}
            before = head
            if head.first != count:
                self._warn_once(f"the log lacks messages before {file.path}")
                count = head.first
                if head.snapshot is not None:
                    yield RESTORE, {"snapshot": head.snapshot, "fingerprint": head.fingerprint}
            for name, message, end in file.inputs(self._warn_once):
                count += 1
                if not count % 512:
                    progress(min((done + end) / total, 1.0))
                yield name, message
            done += file.size
        progress(1.0)

    def _open_each(self) -> Iterator[LogFile]:
        """The files that can be read, of which there must be one."""
        unread = 0
        for path in self.paths:
            try:
                yield LogFile(path)
            except DamagedHead as error:
                if (unread := unread + 1) == len(self.paths):
                    raise
                self._warn_once(str(error))

    def _warn_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._warn(text)


def _differ(old: Head, new: Head) -> bool:
    """In anything that bears on the estimates."""
    return (old.fingerprint, old.source.get("limits")) != (
        new.fingerprint,
        new.source.get("limits"),
    )


def open_log(path: str | Path, warn: Warn = warnings.warn) -> Log:
    """Open a log's folder, or one file. `warn` is told of each part that is damaged or missing."""
    path = Path(path)
    paths = log_files(path) if path.is_dir() else [path]
    if not paths:
        raise TrackerError(f"{path} holds no .mcap files")
    return Log(paths, warn)


class _Rotation(NamedTuple):
    """The next file's head is being written. Until it is, messages still go to the full file."""

    draft: Future[FileWriter]
    ending: Ending
    """Of the full file, as it was at the next one's snapshot."""
    since: Records
    """The messages after that snapshot, which will move to the next file."""


class LogWriter:
    """Adds files to a log's folder. A fault of the disk is reported to `warn`, and never raised.

    `capture` is that of an engine that has had every entry so far; without it the log is
    one file. `count` is the number of inputs that this engine had before.
    """

    def __init__(
        self,
        folder: Path,
        config: Config,
        capture: Callable[[], Callable[[], bytes]] | None = None,
        count: int = 0,
        warn: Warn = warnings.warn,
    ) -> None:
        self.folder, self._records = folder, Records(count)
        self._capture, self._warn = capture, warn
        self._configure(config)
        self.pending: list[Entry] = []
        """What the next `flush` will write. The service appends to it directly."""
        self.file: FileWriter | None = None
        self.fault: str | None = None
        self.unlogged = 0
        self.background = ThreadPoolExecutor(1, "log")
        """Does the slow work on the folder, in order. `close` waits for it."""
        self._rotation: _Rotation | None = None
        self._retry_at = 0.0
        self.flush()

    @property
    def count(self) -> int:
        """The engine's inputs so far, but for those in `pending`."""
        return self._records.number

    def write(self, name: str, message: Message) -> None:
        self.pending.append((name, encode(message), message.get("t"), time.time()))
        if len(self.pending) >= 1000:
            self.flush()

    def append(self, frames: Frames) -> None:
        """Add a batch after what is pending, for the next `flush`. Its arrays are not kept."""
        if self.pending:
            self._take_pending()
        self._records.add_frames(frames)

    def flush(self) -> None:
        """Write what is pending. Then start a file if this one is full, or to get over a fault."""
        if self.pending:
            self._take_pending()
        file, records = self.file, self._records
        try:
            if file:
                file.write(records)
                if self._rotation:
                    self._rotation.since.extend(records)
                records.clear()
                if file.end - file.start >= self._rotate_bytes:
                    self._rotate(file)
            elif time.monotonic() >= self._retry_at:
                self._publish(self._draft(None).result(), Records(0))
        except OSError as error:
            self._fail(error)
        if records.sizes:
            self.unlogged += len(records.sizes)
            records.clear()

    def reconfigure(self, config: Config) -> None:
        """Begin a file for the config that the engine has just taken, with nothing pending."""
        self._drop_rotation()
        self._configure(config)
        try:
            if full := self.file:
                ending = full.ending()
                draft = self._draft((full.id, ending.at)).result()
                self._publish(draft, Records(0), lambda: full.finish(ending))
        except OSError as error:
            self._fail(error)

    def _configure(self, config: Config) -> None:
        self._config = config
        self._channels = {name: channel for channel, name in channels_of(config).items()}
        self._rotate_bytes = config.log.rotate_bytes if self._capture else math.inf

    def close(self) -> None:
        self._rotate_bytes = math.inf
        self.flush()
        try:
            if self.file:
                self.file.finish()
        except OSError as error:
            self._fail(error)
        self._drop_rotation()
        self.background.shutdown()
        self.file, self._retry_at = None, math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _take_pending(self) -> None:
        add, channels = self._records.add, self._channels
        for name, frame, t, arrival in self.pending:
            add(channels[name], frame, t, arrival)
        self.pending.clear()

    def _rotate(self, full: FileWriter) -> None:
        """Begin the next file, and change to it once it is ready or this one is far too full."""
        if not self._rotation:
            ending = full.ending()
            self._rotation = _Rotation(self._draft((full.id, ending.at)), ending, Records(0))
        draft, ending, since = self._rotation
        if draft.done() or len(since.data) >= self._rotate_bytes // 8:
            self._publish(draft.result(), since, lambda: full.finish(ending))
            self._rotation = None

    def _drop_rotation(self) -> None:
        if self._rotation:
            draft, self._rotation = self._rotation.draft, None
            with suppress(OSError):
                draft.result().abandon()

    def _draft(self, follows: tuple[str, int] | None) -> Future[FileWriter]:
        snapshot = self._capture() if self._capture else None
        count, config, settings = self.count, self._config, self._config.log

        def write() -> FileWriter:
            head = Head.of(config, snapshot() if snapshot else None, count, follows)
            self.folder.mkdir(parents=True, exist_ok=True)
            older = _numbered(self.folder)
            path = self.folder / f"{int(older[-1].stem) + 1 if older else 1:06}.mcap"
            # Retention may delete every older file, so this one has to be safe first.
            durable = settings.sync or settings.keep_bytes is not None
            return FileWriter.draft(path, head, settings.sync, durable)

        return self.background.submit(write)

    def _publish(
        self, file: FileWriter, records: Records, finish_last: Callable[[], None] = lambda: None
    ) -> None:
        try:
            file.write(records)
            file.publish()
        except OSError:
            file.abandon()
            raise
        self.file = file
        self.background.submit(self._tidy, finish_last, file.path)
        if self.fault:
            self._warn(f"logging again, to {file.path}")
            self.fault = None

    def _tidy(self, finish_last: Callable[[], None], newest: Path) -> None:
        try:
            finish_last()
            if (room := self._config.log.keep_bytes) is not None:
                sync_folder(self.folder)
                for old in reversed(_numbered(self.folder)):
                    if int(old.stem) < int(newest.stem) and (room := room - old.stat().st_size) < 0:
                        old.unlink()
        except OSError as error:
            self._warn(f"cannot finish or delete an old file of {self.folder}: {error.strerror}")

    def _fail(self, error: OSError) -> None:
        self._drop_rotation()
        if self.file:
            self.file.abandon()
        fault = f"cannot write to {self.folder}: {error.strerror}"
        if fault != self.fault:
            self._warn(f"THE LOG HAS FAILED: {fault}. Tracking goes on, unlogged.")
        self.file, self.fault, self._retry_at = None, fault, time.monotonic() + RETRY_SECONDS


def _numbered(folder: Path) -> list[Path]:
    return [path for path in log_files(folder) if path.stem.isdecimal()]
