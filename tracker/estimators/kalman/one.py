"""The Kalman filter for one target, to which every detection belongs."""

import math
from collections.abc import Sequence
from heapq import merge

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import Context, Progress, Smoothed, State
from tracker.estimators.kalman.filter import KalmanFilter
from tracker.estimators.kalman.gaussians import NO_SIZE
from tracker.estimators.kalman.modes import new_belief
from tracker.estimators.kalman.pairs import Pairs
from tracker.estimators.kalman.settings import Association, Kalman
from tracker.estimators.kalman.tape import Tape
from tracker.messages import Estimate
from tracker.models.sensors.base import Measurement, Place
from tracker.models.sensors.binding import Binding
from tracker.models.sensors.odometry import ControlInput, Odometry

PATIENCE = 5
"""Outliers in a row after which it is the filter that is taken to be wrong."""
FORGOTTEN = 1e10
"""A position this much vaguer than the noise, in variance, is best started afresh."""

_CERTAIN = np.ones(1)
_NEW = np.array([-1])


class OneTarget(KalmanFilter):
    def __init__(self, settings: Kalman, context: Context, bindings: dict[str, Binding]) -> None:
        super().__init__(settings, context, bindings)
        self.pairs = Pairs(1, 0, 1)
        self.pairs.start[1] = self.pairs.weight[0] = 1
        given = settings.association if settings.association.method == "none" else None
        self._gate = (given or Association(method="none")).furthest
        self._steering = ControlInput()
        self._detection, self._coasting = -1, False
        self._outliers = self._streak = self._starts = 0

    def step(self, measurement: Measurement) -> None:
        if self.t is not None and measurement.t > self.t:
            self.belief.predict(
                measurement.t - self.t, self._steering.advance(self.t, measurement.t)
            )
        self._fuse(measurement)

    def estimate(self) -> Estimate:
        belief, rows = self.belief, self.belief.count
        (xx, xy), (_, yy) = belief.covariance[0, :2, :2].tolist()
        values = [*belief.mean[:, 0].tolist(), xx, xy, yy, *belief.probability[:, 0].tolist()]
        estimate: Estimate = {"status": ["coasting" if self._coasting else "confirmed"] * rows}
        estimate.update((c, [v] * rows) for c, v in zip(self.settings.columns, values, strict=True))
        estimate["detection"] = [self._detection] * rows
        if self.settings.covariance:
            estimate["covariance"] = belief.covariance[:rows].tolist()
        return estimate

    def counters(self) -> dict[str, int]:
        return {"outliers": self._outliers}

    def snapshot(self) -> State:
        return super().snapshot() | {
            "steering": self._steering.snapshot(),
            "latest": [self._detection, self._coasting],
            "counts": [self._outliers, self._streak, self._starts],
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._steering.restore(state["steering"])
        self._detection, self._coasting = state["latest"]
        self._outliers, self._streak, self._starts = state["counts"]

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        """Before the filter starts, the path is held at its first point; after the last
        measurement, it is predicted."""
        tape, belief = Tape(self.settings, tracks=1), self.belief
        track, detection = np.zeros(1, np.int64), np.full(1, -1)
        asked = [] if times is None else times.tolist()
        early, wanted, first, before = list[float](), False, None, None
        for index, event in enumerate(merge(measurements, asked, key=_time)):
            t = _time(event)
            if self.t is not None and t > self.t:
                control = self._steering.advance(self.t, t)
                if belief.count:
                    first = self.t if first is None else first
                    shown = wanted or (bool(early) and self.t == first)
                    before = belief.snapshot()
                    tape.predict(belief, t - self.t, control, self.t, track, detection, shown)
                elif wanted:
                    early.append(self.t)
                wanted, detection[0] = False, -1
            if isinstance(event, Measurement):
                starts = self._starts
                self._fuse(event)
                if before and self._starts > starts:
                    abandoned = new_belief(self.settings)
                    abandoned.restore(before)
                    tape.cut(abandoned)
                detection[0] = max(detection[0], self._detection)
            self.t, wanted = t, wanted or times is None or not isinstance(event, Measurement)
            if index % 1024 == 0:
                progress(index / (len(measurements) + len(asked)))
        if belief.count and self.t is not None:
            first = self.t if first is None else first
            shown = wanted or (bool(early) and self.t == first)
            tape.finish(belief, np.ones(1, bool), self.t, track, detection, shown)
        rows = tape.rewind()
        del rows["id"]
        if early and len(rows["t"]):
            skip = int(times is not None and first not in asked)
            index_of = np.r_[np.zeros(len(early), int), np.arange(skip, len(rows["t"]))]
            rows = {name: column[index_of] for name, column in rows.items()}
            rows["t"][: len(early)], rows["detection"][: len(early)] = early, -1
        return Smoothed(rows)

    def _fuse(self, measurement: Measurement) -> None:
        self.t, used = measurement.t, -1
        if not self.belief.count and self.settings.start:
            self._start_at(self.belief.prior[0, 0], self.belief.prior[0, 1], spread=1.0)
        if binding := self.bindings.get(measurement.sensor):
            for row, pose in binding.sensor.looks(measurement):
                used = row if self._correct(binding, measurement, row, pose) else used
            self._coasting = used < 0
        elif isinstance(sensor := self.context.sensors[measurement.sensor], Odometry):
            self._steering.hear(sensor, measurement)
        if measurement.fresh:
            self._detection = used

    def _correct(self, binding: Binding, measurement: Measurement, row: int, pose: Place) -> bool:
        belief, pairs, sensor = self.belief, self.pairs, binding.sensor
        lost = self._streak >= PATIENCE
        if sensor.locates:
            vague = belief.covariance[0, 0, 0] > FORGOTTEN * sensor.noise[sensor.measured[0]] ** 2
            if not belief.count or lost or vague:
                place = np.zeros((measurement.values.shape[1], 5))
                sensor.locate(measurement, place)
                belief.renew(_NEW - row, 1, place, measurement.values, self.size_in(measurement))
                self._streak, self._starts = 0, self._starts + 1
                return True
        elif not belief.count:
            if any(other.sensor.locates for other in self.bindings.values()):
                return False
            self._guess(binding, measurement, row, pose)
        expected = belief.expect(binding, measurement, pose)
        pairs.detection[0] = pairs.best[0] = row
        expected.rate(1, pairs)
        excess = float(pairs.distance[0]) - self._gate**2
        # An outlier costs what a reading at the gate would, so that one cannot rule the sum.
        capped = max(excess, 0) / 2 if not binding.tails else 0
        self.log_likelihood += float(pairs.log_density[0]) + capped
        self._streak = 0 if excess <= 0 else self._streak + 1
        if not (excess <= 0 or (lost and math.isfinite(excess))):
            self._outliers += 1
            return False
        self._tally(measurement.sensor, expected, _CERTAIN)
        belief.correct(expected, pairs)
        return True

    def _guess(self, binding: Binding, measurement: Measurement, row: int, pose: Place) -> None:
        """Start where no detection gives a position: amid the sensors, or out along a lone one's
        line of sight."""
        others = [b.sensor.pose for b in self.bindings.values() if b is not binding]
        places = np.array([pose[:2], *((other.x, other.y) for other in others)])
        x, y = places.mean(axis=0)
        spread = math.hypot(*places.std(axis=0))
        if spread == 0:
            sensor, spread = binding.sensor, max(10.0, math.sqrt(self.belief.prior[1, 0]))
            angles = [sensor.measured.index(column) for column in sensor.angles]
            direction = pose[2] + (measurement.values[angles[0], row] if angles else 0.0)
            x, y = x + spread * math.cos(direction), y + spread * math.sin(direction)
        self._start_at(x, y, spread)

    def _start_at(self, x: float, y: float, spread: float) -> None:
        place = np.array([[x, y, spread**2, 0.0, spread**2]])
        self.belief.renew(_NEW, 1, place, place, NO_SIZE)
        self._starts += 1


def _time(event: Measurement | float) -> float:
    return event.t if isinstance(event, Measurement) else event
