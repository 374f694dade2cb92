"""What can be said of a recording that has no truth: whether each noise is set right."""

from collections import defaultdict
from typing import Any

import numpy as np

from tracker.engine.runs import split_runs
from tracker.errors import TrackerError, suggestion
from tracker.estimators.base import Progress, no_progress
from tracker.estimators.consistency import verdict
from tracker.storage.recordings import Recording

EVERY = 50
"""Messages between two looks at the innovations, which fade with age."""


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
