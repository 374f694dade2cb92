"""The loss with truth: run a tracker over some segments, and say how large its errors are."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from statistics import fmean

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.estimators.shared_error import widened
from tracker.geometry.state_space import StateSpace
from tracker.messages import Estimate
from tracker.offline.batch.workers import Pool
from tracker.offline.learning.changes import Changes, changed
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.truth.segments import Segment, Truths
from tracker.offline.metrics.score import SAME_TIME, Scores, position_axes, score, take

HONESTY = 0.02
"""The share that is added to the error where NEES is off by a factor of e."""

Figures = dict[str, float]
"""Means over the segments. `loss` is what the search lowers."""


@dataclass(frozen=True)
class Objective:
    """How trials are run and compared."""

    tracker: str
    many: bool
    """Whether it follows any number of unnamed targets."""
    within: float
    smoothed: bool

    def assess(
        self, config: Config, segments: Sequence[Segment], progress: Progress = no_progress
    ) -> tuple[Figures, Figures]:
        """The figures of what is learned from, and of what is held out. Either may be empty."""
        parts = []
        for number, segment in enumerate(segments):
            parts.append((self._errors if segment.truth else self._likelihood)(config, segment))
            progress((number + 1) / len(segments))
        learned, held_out = ([part for part in side if part] for side in zip(*parts, strict=True))
        pool = _pooled_errors if segments[0].truth else _pooled_likelihood
        return pool(learned) if learned else {}, pool(held_out) if held_out else {}

    def _likelihood(self, config: Config, segment: Segment) -> tuple[Figures, Figures]:
        targets, run, sides = config.targets(self.tracker), segment.run, []
        for first, end in pairwise((0, int(np.searchsorted(run.used["t"], segment.cut)), len(run))):
            before = targets.log_likelihood
            targets.run(run, first, end)
            total = targets.log_likelihood - before
            sides.append({"total": total, "count": end - first} if end > first else {})
        return sides[0], sides[1]

    def _errors(self, config: Config, segment: Segment) -> tuple[Figures, Figures]:
        assert segment.truth
        results = {"": self._live(config, segment, segment.truth)}
        if self.smoothed:
            results["smoothed_"] = self._smooth(config, segment, segment.truth)
        sides: list[Figures] = []
        deserted = self.many and not len(segment.truth["t"])
        for start, end in pairwise((segment.start, max(segment.start, segment.cut), math.inf)):
            truth = take(segment.truth, (segment.truth["t"] >= start) & (segment.truth["t"] < end))
            sides.append({})
            scans = int(np.ptp(np.searchsorted(segment.run.used["t"], [start, end]))) * deserted
            for prefix, rows in results.items() if len(truth["t"]) or scans else ():
                if self.many:
                    rows = take(rows, (rows["t"] >= start - SAME_TIME) & (rows["t"] < end))
                figures = self._figures(score(rows, truth, within=self.within), scans)
                sides[-1] |= {prefix + name: value for name, value in figures.items()}
        return sides[0], sides[1]

    def _figures(self, scores: Scores, scans: int) -> Figures:
        rmse = scores["rmse"]
        if not scores["truth_points"]:  # a false track costs as much as beside one target
            names, error = [], 1 + 100 * scores["false_positives"] / (scans or scores["frames"])
        elif scores["single"] and not self.many:
            # Saying nothing must not be a way to make no errors.
            heard = scores["compared"] / scores["truth_points"]
            names, error = ["rmse", "nees"], rmse / heard**4 if heard else math.inf
        else:
            names = ["mota", "idf1", "gospa", "rmse", "nees"]
            error = 100 - scores["mota"] + (100 - scores["idf1"]) / 2
            error += 10 * (1 if rmse is None else rmse / self.within)
        if scores["nees"]:  # of two trackers that are as accurate, prefer the one that knows it
            error *= math.exp(HONESTY * abs(math.log(scores["nees"] / scores["dimensions"])))
        return {name: scores[name] for name in names if scores[name] is not None} | {"error": error}

    def _live(self, config: Config, segment: Segment, truth: Columns) -> Columns:
        """The estimates that scoring will look at."""
        targets, run, done = config.targets(self.tracker), segment.run, 0
        error = config.trackers[self.tracker].shared_error
        t, estimates = run.used["t"], []
        shown = np.diff(t, append=math.inf) > 0
        if not self.many:
            shown &= np.isin(
                np.arange(len(t)) + 1, np.searchsorted(t, truth["t"] + SAME_TIME, "right")
            )
        for k in np.flatnonzero(shown | (run.used["naming"] > 0)).tolist():
            if done < k:
                targets.run(run, done, k)
            targets.step(measurement := run[k])
            estimate: Estimate = {"t": measurement.t, "target": measurement.target or ""}
            targets.estimate(measurement, estimate)
            estimates.append(estimate | widened(estimate, error))
            done = k + 1
        return _table(estimates, truth)

    def _smooth(self, config: Config, segment: Segment, truth: Columns) -> Columns:
        times = None if self.many else np.unique(truth["t"])
        paths = config.targets(self.tracker).smooth(segment.run, times)
        rows = []
        for number, (target, path) in enumerate(paths):
            ids = np.full(len(path.rows["t"]), -number)
            rows.append({"id": ids, "target": target or "", **path.rows})
            rows[-1] |= widened(path.rows, config.trackers[self.tracker].shared_error)
        return _table(rows, truth)


def _table(estimates: list[Estimate], truth: Columns) -> Columns:
    """Estimates as one table, with only the columns that are scored."""
    estimates = [estimate for estimate in estimates if len(estimate["id"])]
    states = position_axes(truth) or list(truth)
    if not estimates:
        return {name: np.zeros(0) for name in ("t", *states) if name != "name"}
    sizes = [len(estimate["id"]) for estimate in estimates]
    table = {}
    for name in {"t", "id", "status", "target", *StateSpace(tuple(states)).columns} & set(
        estimates[0]
    ):
        cells = [estimate[name] for estimate in estimates]
        scalar = np.ndim(cells[0]) == 0
        table[name] = np.repeat(cells, sizes) if scalar else np.array(list(chain(*cells)))
    return table


def _pooled_likelihood(parts: list[Figures]) -> Figures:
    total, count = (sum(part[name] for part in parts) for name in ("total", "count"))
    return {"log_likelihood": total / count, "loss": -total}


def _pooled_errors(parts: list[Figures]) -> Figures:
    """The loss is the log of the error, so that live and smoothed count alike, in any unit."""
    values = defaultdict(list)
    for part in parts:
        for name, value in part.items():
            values[name].append(value)
    means = {name: fmean(cells) for name, cells in values.items()}
    errors = [means.pop(name) for name in list(means) if name.endswith("error")]
    return means | {"loss": fmean(math.log(error + 1e-12) for error in errors)}


@dataclass
class Errors:
    """A `Loss`, whose workers were given the objective, truths, sample and config."""

    pool: Pool
    pull: float = 0.003
    batches: bool = True

    def __call__(self, config: Config, trials: Sequence[Changes]) -> Iterator[float]:
        return self.pool.map(_trial, trials)


def _trial(shared: tuple[Objective, Truths, Sample, Config], changes: Changes) -> float:
    objective, truths, sample, config = shared
    try:
        config = changed(config, changes)
        return objective.assess(config, truths.of_sample(config, sample))[0].get("loss", math.inf)
    except TrackerError:
        return math.inf
