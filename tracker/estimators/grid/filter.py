"""The recursive Bayes filter: move, measure, normalise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import Estimator, Progress, Smoothed, State
from tracker.estimators.grid import smoother
from tracker.estimators.grid.beliefs import COLUMNS, FLOOR, reweigh, summarise
from tracker.estimators.grid.evidence import SURPRISE, Evidence
from tracker.estimators.grid.journey import Journey, certain
from tracker.estimators.grid.movement import Move, Movement
from tracker.estimators.grid.world import World
from tracker.messages import Estimate
from tracker.models.sensors.base import Measurement, Sensor
from tracker.models.sensors.odometry import ControlInput, Odometry

PICTURED = 64
"""The most cells along each of two axes that the view is sent."""


@dataclass(frozen=True)
class Shared:
    """What the filters of all of a tracker's targets have in common."""

    world: World
    movement: Movement
    evidence: Evidence
    sensors: Mapping[str, Sensor]
    lost_after: int
    publish_belief: bool


class GridFilter(Estimator):
    def __init__(self, shared: Shared, journey: Journey) -> None:
        self._shared, self.journey = shared, journey
        self.world, self.movement = shared.world, shared.movement
        self.belief = journey.prior()
        self.t = journey.since if math.isfinite(journey.since) else None
        self.status: str | None = None
        """None outside the journey's times."""
        self._sensor: str | None = None
        self._detection, self._doubt, self._ended = -1, 0, False
        self._log_likelihood = 0.0
        self._steering, self._heading = ControlInput(), journey.heading
        self._carried = [0.0, 0.0]
        """Parts of a cell by which the target has been carried, and the belief not yet."""
        self._counters = {"outliers": 0, "recoveries": 0, "unused": 0}

    def step(self, measurement: Measurement) -> None:
        if self.journey.since <= measurement.t <= self.journey.until:
            detection = self._detection
            self.predict(measurement.t, measurement.sensor)
            self.update(measurement)
            if not measurement.fresh:  # the row is of the message that arrived last
                self._detection = detection
        else:
            self._counters["unused"] += 1
            self.status = None

    def predict(self, t: float, sensor: str | None = None) -> Move | None:
        """Move on to `t`, for a message from `sensor`. Returns the move, if there was one."""
        before, again = self.t, sensor is not None and sensor == self._sensor
        self.t, self._sensor, self._detection = t, sensor, -1
        if before is None or not (t > before or (again and not self.movement.timed)):
            return None
        move = t - before, *self._carry(before, t)
        for operator in self.movement.operators(move):
            self.belief = operator.forward(self.belief)
        return move

    def update(self, measurement: Measurement) -> bool:
        """Weigh the belief by a measurement. Returns False if it had to start again."""
        sensor = self._shared.sensors[measurement.sensor]
        if isinstance(sensor, Odometry):
            self._steering.hear(sensor, measurement)
            self.status = self.status or "coasting"
            return True
        self.status, rows = "coasting", measurement.values.shape[1]
        if (verdict := self._shared.evidence.judge(measurement)) is None:
            self._counters["unused"] += rows > 0
            return True
        if verdict.best == -math.inf:
            self._reject(verdict.ideal)
            return True
        belief, chance = reweigh(self.belief, verdict.cells, verdict.best)
        if followed := chance > math.exp(-SURPRISE):
            self._log_likelihood += verdict.best + math.log(chance)
        else:
            self._reject(verdict.best)
            self._doubt += 1
            if self._doubt < self._shared.lost_after or self.journey.end:
                return True
            self._counters["recoveries"] += 1
            verdict = self._shared.evidence.judge(measurement) or verdict  # `reweigh` used it up
            belief, _ = reweigh(self.world.uniform, verdict.cells, verdict.best)
        self.belief, self.status, self._detection, self._doubt = belief, "confirmed", rows - 1, 0
        return followed

    def arrive(self) -> bool:
        """Take in the journey's end. Returns False if the belief did not reach it."""
        assert self.journey.end
        chance = float(self.belief.flat[self.journey.end.cell])
        self._log_likelihood += math.log(max(chance, FLOOR))
        self.belief = certain(self.world, self.journey.end.cell)
        self.status, self._ended = "confirmed", True
        self._counters["outliers"] += chance <= FLOOR
        return chance > FLOOR

    @property
    def log_likelihood(self) -> float:  # type: ignore[override]
        """Of the measurements so far and of the journey's end, however far off that still is."""
        if self._ended or self.journey.end is None:
            return self._log_likelihood
        present = self.snapshot()
        self.predict(self.journey.until)
        self.arrive()
        whole = self._log_likelihood
        self.restore(present)
        return whole

    def estimate(self) -> Estimate:
        values = dict(zip(COLUMNS, summarise(self.world, self.belief), strict=True))
        row = {"status": self.status, **values, "detection": self._detection}
        if self.world.lonlat:
            row |= {"lon": math.remainder(values["x"], 360), "lat": values["y"]}
        estimate: Estimate = {key: [value] if self.status else [] for key, value in row.items()}
        if self._shared.publish_belief:
            estimate["belief"] = [self.belief.ravel().tolist()] if self.status else []
        return estimate

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        return smoother.smooth(self, measurements, times, progress)

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        # Not by `step`: the examples' times may be outside the journey's, or a map's.
        for operator in self.movement.operators((1e-3, 0, 0)):
            operator.forward(self.belief)
        reweigh(self.belief, np.zeros_like(self.belief), 0.0)
        self._shared.evidence.warm_up(examples)
        self.estimate()

    def snapshot(self) -> State:
        return {
            "t": self.t,
            "belief": self.belief,
            "log_likelihood": self._log_likelihood,
            "report": [self.status, self._sensor, self._detection, self._doubt, self._ended],
            "odometry": [self._steering.snapshot(), self._heading, list(self._carried)],
            "counters": self.counters(),
        }

    def restore(self, state: State) -> None:
        self.t, self.belief = state["t"], state["belief"]
        self._log_likelihood, self._counters = state["log_likelihood"], dict(state["counters"])
        self.status, self._sensor, self._detection, self._doubt, self._ended = state["report"]
        steering, self._heading, carried = state["odometry"]
        self._steering.restore(steering)
        self._carried = list(carried)

    def counters(self) -> dict[str, int]:
        return dict(self._counters)

    def picture(self) -> dict[str, Any]:
        values, (rows, columns) = self.belief, self.belief.shape
        most = PICTURED if rows > 1 else PICTURED**2
        for axis, count in enumerate(values.shape):
            if count > most:
                starts = np.arange(most) * count // most
                sizes = np.expand_dims(np.diff(starts, append=count), 1 - axis)
                values = np.add.reduceat(values, starts, axis) * (count / most / sizes)
        edges = {"y": list(self.world.y.edges)} if rows > 1 else {"cells": columns}
        return {"belief": {"x": list(self.world.x.edges), **edges, "values": values.tolist()}}

    def _reject(self, best: float) -> None:
        """Count an outlier. It costs what the least likely believed reading would."""
        self._counters["outliers"] += 1
        self._log_likelihood += best - SURPRISE

    def _carry(self, start: float, end: float) -> tuple[int, int]:
        """The whole columns and rows by which odometry and drift have carried the target.

        The rest waits for later steps: sharing it between two cells would blur the belief.
        """
        dt = end - start
        speed, turn_rate = self._steering.advance(start, end)
        half = turn_rate * dt / 2 if self.world.y.count > 1 else 0.0
        chord, bearing = speed * dt * (math.sin(half) / half if half else 1), self._heading + half
        self._heading = math.remainder(bearing + half, math.tau)
        dx, dy = self.movement.drift(dt)
        x = self._carried[0] + (dx + chord * math.cos(bearing)) / self.world.x.step
        y = self._carried[1] + (dy + chord * math.sin(bearing)) / self.world.y.step
        self._carried = [x - round(x), y - round(y)]
        return round(x), round(y)
