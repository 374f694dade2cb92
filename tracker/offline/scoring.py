"""What `tracker score` reads, and what it can say of a recording that has no truth."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config
from tracker.engine.runs import split_runs
from tracker.errors import TrackerError, suggestion
from tracker.estimators.base import Progress, no_progress
from tracker.estimators.consistency import verdict
from tracker.storage.recordings import Recording
from tracker.tables import read_table

TEXT = ("id", "tracker", "target", "status")
NUMBERS = ("t", "x", "y")
"""Columns in which a cell that is not a number is a fault. Any other such column is left out."""
EVERY = 50
"""Messages between two looks at the innovations, which fade with age."""


def read_states(path: Path, config: Config | None = None) -> Columns:
    """A table of truth or of estimates. Lengths that state a unit are put in the config's, or m."""
    settings, unit = (config.table, config.length_unit) if config else (None, "m")
    table = read_table(path, settings, length_unit=unit)
    columns: Columns = {"t": table.numbers("t")}
    for name in table.columns:
        if name in TEXT:
            columns[name] = np.array(table.text(name), str)
        elif name in NUMBERS:
            columns[name] = table.numbers(name)
        else:
            with suppress(TrackerError):
                columns[name] = table.numbers(name)
    return columns


def read_estimates(path: Path) -> Columns:
    """As `read_states`, but refuses a table of measurements."""
    columns = read_states(path)
    if "id" not in columns and "sensor" in read_table(path).columns:
        raise TrackerError(f"{path} holds measurements, not estimates: pass --config to replay it")
    return columns


def doubts(estimates: Columns, truth: Columns | None) -> Iterator[str]:
    """Reasons why a comparison of these tables may mislead."""
    ours = np.unique(estimates["t"])
    if "id" not in estimates and len(ours) < len(estimates["t"]):
        yield (
            "with no 'id', only the last row of each time counts; "
            "if these are detections, `tracker smooth` makes tracks of them"
        )
    true = np.unique(truth["t"]) if truth else ours[:0]
    if len(ours) > 1 and len(true) > 1:
        if (outside := np.mean((true < ours[0]) | (true > ours[-1]))) > 0.2:
            yield f"{outside:.0%} of the truth's times are before or after all the estimates"
        many = len(ours) < len(estimates["t"])
        if many and np.median(np.diff(ours)) > 2.5 * np.median(np.diff(true)):
            yield "the truth is denser than the estimates; smooth with --at and the truth's table"


def consistency(
    recording: Recording, tracker: str | None = None, progress: Progress = no_progress
) -> dict[str, Any]:
    """By tracker, sensor and column: the mean `nis` over a recording, and its `verdict`."""
    config = recording.config
    if tracker is not None and tracker not in config.trackers:
        hint = suggestion(tracker, config.trackers)
        raise TrackerError(f"the config has no tracker {tracker!r}; {hint}")
    found: dict[str, Any] = {}
    for name in [tracker] if tracker else config.trackers:
        looks = defaultdict(list)
        for run in split_runs(config, name, recording.messages(), live=recording.live):
            targets = config.targets(name)
            for k, measurement in enumerate(run, 1):
                targets.step(measurement)
                if k % EVERY == 0 or k == len(run):
                    progress(k / len(run))
                    for sensor, columns in targets.innovations().items():
                        for column, sums in columns.items():
                            looks[sensor, column].append(sums)
        found[name] = {}
        for (sensor, column), seen in looks.items():
            squares, counts = np.array(seen).T
            if count := float(counts.max()):
                nis = float(squares.sum() / counts.sum())
                entry = {"nis": nis, "count": count, "verdict": verdict(nis, count)}
                found[name].setdefault(sensor, {})[column] = entry
    return found
