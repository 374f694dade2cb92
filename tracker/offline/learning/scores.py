"""What a detector's scores mean, with no truth.

The filter's own tracks say which detections are of something that lasts. Some of those things are
false too, such as a bush that a detector keeps taking for a car. They show by scoring like the
detections that come to nothing, and `life.min_score` hides them.
"""

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import no_progress
from tracker.estimators.kalman.smoothing.unnamed import follow
from tracker.models.sensing.observer import Observer
from tracker.offline.learning.changes import Changes, rounded
from tracker.offline.learning.subject import Subject
from tracker.offline.learning.truth.fitting import fit_score

LASTING = 4
"""The detections of a track that counts."""
ROUNDS = 5
NOTABLE = 0.05
"""The share of the tracks' detections that must be false for `min_score` to be set."""


def measure_scores(subject: Subject) -> Changes:
    """For each sensor that reads a score: its `score`, or None if it says nothing."""
    scored = [name for name, _, sensor in subject.sensors(Observer) if sensor.score]
    changes: Changes = {}
    for name in scored if subject.many else ():
        scores, means = _scores(subject, name)
        tracked = np.isfinite(means)
        true, found = tracked, fit_score(scores[tracked], scores[~tracked])
        if found:
            least = float(np.median(scores[~tracked]) + np.quantile(means[tracked], 0.75)) / 2
            for _ in range(ROUNDS):
                true = np.nan_to_num(means, nan=-np.inf) > least
                found = fit_score(scores[true], scores[~true]) or found
                least = found[0]
            if len(scored) == 1 and true.sum() < (1 - NOTABLE) * tracked.sum():
                changes[f"{subject.key}.life.min_score"] = rounded(least)
        changes[f"sensors.{name}.score"] = found and {
            "neutral": rounded(found[0]),
            "width": rounded(found[1]),
        }
    return changes


def _scores(subject: Subject, name: str) -> tuple[Floats, Floats]:
    """Of each detection: its own, and the mean of its track's, or NaN if that did not last."""
    scores, means = [], []
    row = subject.config.sensors[name].columns.index("score")
    for run in subject.sample.runs(subject.config):
        tracks = subject.config.targets(subject.sample.tracker).tracks  # type: ignore[attr-defined]
        owner = follow(tracks, run, no_progress)[0].owner + 1
        each = [
            m.values[row]
            if m.sensor == name and "score" not in m.absent
            else np.full(m.values.shape[1], np.nan)
            for m in subject.sample.measurements(run)
        ]
        known = np.isfinite(given := np.concatenate(each))
        given, owner = given[known], owner[known]
        counts = np.bincount(owner)
        lasts = (counts >= LASTING)[owner] & (owner > 0)
        scores.append(given)
        means.append(np.where(lasts, np.bincount(owner, given)[owner] / counts[owner], np.nan))
    return np.concatenate(scores), np.concatenate(means)
