"""A recording: a log or a table, with the config under which it is to be read."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tracker.config import Config, build_config, load_config
from tracker.config.unused import unused_keys, unused_texts
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.messages import COMMANDS, RELOAD
from tracker.storage.doubts import Named, watched
from tracker.storage.formats.table import TableMessages
from tracker.storage.log import RESTORE, Log, is_log, open_log
from tracker.storage.log_file import Warn
from tracker.tables import Frame
from tracker.tables.formats import reader_of


@dataclass(frozen=True)
class Recording:
    path: Path | Frame
    config: Config
    warn: Warn
    _source: Log | TableMessages
    _resumable: bool = False
    """Whether the state that a log starts in was reached under this config."""
    _reloaded: tuple[Config, ...] = ()
    """The configs that a log's service went on to, unless another was given for it all."""
    _doubted: set[str] = field(default_factory=set)

    @property
    def live(self) -> bool:
        """True for a log, whose messages are in order of arrival. A table's are in time order."""
        return isinstance(self._source, Log)

    @property
    def snapshot(self) -> bytes | None:
        """The engine's state before the first message, unless a new engine is to be used."""
        return self._source.snapshot if isinstance(self._source, Log) and self._resumable else None

    @property
    def configs(self) -> tuple[Config, ...]:
        """`config`, and then the one that each `RELOAD` brings."""
        return self.config, *self._reloaded

    def messages(self, progress: Progress = no_progress, reloads: bool = False) -> Iterator[Named]:
        """Each measurement with its sensor's name, a log's commands and, if wanted, its reloads."""
        unwanted = (RESTORE,) if reloads else (RESTORE, RELOAD)
        return (named for named in self.inputs(progress) if named[0] not in unwanted)

    def inputs(self, progress: Progress = no_progress) -> Iterator[Named]:
        """As `messages`, with each `RELOAD` and its `config`, and with the snapshots that bridge a
        log's holes where they can be used."""
        config, later = self.config, iter(self._reloaded)
        for name, message in watched(self._source.messages(progress), self.config, self._doubt):
            if name == RELOAD:
                if self._reloaded:
                    yield name, {"config": (config := next(later))}
            elif name == RESTORE:
                if message["fingerprint"] == config.fingerprint:
                    yield name, message
            elif not name.startswith("$") or name in COMMANDS:
                yield name, message

    def _doubt(self, text: str) -> None:
        if text not in self._doubted:  # a recording is read once for each tracker
            self._doubted.add(text)
            self.warn(f"{self.path}: {text}")


def open_recording(
    path: str | Path | Frame,
    config: str | Path | Config | None = None,
    overrides: Mapping[str, Any] | None = None,
    trust_code: bool = False,
    warn: Warn = warnings.warn,
) -> Recording:
    """Open a log, a folder of logs or a table. Only a log can do without `config`.

    Code that a log's own config names is run only with `trust_code`.
    """
    path = path if isinstance(path, Frame) else Path(path)
    source = _open_log(path, warn) if isinstance(path, Path) else None
    reloaded: list[Config] = []
    if isinstance(config, Config):
        config = config.changed(overrides or {})
    elif config is not None:
        beside = path.absolute().parent if isinstance(path, Path) else None
        config = load_config(config, overrides, beside=beside)
    elif source is None:
        cure = f"pass --config, or write one with: tracker init {path}"
        raise TrackerError(f"{path} is a table, which needs a config; {cure}")
    else:
        folder = Path.cwd() if overrides else None
        config, *reloaded = (
            build_config(
                tables,
                overrides,
                origin=str(path),
                folder=folder,
                files=files,
                trust_code=trust_code,
            )
            for tables, files in [(source.source, source.files), *source.reloads()]
        )
        for text in unused_texts(unused_keys(config)):
            warn(text)
    if source is None:
        return Recording(path, config, warn, TableMessages(path, config, warn))
    return Recording(
        path, config, warn, source, config.fingerprint == source.fingerprint, tuple(reloaded)
    )


def _open_log(path: Path, warn: Warn) -> Log | None:
    if not path.exists():
        raise TrackerError(f"{path}: no such file or folder")
    if is_log(path):
        return open_log(path, warn)
    if path.is_dir() and not reader_of(path):
        raise TrackerError(f"{path} holds no logs; to read tables, name them, as in {path}/*.csv")
    return None
