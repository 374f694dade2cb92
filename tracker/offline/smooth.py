"""The best estimate with hindsight, from a recording."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.config import Config
from tracker.engine.runs import Run, split_runs
from tracker.engine.stream import SensorStream
from tracker.errors import Refusal, TrackerError
from tracker.estimators.base import Progress, Smoothed, no_progress
from tracker.estimators.shared_error import widened
from tracker.estimators.targets import Targets
from tracker.messages import COMMANDS
from tracker.offline.eras import eras
from tracker.offline.results import (
    constant,
    join,
    refusal_text,
    refuse_empty,
    standard_form,
    warn_of_refusals,
)
from tracker.storage.recordings import Recording
from tracker.tables import Frame, TableSettings, read_table

BLOCK = 50_000
MOST_TIMES = 20_000_000
READING = 0.3
"""The share of the progress bar that reading a run takes, against smoothing it."""


@dataclass
class Part:
    """What one estimator made of one run."""

    tracker: str
    run: Run
    target: str | None
    smoothed: Smoothed
    times: Floats | None
    """The times that were asked for, if any."""
    id_offset: int
    """Added to the estimator's ids, so that no two tracks of a recording share one."""

    def __len__(self) -> int:
        return len(self.smoothed.rows.get("t", ()))

    def blocks(self) -> Iterator[Columns]:
        """The rows in the form of a table of estimates, without a copy of them all."""
        named = {} if self.target is None else {"target": self.target}
        constants = {"tracker": self.tracker, "status": "confirmed", "run": self.run.number}
        for start in range(0, max(len(self), 1), BLOCK):
            rows = {
                name: cells[start : start + BLOCK] for name, cells in self.smoothed.rows.items()
            }
            rows.setdefault("t", np.zeros(0))
            rows |= self.run.frame.on_earth(rows) if self.run.frame else {}
            rows["id"] = rows.get("id", constant(1, len(rows["t"]))) + self.id_offset
            if self.times is not None and len(rows["t"]):
                beyond = (rows["t"] < self.run[0].t) | (rows["t"] > self.run[-1].t)
                rows["status"] = np.where(beyond, "coasting", rows.get("status", "confirmed"))
            yield standard_form(rows, **constants, **named)

    def time_after(self, t: float) -> float | None:
        """The next time at which the result could have a row."""
        if self.times is not None:
            later = self.times[np.searchsorted(self.times, t, "right") :]
            return float(later[0]) if len(later) else None
        index = bisect_right(self.run.used["t"], t)
        return self.run[index].t if index < len(self.run) else None


def smooth(
    recording: Recording,
    every: float | None = None,
    at: Floats | None = None,
    progress: Progress = no_progress,
) -> Columns:
    """A row for each track at each time of measurement, or `every` so many seconds, or `at` times.

    Rows are in order of tracker, run, target and time.
    """
    parts = smooth_parts(recording, every, at, progress)
    return join(block for part in parts for block in part.blocks())


def smooth_parts(
    recording: Recording,
    every: float | None = None,
    at: Floats | None = None,
    progress: Progress = no_progress,
) -> Iterator[Part]:
    """The result of `smooth`, made one part at a time."""
    check_times(every, at is not None)
    trackers = dict.fromkeys(name for config in recording.configs for name in config.trackers)
    last_id = parts = 0
    at = None if at is None else np.unique(np.asarray(at, float))
    refused: Counter[str] = Counter()
    for index, tracker in enumerate(trackers):
        unread, bar = Counter[str](), _Bar(progress, index, len(trackers))
        for targets, error, run in _runs(recording, tracker, bar.reading, unread):
            times = _times(run, every, at, alone=run.number == 1 and bar.read == 1)
            if times is not None and not len(times):
                recording.warn(f"{recording.path}: no time asked for is in run {run.number}")
                parts += 1
                continue
            for target, smoothed in run.smooth(targets, times, bar.smoothing):
                smoothed.rows |= widened(smoothed.rows, error)
                yield Part(tracker, run, target, smoothed, times, last_id)
                last_id += int(np.max(smoothed.rows.get("id", 1), initial=0))
                parts += 1
                del smoothed  # or it would stay in memory beside the next
            bar.done = bar.read
        refused |= unread
    examples = _first_refusals(recording, set(refused)) if refused or not parts else {}
    if not parts:
        refuse_empty(recording, examples)
    warn_of_refusals(recording, refused, examples)
    progress(1.0)


