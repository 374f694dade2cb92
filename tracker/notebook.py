"""The offline commands as functions. Each takes paths or tables, and gives plain columns.

A table is a pandas or Polars data frame, or a dict of columns, under the headings that a file would
have. The result is a dict of NumPy arrays, which `pandas.DataFrame` and `polars.DataFrame` accept.
"""

import os
import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config, load_config
from tracker.errors import TrackerError
from tracker.offline import replay as replaying
from tracker.offline import smooth as smoothing
from tracker.offline.events import NOTHING_ASKED, asks_anything, event_table
from tracker.offline.learning import tune as tuning
from tracker.offline.learning.changes import config_as_text
from tracker.offline.learning.start import start
from tracker.offline.learning.writing import config_text
from tracker.offline.metrics import score as scoring
from tracker.offline.metrics.truth import doubts, read_estimates, read_truth
from tracker.offline.report import RunReport, track_table
from tracker.storage.recordings import Recording, open_recording
from tracker.suffixes import check_suffix
from tracker.tables import Frame, atomic_output
from tracker.tables.formats.rows import as_column

AnyConfig = Config | str | Path | Mapping[str, Any] | None
Overrides = Mapping[str, Any] | None


def replay(recording: Any, config: AnyConfig = None, overrides: Overrides = None) -> Columns:
    """What the live filter publishes. Only a log can do without `config`."""
    return _plain(replaying.replay(_open(recording, config, overrides)))


def smooth(
    recording: Any,
    config: AnyConfig = None,
    overrides: Overrides = None,
    *,
    every: float | None = None,
    at: Any = None,
) -> Columns:
    """The best estimates with hindsight: at each reading, `every` so many s, or `at` some times.

    `at` is a list of them, or a table whose `t` they are.
    """
    opened = _open(recording, config, overrides)
    if isinstance(at, str | os.PathLike | Mapping) or hasattr(at, "columns"):
        at = smoothing.read_times(_source(at), opened.config, at is recording)
    rows = smoothing.smooth(opened, every, None if at is None else as_column(np.ravel(at)))
    replaying.diagnose(opened)
    return _plain(rows)


def list_events(
    recording: Any, config: AnyConfig = None, overrides: Overrides = None, *, live: bool = False
) -> Columns:
    """The table of `--events`: of the smoothed paths, or as the `live` filter gives them."""
    opened, events = _open(recording, config, overrides), list[Any]()
    if not asks_anything(opened.configs):
        raise TrackerError(NOTHING_ASKED)
    if live:
        deque(replaying.replay_blocks(opened, events=events), maxlen=0)
    return _typed(event_table(events if live else _report(opened).events))


def list_tracks(recording: Any, config: AnyConfig = None, overrides: Overrides = None) -> Columns:
    """The table of `tracker smooth --report`: a row for what each track did."""
    return _typed(track_table(_report(_open(recording, config, overrides)).sections))


def score(
    estimates: Any,
    truth: Any,
    *,
    within: float = 1.0,
    skip: float = 0.0,
    tracker: str | None = None,
    run: int | None = None,
) -> dict[str, Any]:
    """The figures of `tracker score --json`, such as `rmse`, `mota` and `idf1`."""
    ours, true = read_estimates(_source(estimates)), read_truth(_source(truth))
    for doubt in doubts(ours, true):
        warnings.warn(doubt, stacklevel=2)
    return scoring.score(ours, true, skip=skip, within=within, tracker=tracker, run=run)


def init(
    recordings: Any,
    map: str | Path | Sequence[str | Path] | None = None,
    overrides: Overrides = None,
    *,
    output: str | Path | None = None,
) -> Config:
    """A config that is learned from a recording, or from a list of them, with no truth.

    `output` saves it, with the account of what was read and how sure it is.
    """
    sources, maps = _sources(recordings), [Path(chart) for chart in _listed(map or None) if chart]
    found = start(sources, maps, overrides, warnings.warn)
    for note in (note for note in found.notes if note.doubtful):
        warnings.warn(note.text, stacklevel=2)
    if output:
        _save(Path(output), config_text(found, Path(output)), [*sources, *maps])
    return found.config


def tune(
    recordings: Any,
    config: AnyConfig = None,
    overrides: Overrides = None,
    *,
    truth: Any = None,
    tracker: str | None = None,
    trials: int = 400,
    keep: Sequence[str] = (),
    within: float = 1.0,
    output: str | Path | None = None,
) -> Config:
    """The config with its settings learned, as by `tracker tune`. `truth` has a table for each."""
    first = _open(_listed(recordings)[0], config, overrides)
    opened = [first, *(_open(more, first.config, None) for more in _listed(recordings)[1:])]
    truths = [] if truth is None else _sources(truth)
    plan = tuning.Plan(tracker, trials, keep=keep, within=within, in_process=True)
    result = tuning.tune(opened, [read_truth(table, first.config) for table in truths], plan)
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    if not result.accepted:
        warnings.warn("nothing better was found, so the settings are as before", stacklevel=2)
    if output:
        text = config_as_text(result.config, None, None, Path(output))
        _save(Path(output), text, [*(recording.path for recording in opened), *truths])
    return result.config


def _source(given: Any) -> Path | Frame:
    return Path(given) if isinstance(given, str | os.PathLike) else Frame(given)


def _listed(given: Any) -> Sequence[Any]:
    if isinstance(given, list | tuple) and not given:
        raise TrackerError("the list of recordings is empty")
    return given if isinstance(given, list | tuple) else [given]


def _sources(given: Any) -> list[Path | Frame]:
    return [_source(entry) for entry in _listed(given)]


def _open(recording: Any, config: AnyConfig, overrides: Overrides) -> Recording:
    loaded = load_config(config) if isinstance(config, Mapping) else config
    return open_recording(_source(recording), loaded, overrides)


def _plain(columns: Columns) -> Columns:
    return {
        name: np.array(cells.tolist(), str) if cells.dtype.kind in "OT" else cells.copy()
        for name, cells in columns.items()
    }


def _report(recording: Recording) -> RunReport:
    report = RunReport(recording.configs)
    for part in smoothing.smooth_parts(recording):
        report.add(part)
    replaying.diagnose(recording)
    return report


def _typed(columns: Columns) -> Columns:
    """Where a column has None, it gets NaN, or "" for text."""

    def typed(name: str, cells: list[Any]) -> Any:
        text = name.endswith("target") or any(isinstance(cell, str) for cell in cells)
        return np.array([("" if text else np.nan) if cell is None else cell for cell in cells])

    return {name: typed(name, cells.tolist()) for name, cells in columns.items()}


def _save(output: Path, text: str, inputs: Sequence[Path | Frame]) -> None:
    check_suffix(output, "a config as TOML", ".toml")
    with atomic_output(output, [path for path in inputs if isinstance(path, Path)]) as partial:
        partial.write_text(text, "utf-8")
