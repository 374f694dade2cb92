"""The recursive Bayes filter on a grid, or histogram filter: move, measure, normalise.

    predicted[j] = Σᵢ belief[i]·T[i, j]
    belief[j] ∝ predicted[j]·p(reading | cell j)

See Thrun, Burgard and Fox, Probabilistic Robotics, 2005, section 4.1.

Readings that fit only far from the belief build a rival belief, which takes over if they go on.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.estimators.base import Estimator, Progress, Smoothed, State
from tracker.estimators.grid.beliefs import COLUMNS, FLOOR, reweigh, summarise
from tracker.estimators.grid.endpoints import Endpoints, certain
from tracker.estimators.grid.likelihood import LOG_GATE, GridLikelihood
from tracker.estimators.grid.transition.operators import Move, Transition
from tracker.estimators.grid.world import World
from tracker.estimators.placement import Placement
from tracker.messages import Estimate
from tracker.models.sensing.sensor import Role, Sensor
from tracker.models.sensors.odometry import ControlInput
from tracker.readings.measurement import Measurement

PICTURED = 64
"""The most cells along each of two axes that the view is sent."""


class Outcome(Flag):
    """What became of a measurement. None of these, if it changed no belief."""

    BELIEVED = auto()
    DOUBTED = auto()
    """It went to the rival."""
    NEW_RIVAL = auto()
    """The rival began with it."""
    TAKEN_OVER = auto()
    """The rival then replaced the belief."""


@dataclass(frozen=True)
class GridSetup:
    """What the filters of all of a tracker's targets have in common."""

    world: World
    transition: Transition
    likelihood: GridLikelihood
    sensors: Mapping[str, Sensor]
    lost_after: int
    publish_belief: bool
    smooth: Callable[["GridFilter", Sequence[Measurement], Floats | None, Progress], Smoothed]


