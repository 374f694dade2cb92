"""A log folder as the service keeps it: checkpointed, and resumed after any kind of end.

The newest log file alone restores the engine: its snapshot, then its messages. The checkpoint is a
short cut, a later snapshot with its place in that file, so that a restart takes about
`CHECKPOINT_WORK` however long the file is. One that does not fit the file is ignored.
"""

import sys
import time
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from tracker.config import Config, build_config
from tracker.engine import Engine
from tracker.errors import TrackerError
from tracker.storage.log import LogWriter, log_files
from tracker.storage.log_checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from tracker.storage.log_file import LogFile, Warn
from tracker.storage.log_head import CutOffHead
from tracker.storage.log_records import MESSAGE, PREFIX
from tracker.storage.log_repair import finish_files

CHECKPOINT_WORK = 0.1
"""Seconds of the engine's work between checkpoints."""
TIMES = PREFIX.itemsize - MESSAGE.size
"""The bytes of a record's body that come before its frame."""


class Journal:
    """Open it with the folder's `Lock`. Then `resume`, and `start`.

    With `fresh`, the log so far is moved into a subfolder instead of being resumed. With
    `keep_tracks`, one of another config is resumed and then moved.
    """

    def __init__(
        self, folder: Path, config: Config, fresh: bool, warn: Warn, keep_tracks: bool = False
    ) -> None:
        self.folder, self._fresh, self._warn = folder, fresh, warn
        self._count, self._worked, self._spacing = 0, 0.0, CHECKPOINT_WORK
        self._saving: Future[None] | None = None
        self._newest = None if fresh else newest_file(folder, warn)
        self._before: Config | None = None
        """The log's config, if it is another."""
        if self._newest and self._newest.head.fingerprint != config.fingerprint:
            if not keep_tracks:
                raise TrackerError(
                    f"{folder} was logged with another config: pass --keep-tracks to go on with "
                    "its tracks, another --log, or --fresh to move the old log aside and start "
                    "with no tracks"
                )
            self._before = logged_config(self._newest, config)

    def resume(self, engine: Engine) -> None:
        """Bring a new engine to the state after the log's last whole record."""
        if self._before:
            self._replay(before := Engine(self._before))
            if restarted := engine.take_over(before):
                self._warn(
                    f"a new run starts for {', '.join(restarted)}, whose states have changed"
                )
            self._count = max(self._count, 1)  # so that the new log's snapshot counts
        else:
            self._replay(engine)

    def _replay(self, engine: Engine) -> None:
        file, self._newest = self._newest, None
        if file is None:
            return
        start, self._count, snapshot = file.start, file.head.first, file.head.snapshot
        saved = read_checkpoint(self.folder, self._warn)
        if saved and saved.file == file.head.id and saved.end <= file.size:
            _, start, self._count, snapshot = saved
        try:
            if snapshot is not None:
                engine.restore(snapshot)
        except TrackerError as error:
            raise TrackerError(f"{file.path}: {error}; --fresh starts with no tracks") from None
        for number, channel, body, _ in file.records(self._warn, start, self._count):
            self._count = number + 1
            with suppress(Exception, SystemExit):  # refused, and reported, when it first came
                engine.rerun(file.head.channels[channel], body[TIMES:])
        print(f"resumed from {self.folder}, after {self._count:,} messages", file=sys.stderr)

    def start(self, engine: Engine) -> LogWriter:
        """Finish the files that a crash left, and begin the next."""
        finish_files(log_files(self.folder), self._warn)
        if (self._fresh or self._before) and (old := log_files(self.folder)):
            aside = self.folder / time.strftime("before-%Y%m%d-%H%M%S")
            while aside.exists():
                aside = aside.with_name(aside.name + "+")
            aside.mkdir()
            for path in old:
                path.rename(aside / path.name)
            tracks = "its tracks and new settings" if self._before else "no tracks"
            self._warn(f"starting with {tracks}; the earlier log is now in {aside}")
        self._engine = engine
        self.log = LogWriter(self.folder, engine.config, engine.capture, self._count, self._warn)
        return self.log

    def flush(self, worked: float) -> None:
        """Write the log, and a checkpoint if one is due. `worked` is the engine's total seconds."""
        self.log.flush()
        if worked - self._worked >= self._spacing and (not self._saving or self._saving.done()):
            began = time.perf_counter()
            self._write_checkpoint()
            # However large the state, checkpoints take at most a twentieth of the time.
            self._spacing = max(CHECKPOINT_WORK, 20 * (time.perf_counter() - began))
            self._worked = worked

    def close(self) -> None:
        self.log.flush()
        self._write_checkpoint()
        self.log.close()

    def _write_checkpoint(self) -> None:
        if file := self.log.file:
            place, snapshot = (file.id, file.end, self.log.count), self._engine.capture()
            self._saving = self.log.background.submit(
                lambda: write_checkpoint(self.folder, Checkpoint(*place, snapshot()))
            )


def newest_file(folder: Path, warn: Warn) -> LogFile | None:
    for path in reversed(log_files(folder)):
        try:
            return LogFile(path)
        except CutOffHead as error:
            warn(str(error))
        except TrackerError as error:
            cure = "move it away to resume from the file before, or pass another --log or --fresh"
            raise TrackerError(f"{error}; {cure}") from None
    return None


def logged_config(file: LogFile, given: Config) -> Config:
    """A file's sensors and trackers, for a service that runs as `given` says. Code in the log is
    run only if `given` has the same."""
    head = file.head
    code = [name for name in head.files if name.endswith(".py")]
    trusted = all(head.files[name] == given.files.get(name) for name in code)
    running = {key: table for key, table in given.source.items() if key in ("service", "log")}
    source = {key: table for key, table in head.source.items() if key not in ("service", "log")}
    return build_config(
        source | running, origin=str(file.path), files=head.files, trust_code=trusted
    )