def _runs(
    recording: Recording, tracker: str, progress: Progress, refused: Counter[str]
) -> Iterator[tuple[Targets, float, Run]]:
    """Each run of a tracker, with new targets for it and its `shared_error`."""
    number = 0
    for config, inputs in eras(recording, tracker, progress):
        targets = config.targets(tracker)
        blank, live = targets.snapshot(), recording.live
        for run in split_runs(
            config, tracker, inputs, live=live, refused=refused, first=number + 1
        ):
            targets.restore(blank)
            yield targets, config.trackers[tracker].shared_error, run
            number = run.number


def check_times(every: float | None, at: bool) -> None:
    if every is not None and at:
        raise TrackerError("give either --every or --at, not both")
    if every is not None and not 0 < every < math.inf:
        raise TrackerError(f"--every takes a number of seconds above zero, not {every:g}")


def read_times(path: Path | Frame, config: Config | None, is_input: bool) -> Floats:
    """The times of `--at`: a table's `t`, or a bare list. An input is read as its config says."""
    settings = config.table if config else TableSettings()
    plain = TableSettings(names=("t",), dates=settings.dates, encoding=settings.encoding)
    try:
        times = read_table(path, settings if is_input else plain).numbers("t")
    except TrackerError:
        if not (settings.names or settings.columns):
            raise
        times = read_table(path, settings).numbers("t")
    if not np.isfinite(times).any():
        raise TrackerError(f"{path} has no times in its column 't'")
    return times[np.isfinite(times)]


@dataclass
class _Bar:
    """One tracker's share of the progress. Runs are smoothed as the reading passes their ends."""

    progress: Progress
    index: int
    trackers: int
    done: float = 0.0
    read: float = 0.0

    def reading(self, fraction: float) -> None:
        self.read = fraction
        self.smoothing(0.0)

    def smoothing(self, fraction: float) -> None:
        share = self.done + (self.read - self.done) * (READING + (1 - READING) * fraction)
        self.progress((self.index + share) / self.trackers)


def _times(run: Run, every: float | None, at: Floats | None, alone: bool) -> Floats | None:
    first, last = run[0].t, run[-1].t
    if at is not None:
        return at if alone else at[(at >= first) & (at <= last)]
    if every is None:
        return None
    slack = 4 * math.ulp(max(abs(first), abs(last)))
    count = (last - first + slack) / every
    if count > MOST_TIMES:
        raise TrackerError(f"--every {every:g} asks for {count:.3g} times; choose a longer step")
    # Rounding makes the fourth of every 0.1 s the 0.3 that a table would hold.
    digits = 14 - int(math.log10(max(abs(first), abs(last), 1e-3)))
    times = np.round(first + every * np.arange(int(count) + 1), digits)
    times[0] = first
    return np.unique(np.clip(times, first, last))


def _first_refusals(recording: Recording, codes: set[str]) -> dict[str, str]:
    """An example of each of these refusals, or of any if no code is given."""
    config, earth, examples = recording.config, recording.config.earth(), dict[str, str]()
    streams = {
        name: SensorStream(name, sensor, config.limits, earth)
        for name, sensor in config.sensors.items()
    }
    for name, message in recording.messages():
        try:
            if name in streams:
                streams[name].read(message)
            elif name not in COMMANDS:
                raise Refusal("unknown_sensor", "the config has no such sensor")
        except Refusal as refusal:
            examples.setdefault(refusal.code, refusal_text(name, message, refusal))
            if codes <= examples.keys():
                break
    return examples