class GridFilter(Estimator):
    def __init__(self, setup: GridSetup, endpoints: Endpoints) -> None:
        self._setup, self.endpoints = setup, endpoints
        self.world, self.transition = setup.world, setup.transition
        self.lost_after = setup.lost_after
        self.belief = endpoints.prior()
        self._rival: Floats | None = None
        self.t = endpoints.since if math.isfinite(endpoints.since) else None
        self.status: str | None = None
        """None outside the times of `start` and `end`."""
        self._sensor: str | None = None
        self._detection, self._doubt, self._ended = -1, 0, False
        self._log_likelihood = 0.0
        self._control, self._heading = ControlInput(), endpoints.heading
        self._carried = [0.0, 0.0]
        """Parts of a cell by which the target has been carried, and the belief not yet."""
        self._counters = {"outliers": 0, "recoveries": 0, "unused": 0}

    def step(self, measurement: Measurement) -> None:
        if self.endpoints.since <= measurement.t <= self.endpoints.until:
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
        if before is None or not (t > before or (again and not self.transition.timed)):
            return None
        move = t - before, *self._carry(before, t), self._control.drift[0]
        for operator in self.transition.operators(move):
            self.belief = operator.forward(self.belief)
            if self._rival is not None:
                self._rival = operator.forward(self._rival)
        return move

    def update(self, measurement: Measurement, *, insist: bool = False) -> Outcome:
        """Weigh the belief by a measurement. With `insist`, one that is doubted takes over."""
        sensor = self._setup.sensors[measurement.sensor]
        if Role.STEER in sensor.roles:
            self._control.hear(sensor, measurement)
            self.status = self.status or "coasting"
            return Outcome(0)
        self.status, rows = "coasting", measurement.values.shape[1]
        if (logs := self._setup.likelihood.evaluate(measurement)) is None:
            self._counters["unused"] += rows > 0
            return Outcome(0)
        if logs.best == -math.inf:
            self._reject(logs.ideal)
            return Outcome(0)
        belief, chance = reweigh(self.belief, logs.cells, logs.best)
        if chance > math.exp(-LOG_GATE):
            self._log_likelihood += logs.best + math.log(chance)
            outcome = Outcome.BELIEVED
        else:
            self._reject(logs.best)
            self._doubt += 1
            if self.endpoints.end:
                return Outcome(0)
            belief, outcome = self._challenge(measurement)
            if self._doubt < self.lost_after and not insist:
                self._rival = belief
                return outcome
            self._counters["recoveries"] += 1
            outcome |= Outcome.TAKEN_OVER
        self.belief, self._rival, self._doubt = belief, None, 0
        self.status, self._detection = "confirmed", rows - 1
        return outcome

    def arrive(self) -> bool:
        """Take in the known end. Returns False if the belief did not reach it."""
        assert self.endpoints.end
        chance = float(self.belief.flat[self.endpoints.end.cell])
        self._log_likelihood += math.log(max(chance, FLOOR))
        self.belief = certain(self.world, self.endpoints.end.cell)
        self.status, self._ended = "confirmed", True
        self._counters["outliers"] += chance <= FLOOR
        return chance > FLOOR

    @property
    def log_likelihood(self) -> float:  # type: ignore[override]
        """Of the measurements so far and of the known end, however far off that still is."""
        if self._ended or self.endpoints.end is None:
            return self._log_likelihood
        present = self.snapshot()
        self.predict(self.endpoints.until)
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
        if self._setup.publish_belief:
            estimate["belief"] = [self.belief.ravel().tolist()] if self.status else []
        return estimate

    def forecast(self, t: float, whole: bool) -> Estimate:
        present = self.snapshot()
        if self.transition.timed:  # or else it moves by messages, and not by time
            self.predict(t)
        self._detection = -1
        found = self.estimate()
        self.restore(present)
        return found

    def place(self, placement: Placement) -> None:
        world, states, spreads = self.world, placement.states, placement.spreads
        placement.check(("x", "y", "heading") if world.y.count > 1 else ("x", "heading"), False)
        cell = world.cell_at(states["x"], states.get("y", world.centre(0)[1]))
        if cell is None or not world.open.flat[cell]:
            raise Refusal("out_of_range", "that place is not in an open cell of the grid")
        rows, columns = np.indices(world.open.shape)
        squared = np.zeros(world.open.shape)
        for axis, index, own in zip(
            "yx", (rows, columns), divmod(cell, world.x.count), strict=True
        ):
            if axis in spreads:
                squared += ((index - own) * getattr(world, axis).step / spreads[axis]) ** 2
            else:
                squared[index != own] = math.inf
        belief = np.exp(-squared / 2) * world.open
        self.belief, self._rival, self._doubt = belief / belief.sum(), None, 0
        self.status, self._heading = "confirmed", states.get("heading", self._heading)

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        return self._setup.smooth(self, measurements, times, progress)

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        # Not by `step`: the examples' times may be outside those of the endpoints, or a map's.
        for operator in self.transition.operators((1e-3, 0, 0, 0.0)):
            operator.forward(self.belief)
        reweigh(self.belief, np.zeros_like(self.belief), 0.0)
        self._setup.likelihood.warm_up(examples)
        self.estimate()

    def snapshot(self) -> State:
        return {
            "t": self.t,
            "belief": self.belief,
            "rival": self._rival,
            "log_likelihood": self._log_likelihood,
            "report": [self.status, self._sensor, self._detection, self._doubt, self._ended],
            "odometry": [self._control.snapshot(), self._heading, list(self._carried)],
            "counters": self.counters(),
        }

    def restore(self, state: State) -> None:
        self.t, self.belief, self._rival = state["t"], state["belief"], state.get("rival")
        self._log_likelihood, self._counters = state["log_likelihood"], dict(state["counters"])
        self.status, self._sensor, self._detection, self._doubt, self._ended = state["report"]
        control, self._heading, carried = state["odometry"]
        self._control.restore(control)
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

    def _challenge(self, measurement: Measurement) -> tuple[Floats, Outcome]:
        """The rival after a doubted measurement: a new one, if it doubts that too."""

        def weighed(prior: Floats) -> tuple[Floats, float]:
            logs = self._setup.likelihood.evaluate(measurement)  # anew, as `reweigh` uses them up
            assert logs
            return reweigh(prior, logs.cells, logs.best)

        if self._rival is not None:
            rival, chance = weighed(self._rival)
            if chance > math.exp(-LOG_GATE):
                return rival, Outcome.DOUBTED
        return weighed(self.world.uniform)[0], Outcome.DOUBTED | Outcome.NEW_RIVAL

    def _reject(self, best: float) -> None:
        """Count an outlier. It costs what the least likely believed reading would."""
        self._counters["outliers"] += 1
        self._log_likelihood += best - LOG_GATE

    def _carry(self, start: float, end: float) -> tuple[int, int]:
        """The whole columns and rows by which odometry and drift have carried the target.

        The rest waits for later steps: sharing it between two cells would blur the belief.
        """
        dt = end - start
        speed, turn_rate = self._control.advance(start, end)
        half = turn_rate * dt / 2 if self.world.y.count > 1 else 0.0
        chord, bearing = speed * dt * (math.sin(half) / half if half else 1), self._heading + half
        self._heading = math.remainder(bearing + half, math.tau)
        dx, dy = self.transition.drift(dt)
        x = self._carried[0] + (dx + chord * math.cos(bearing)) / self.world.x.step
        y = self._carried[1] + (dy + chord * math.sin(bearing)) / self.world.y.step
        self._carried = [x - round(x), y - round(y)]
        return round(x), round(y)
