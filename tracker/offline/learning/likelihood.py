"""The loss with no truth: how well a config predicts each reading of place, given all before it.

A gyro or a compass counts only through how it helps with that. Each sensor's log-likelihood is
summed over blocks of messages, of which every fourth is held out, and whose scatter gives a
standard error.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Flags, Floats, Ints
from tracker.config import Config
from tracker.engine.runs import Run
from tracker.errors import TrackerError
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor
from tracker.offline.learning.changes import Changes, changed
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.thinning import places_target

BLOCKS = 48
HELD_OUT = np.arange(BLOCKS) % 4 == 2
WILDEST = 40.0
"""The most that a reading costs beyond the usual, so that a few absurd ones do not rule the fit."""
SETTLED = 100.0
"""Errors of a fix. A vehicle that has gone so far knows its heading to half a degree."""


class Foresight(NamedTuple):
    """Log-likelihoods by sensor, each with an entry for each block."""

    blocks: dict[str, Floats]
    readings: int

    @property
    def learned(self) -> float:
        return float(sum(blocks[~HELD_OUT].sum() for blocks in self.blocks.values()))

    def gain_over(self, other: "Foresight") -> Floats:
        """By block, on the sensors that both predict."""
        common = sorted(self.blocks.keys() & other.blocks.keys())
        return sum((self.blocks[name] - other.blocks[name] for name in common), np.zeros(BLOCKS))


class LikelihoodLoss:
    """A `Loss`, which counts its trials and their work."""

    pull = 0.5
    batches = False

    def __init__(self, sample: Sample) -> None:
        self.sample, self.trials, self.work = sample, 0, 0.0
        self._known: dict[str, Foresight] = {}

    def __call__(self, config: Config, trials: Sequence[Changes]) -> Iterator[float]:
        for changes in trials:
            try:
                yield -self.predict(changed(config, changes) if changes else config).learned
            except TrackerError:
                yield math.inf

    def predict(self, config: Config) -> Foresight:
        if (key := config.fingerprint) not in self._known:
            self.trials, self.work = self.trials + 1, self.work + self.sample.cost(config)
            self._known[key] = self._predict(config)
        return self._known[key]

    def _predict(self, config: Config) -> Foresight:
        runs, many = self.sample.runs(config), self.sample.has_many(config)
        heads = np.concatenate([run.used for run in runs])
        sensors = sorted(config.context(self.sample.tracker).sensors.items())
        settled = np.concatenate(
            [self._settled(run, [*dict(sensors).values()], config.metre) for run in runs]
        )
        placed = any(places_target(sensor) for _, sensor in sensors)
        counted, part = dict[str, Ints](), np.full(len(heads), -1)
        for rank, (name, sensor) in enumerate(sensors):
            counts = places_target(sensor) if placed else Role.STEER not in sensor.roles
            if counts and len(chosen := np.flatnonzero(settled & (heads["sensor"] == rank))):
                counted[name], singly = chosen, Role.INITIATE in sensor.roles and not many
                part[chosen] = (chosen if singly else _blocks(chosen)) * len(sensors) + rank
        steers = np.array([Role.STEER in sensor.roles for _, sensor in sensors])[heads["sensor"]]
        gains = self._log_likelihoods(self._for_means(config), runs, part, steers)
        blocks, readings = {}, 0
        for name, chosen in counted.items():
            roles, rows, parts = config.sensors[name].roles, heads["rows"][chosen], gains[chosen]
            if Role.INITIATE in roles and not many:
                least = np.median(parts) - WILDEST * np.maximum(rows, 1)
                parts = np.maximum(parts, least) + _log_chance_of(rows)
            blocks[name] = np.bincount(_blocks(chosen), parts, BLOCKS).astype(float)
            readings += len(rows) if Role.MATCH in roles else int(rows.sum())
        return Foresight(blocks, readings)

    def _settled(self, run: Run, sensors: list[Sensor], metre: float) -> Flags:
        """Of each message, whether it counts. Fixes that share an error do not while a vehicle sets
        off: a filter that doubts them takes longer to find the heading, and would lose by that."""
        counts, steered = (
            np.ones(len(run), bool),
            any(Role.STEER in s.roles for s in sensors),
        )
        for rank, sensor in enumerate(sensors) if steered else ():
            fixes = np.flatnonzero((run.used["sensor"] == rank) & (run.used["rows"] > 0))
            if len(fixes) and (error := sensor.profile.shared_error.get("x", 0.0) * metre):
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

    def _log_likelihoods(
        self, config: Config, runs: list[Run], part: Ints, steers: Flags
    ) -> Floats:
        """By message. All that a stretch of one part gains is put down to its last message."""
        gains, begin = np.zeros(len(part)), 0
        for run in runs:
            targets, done, totals = config.targets(self.sample.tracker), 0, [0.0]
            read = np.flatnonzero(~steers[begin : begin + len(run)])
            lasts = read[np.diff(part[begin + read], append=-2) != 0]
            for end in (lasts + 1).tolist():
                targets.run(run, done, end)
                totals.append(targets.log_likelihood)
                done = end
            gains[begin + lasts], begin = np.diff(totals), begin + len(run)
        return gains


def _blocks(messages: Ints) -> Ints:
    return np.arange(len(messages)) * BLOCKS // len(messages)


def _log_chance_of(rows: Ints) -> Floats:
    """A filter of many targets also predicts how many detections come, in no order. This gives a
    filter of one the best simple account of that, so that the two can be compared."""
    factorials = np.cumsum(np.log(np.maximum(np.arange(rows.max() + 1), 1)))
    return np.log(np.bincount(rows)[rows] / len(rows)) + factorials[rows]
