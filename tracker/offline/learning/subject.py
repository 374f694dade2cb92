"""A config beside the sample that it is learned from, and the bounds of its settings there."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.config.unused import unused_keys
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import in_unit
from tracker.models.sensing.sensor import Role
from tracker.offline.learning.changes import Changes, covers
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.thinning import places_target

SHORTEST_MEMORY = 10
"""In periods."""
WHITE = 0.25
"""The least noise, as a share of an error that wanders. A sensor that smooths its readings seems to
have none, and a filter would then take each of its ripples for movement."""
ODD_ANCHOR = 4.0
"""How many times noisier than the rest an anchor must be, to be done without."""


class Proposal(NamedTuple):
    name: str
    changes: Changes
    refit: tuple[str, ...] = ()
    """The keys that are fitted with it, beside those that it changes."""
    then: Changes | None = None
    """What is set for good if it is kept."""

    def spares(self, keep: Sequence[str]) -> bool:
        """Whether it leaves these keys alone."""
        return not any(covers(a, b) or covers(b, a) for a in keep for b in self.changes)


class Subject(NamedTuple):
    config: Config
    sample: Sample

    @property
    def key(self) -> str:
        return f"trackers.{self.sample.tracker}"

    @property
    def settings(self) -> Any:
        return self.config.trackers[self.sample.tracker]

    @property
    def many(self) -> bool:
        return self.sample.has_many(self.config)

    @property
    def owns_readings(self) -> bool:
        """Whether it is a Kalman filter that knows whose each reading is."""
        return self.settings.estimator == "kalman" and not self.many

    @property
    def naming_sensors(self) -> list[str]:
        """Those whose messages name their targets."""
        runs = self.sample.runs(self.config)
        ranks = {k for run in runs for k in run.used["sensor"][run.used["naming"] > 0].tolist()}
        return [name for name, rank in runs[0].ranks.items() if rank in ranks]

    @property
    def joined_sensors(self) -> list[str]:
        return self.naming_sensors if self.settings.joins_names else []

    @property
    def is_steered(self) -> bool:
        sensors = self.config.context(self.sample.tracker).sensors
        return any(Role.STEER in sensor.roles for sensor in sensors.values())

    @property
    def family(self) -> tuple[bool, bool]:
        """What decides the structures that may suit it."""
        return self.many, all(map(places_target, self.config.sensors.values()))

    @property
    def motion_noise(self) -> tuple[str, str]:
        return f"{self.key}.motion.noise", f"{self.key}.modes.*.noise"

    def sensors(self, kind: type) -> Iterator[tuple[str, str, Any]]:
        """The name, key and settings of each of this kind that has been heard."""
        runs = self.sample.runs(self.config)
        for name, sensor in self.config.context(self.sample.tracker).sensors.items():
            rows = (run.used["rows"][run.used["sensor"] == run.ranks[name]] for run in runs)
            if isinstance(sensor, kind) and any(counts.any() for counts in rows):
                yield name, f"sensors.{name}", sensor

    def readings(self, sensor: str) -> Floats:
        """All of its values, (columns, detections)."""
        empty = np.zeros((len(self.config.sensors[sensor].columns), 0))
        return np.hstack([empty, *(m.values for m in self.sample.heard(self.config, sensor))])

    @property
    def ignored(self) -> set[str]:
        """The noises of columns that its motion cannot predict, and so pays nothing for."""
        sensors = self.config.context(self.sample.tracker).sensors
        keys = [f"sensors.{name}.noise.{c}" for name in sensors for c in sensors[name].columns]
        return {*unused_keys(self.config, keys=keys)}

    @property
    def period(self) -> float:
        """The usual time between a target's readings."""
        return min(self.sample.periods.values())

    def least_noise(self, name: str, column: str) -> float:
        """By the sensor's kind, its rounding, its vibration and any error that wanders."""
        sensor = self.config.sensors[name]
        errors = (state.error for state in sensor.calibrations(name) if state.column == column)
        return max(
            in_unit(column, sensor.profile.least_noise.get(column, 0.0), self.config.metre),
            self.sample.scales[name].resolution.get(column, 0.0) / math.sqrt(12),
            self.sample.scatter.get(name, {}).get(column, 0.0),
            WHITE * min((error.spread for error in errors if error.memory), default=0.0),
        )

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """By key: what no fit may pass, since physics forbids it or likelihood there misleads."""
        slowest, metre = max(self.sample.periods.values()), self.config.metre
        limits = {
            # A velocity that fades within a few readings is noise by another name.
            "trackers.*.memory": (SHORTEST_MEMORY * self.period, math.inf),
            # Errors that persist are easy to predict, and no smaller than their sensor says.
            "sensors.*.sent_noise.factor": (1.0, math.inf),
            # Likelihood loses little by a new id, or by a track that lingers.
            "trackers.*.life.coast": (10 * slowest, max(10 * slowest, 30 * self.period)),
            "trackers.*.life.occlusion": (0.0, 1.0),
        }
        for name, key, sensor in self.sensors(Observer):
            profile = sensor.profile
            for column in sensor.noise:
                limits[f"{key}.noise.{column}"] = self.least_noise(name, column), math.inf
            if not self.is_steered:  # nothing would tell an error that lasts longer from movement
                limits[f"{key}.learn.anchor_bias.memory"] = 0.0, SHORTEST_MEMORY * self.period
            limits[f"{key}.anchor_noise"] = ODD_ANCHOR * min(sensor.noise.values()), math.inf
            for setting, spans in profile.spans.items():
                unit = in_unit(setting, 1.0, metre)
                span = min(
                    spans, key=lambda s: abs(math.log(s.usual * unit / getattr(sensor, setting)))
                )
                limits[f"{key}.{setting}"] = span.lowest * unit, span.highest * unit
        return limits
