"""The loss with no truth: how well a config predicts each reading of place, given all before it.

A gyro or a compass counts only through how it helps with that. Each sensor's log-likelihood is
summed over blocks of messages, of which every fourth is held out, and whose scatter gives a
standard error.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Flags, Floats, Ints, Vector
from tracker.config import Config
from tracker.engine.runs import Run
from tracker.errors import TrackerError
from tracker.estimators.kalman.state import KalmanFilter
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role
from tracker.offline.learning.changes import Changes, changed
from tracker.offline.learning.profiles import profile_of
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.thinning import places_target
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans, load

BLOCKS = 48
HELD_OUT = np.arange(BLOCKS) % 4 == 2
WILDEST = 40.0
"""The most that a reading costs beyond the usual, so that a few absurd ones do not rule the fit."""
SETTLED = 100.0
"""Errors of a fix. A vehicle that has gone so far knows its heading to half a degree."""


class Prediction(NamedTuple):
    """Log-likelihoods by sensor, each with an entry for each block."""

    blocks: dict[str, Floats]
    readings: int

    @property
    def learned(self) -> float:
        return float(sum(blocks[~HELD_OUT].sum() for blocks in self.blocks.values()))

    def gain_over(self, other: "Prediction") -> Floats:
        """By block, on the sensors that both predict."""
        common = sorted(self.blocks.keys() & other.blocks.keys())
        return sum((self.blocks[name] - other.blocks[name] for name in common), np.zeros(BLOCKS))


class Likelihood:
    """A `Loss`, which counts its trials and their work."""

    pull = 0.5
    batches = False

    def __init__(self, sample: Sample) -> None:
        self.sample, self.trials, self.work = sample, 0, 0.0
        self._known: dict[str, Prediction] = {}

    def __call__(self, config: Config, trials: Sequence[Changes]) -> Iterator[float]:
        for changes in trials:
            try:
                yield -self.predict(changed(config, changes) if changes else config).learned
            except TrackerError:
                yield math.inf

    def predict(self, config: Config) -> Prediction:
        if (key := config.fingerprint) not in self._known:
            self.trials, self.work = self.trials + 1, self.work + self.sample.cost(config)
            self._known[key] = self._predict(config)
        return self._known[key]

    def _predict(self, config: Config) -> Prediction:
        runs, many = self.sample.runs(config), self.sample.has_many(config)
        config = self._for_means(config)
        gains = np.concatenate([self._log_likelihoods(config, run) for run in runs])
        heads, blocks, readings = np.concatenate([run.used for run in runs]), {}, 0
        settled = np.concatenate([self._settled(run, config.metre) for run in runs])
        placed = any(places_target(sensor) for _, sensor in runs[0].sensors)
        for rank, (name, sensor) in enumerate(runs[0].sensors):
            counts = places_target(sensor) if placed else Role.STEER not in sensor.roles
            if counts and (chosen := settled & (heads["sensor"] == rank)).any():
                rows, counted = heads["rows"][chosen], gains[chosen]
                if Role.INITIATE in sensor.roles and not many:
                    least = np.median(counted) - WILDEST * np.maximum(rows, 1)
                    counted = np.maximum(counted, least) + _log_chance_of(rows)
                block = np.arange(len(rows)) * BLOCKS // len(rows)
                blocks[name] = np.bincount(block, counted, BLOCKS).astype(float)
                readings += len(rows) if Role.MATCH in sensor.roles else int(rows.sum())
        return Prediction(blocks, readings)

    def _settled(self, run: Run, metre: float) -> Flags:
        """Of each message, whether it counts. Fixes that share an error do not while a vehicle sets
        off: a filter that doubts them takes longer to find the heading, and would lose by that."""
        counts, steered = (
            np.ones(len(run), bool),
            any(Role.STEER in s.roles for _, s in run.sensors),
        )
        for rank, (_, sensor) in enumerate(run.sensors) if steered else ():
            fixes = np.flatnonzero((run.used["sensor"] == rank) & (run.used["rows"] > 0))
            if len(fixes) and (error := profile_of(sensor).shared_error.get("x", 0.0) * metre):
                heard = self.sample.measurements(run)
                places = np.array([heard[k].values[:2, 0] for k in fixes])
                gone = np.maximum.accumulate(np.hypot(*(places - places[0]).T))
                counts[fixes] = (gone < error / 3) | (gone > min(SETTLED * error, gone[-1] / 4))
        return counts

    def _for_means(self, config: Config) -> Config:
        """The mean of several readings has less noise than each."""
        changes = {
            f"sensors.{name}.noise.{column}": noise / math.sqrt(count)
            for name, count in self.sample.averaged.items()
            if count > 1 and isinstance(sensor := config.sensors.get(name), Observer)
            for column, noise in sensor.noise.items()
        }
        return config.changed(changes)

    def _log_likelihoods(self, config: Config, run: Run) -> Floats:
        """Of each message."""
        tracker = self.sample.tracker
        targets, named = config.targets(tracker), run.used["naming"] > 0
        steered = any(Role.STEER in sensor.roles for _, sensor in run.sensors)
        job = _Job(scans=run, scan=run.roomy_scan(), totals=np.zeros(len(run)))
        compiled = config.trackers[tracker].estimator == "kalman" and not steered
        if compiled and (named == named[0]).all():
            while job.done < len(run):  # Python builds the filter, and makes room in it
                targets.step(run[job.done])
                job.totals[job.done], job.done = targets.log_likelihood, job.done + 1
                _step_on(job, targets.compiled(bool(named[0])))  # type: ignore[arg-type]
        else:
            for k, measurement in enumerate(self.sample.measurements(run)):
                targets.step(measurement)
                job.totals[k] = targets.log_likelihood
        return np.diff(job.totals, prepend=0.0)


class _Job(Bundle):
    scans: Scans
    scan: Scan
    done: int
    totals: Vector


@routine
def _step_on(job: _Job, kalman: KalmanFilter) -> None:
    for k in range(job.done, job.scans.count):
        load(job.scans, k, job.scan)
        if not kalman.fits(job.scan):
            return
        kalman.step(job.scan)
        job.totals[k], job.done = kalman.log_likelihood, k + 1


def _log_chance_of(rows: Ints) -> Floats:
    """A filter of many targets also predicts how many detections come, in no order. This gives a
    filter of one the best simple account of that, so that the two can be compared."""
    factorials = np.cumsum(np.log(np.maximum(np.arange(rows.max() + 1), 1)))
    return np.log(np.bincount(rows)[rows] / len(rows)) + factorials[rows]
