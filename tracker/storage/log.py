"""A log: the engine's inputs in arrival order, in a folder of numbered files or in one of them."""

import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

from mcap.writer import MCAP0_MAGIC

from tracker.config import Config
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.frames import Frames
from tracker.messages import Message, encode
from tracker.storage.log_file import CutOffHead, Entry, FileWriter, LogFile, Warn

RESTORE = "$restore"
"""Among a log's messages, where some are missing: `snapshot` is the engine's state after them."""

RETRY_SECONDS = 2.0


def log_files(folder: Path) -> list[Path]:
    """The files of a log, the oldest first."""
    found = (path for path in folder.glob("*.mcap") if not path.name.startswith("."))
    return sorted(found, key=lambda path: (len(path.name), path.name))


def is_log(path: str | Path) -> bool:
    """Whether this is a log file, under any name, or a folder that holds some."""
    path = Path(path)
    if path.is_dir():
        return bool(log_files(path))
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return path.suffix == ".mcap" or stream.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC


class Log:
    """An open log. `source` and `files` make its config; opening runs nothing that they name.

    `snapshot` is the engine's state before the first message, or None if the engine was new.
    """

    def __init__(self, paths: list[Path], warn: Warn) -> None:
        self._warn, self._said = warn, set[str]()
        self.paths = paths
        oldest = next(self._open_each(), None)
        if oldest is None:
            raise TrackerError(f"{paths[0]} is cut off before its first message")
        self.source, self.files = oldest.source, oldest.files
        self.snapshot = oldest.snapshot if oldest.first else None
        self._first, self.fingerprint = oldest.first, oldest.fingerprint

    def messages(self, progress: Progress = no_progress) -> Iterator[tuple[str, Message]]:
        """Every input, with `$reset` and `RESTORE` among them."""
        count, done = self._first, 0
        total = sum(path.stat().st_size for path in self.paths)
        for file in self._open_each():
            if file.fingerprint != self.fingerprint:
                text = "has another config than the files before it; read them separately"
                raise TrackerError(f"{file.path} {text}")
            if file.source.get("limits") != self.source.get("limits"):
                self._warn_once("the limits changed during this log; the first are used throughout")
            if file.first != count:
                self._warn_once(f"the log lacks messages before {file.path}")
                count = file.first
                if file.snapshot is not None:
                    yield RESTORE, {"snapshot": file.snapshot}
            for name, message, end in file.inputs(self._warn_once):
                count += 1
                if not count % 512:
                    progress(min((done + end) / total, 1.0))
                yield name, message
            done += file.size
        progress(1.0)

    def _open_each(self) -> Iterator[LogFile]:
        for path in self.paths:
            try:
                yield LogFile(path)
            except CutOffHead as error:
                self._warn_once(str(error))

    def _warn_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._warn(text)


def open_log(path: str | Path, warn: Warn = warnings.warn) -> Log:
    """Open a log's folder, or one file. `warn` is told of each part that is cut off or missing."""
    path = Path(path)
    paths = log_files(path) if path.is_dir() else [path]
    if not paths:
        raise TrackerError(f"{path} holds no .mcap files")
    return Log(paths, warn)


class LogWriter:
    """Adds files to a log's folder. A fault of the disk is reported to `warn`, and never raised.

    `snapshot` gives the state of an engine that has had every entry so far; without it the log is
    one file. `count` is the number of inputs that this engine had before.
    """

    def __init__(
        self,
        folder: Path,
        config: Config,
        snapshot: Callable[[], bytes] | None = None,
        count: int = 0,
        warn: Warn = warnings.warn,
    ) -> None:
        self.folder, self.count = folder, count
        self._config, self._snapshot, self._warn = config, snapshot, warn
        self.pending: list[Entry] = []
        """What the next `flush` will write. The service appends to it directly."""
        self.file: FileWriter | None = None
        self.fault: str | None = None
        self.unlogged = 0
        self._retry_at = 0.0
        self.flush()

    def write(self, name: str, message: Message) -> None:
        self.pending.append((name, encode(message), message.get("t"), time.time()))
        if len(self.pending) >= 1000:
            self.flush()

    def append(self, frames: Frames) -> None:
        """Add a batch after what is pending. Its arrays are not kept."""
        names, data, ends = list(self._config.sensors), frames.data.tobytes(), frames.ends.tolist()
        columns = (
            frames.sensor.tolist(),
            [0, *ends],
            ends,
            frames.t.tolist(),
            frames.arrival.tolist(),
        )
        for sensor, start, end, t, arrival in zip(*columns, strict=False):
            self.pending.append((names[sensor], data[start:end], t, arrival))

    def flush(self) -> None:
        """Write what is pending. Then start a file if this one is full, or to get over a fault."""
        unwritten = len(self.pending)
        self.count += unwritten
        try:
            if self.file and unwritten:
                self.file.write(self.pending)
                unwritten = 0
                full = self.file.end - self.file.start >= self._config.log.rotate_bytes
                if full and self._snapshot:
                    self.file.finish()
                    self.file = None
            if not self.file and time.monotonic() >= self._retry_at:
                self._start_file()
        except OSError as error:
            self._fail(error)
        self.unlogged += unwritten
        self.pending.clear()

    def close(self) -> None:
        self.flush()
        try:
            if self.file:
                self.file.finish()
        except OSError as error:
            self._fail(error)
        self.file = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start_file(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        older = [path for path in log_files(self.folder) if path.stem.isdecimal()]
        path = self.folder / f"{int(older[-1].stem) + 1 if older else 1:06}.mcap"
        snapshot = self._snapshot() if self._snapshot else None
        self.file = FileWriter(path, self._config, snapshot, self.count)
        if self.fault:
            self._warn(f"logging again, to {path}")
            self.fault = None
        if (room := self._config.log.keep_bytes) is not None:
            for old in reversed(older):
                room -= old.stat().st_size
                if room < 0:
                    old.unlink()

    def _fail(self, error: OSError) -> None:
        if self.file:
            self.file.abandon()
        fault = f"cannot write to {self.folder}: {error.strerror}"
        if fault != self.fault:
            self._warn(f"THE LOG HAS FAILED: {fault}. Tracking goes on, unlogged.")
        self.file, self.fault, self._retry_at = None, fault, time.monotonic() + RETRY_SECONDS
