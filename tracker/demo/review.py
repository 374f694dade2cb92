"""The demo's offline half: replay and smooth the log, and hold both to the simulators' truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tracker.arrays import Columns
from tracker.config import load_config
from tracker.demo.stage import Show, truth_path
from tracker.estimators.base import Progress
from tracker.offline.batch.jobs import Job, run_one
from tracker.offline.metrics.score import Scores, score, take
from tracker.offline.metrics.truth import read_states
from tracker.offline.report import Section

SETTLING = 1.0
"""Seconds at the start that are not scored, as no filter is told where its target is."""
REPLAY_SHARE = 0.3


@dataclass(frozen=True)
class TrackerScore:
    """One tracker against the truth. A score is None where there is nothing to compare."""

    tracker: str
    estimator: str
    live: Scores | None
    smoothed: Scores | None


@dataclass(frozen=True)
class Debrief:
    report: list[Section]
    accuracy: list[TrackerScore]
    length_unit: str
    warnings: list[str]


def review(show: Show, folder: Path, progress: Progress) -> Debrief:
    """Write `live.csv` and `smoothed.csv` beside the log in `folder`, and score them."""
    config = load_config(show.config)
    paths = folder / "live.csv", folder / "smoothed.csv"
    run_one(Job(False, config), folder, paths[0], lambda done: progress(REPLAY_SHARE * done))
    smoothing = run_one(
        Job(True, config),
        folder,
        paths[1],
        lambda done: progress(REPLAY_SHARE + (1 - REPLAY_SHARE) * done),
    )
    live, smoothed = map(read_states, paths)
    accuracy = []
    for name, tracker in config.trackers.items():
        truth = read_states(truth_path(folder, name))
        scores = _score(live, name, truth), _score(smoothed, name, truth)
        accuracy.append(TrackerScore(name, tracker.estimator, *scores))
    return Debrief(smoothing.sections, accuracy, config.length_unit, smoothing.warnings)


def _score(estimates: Columns, tracker: str, truth: Columns) -> Scores | None:
    its_rows = take(estimates, estimates["tracker"] == tracker)
    if not (len(its_rows["t"]) and np.any(truth["t"] >= SETTLING)):
        return None
    return score(its_rows, truth, skip=SETTLING)
