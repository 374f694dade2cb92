"""A grid's filter for one target: how it is built, and all that is not its usual `step`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.estimators.base import Progress, Smoothed, State
from tracker.estimators.filter import KALMAN_EFFORT
from tracker.estimators.grid import step
from tracker.estimators.grid.beliefs import COLUMNS, FLOOR, GridWorkspace, Sheet
from tracker.estimators.grid.endpoints import Endpoints, certain
from tracker.estimators.grid.likelihood import likelihood_of
from tracker.estimators.grid.step import SILENT, GridModel, GridState, Odometer
from tracker.estimators.grid.transition.operator import Move, Operator
from tracker.estimators.grid.world import World
from tracker.estimators.placement import Placement
from tracker.estimators.report import CONFIRMED, STATUSES, Report
from tracker.messages import Estimate
from tracker.models.sensing import steering
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Loader

PICTURED = 64
"""The most cells along each of two axes that the view is sent."""
COUNTERS = ("outliers", "recoveries", "unused")

Smoother = Callable[["GridFilter", Sequence[Measurement], Floats | None, Progress], Smoothed]


class GridSetup(GridModel):
    def __init__(
        self, world: World, transition: Operator, sensors: Mapping[str, Sensor], smooth: Smoother
    ) -> None:
        super().__init__(work=GridWorkspace(world), transition=transition, lonlat=world.lonlat)
        self.world, self.sensors, self.loader, self.smooth = world, sensors, Loader(sensors), smooth
        logs, ranked = self.work.logs.values.ravel(), sorted(sensors.items())
        self.likelihoods = tuple(likelihood_of(*pair, world, logs) for pair in ranked)
        self.steers = np.array([Role.STEER in sensor.roles for _, sensor in ranked])
        self.steered = bool(self.steers.any())
        self.defer(between_cells=step.between_cells)
        self.unsteered = Odometer(sensors)


class GridFilter(GridState):
    def __init__(self, setup: GridSetup, endpoints: Endpoints) -> None:
        super().__init__(model=setup, step=step.step, describe=step.describe)
        self._setup, self.endpoints, self.world, self._ended = setup, endpoints, setup.world, False
        self.belief = Sheet(values=endpoints.prior().copy())
        self.rival = Sheet(values=np.zeros(self.world.open.shape))
        self.assign(since=endpoints.since, until=endpoints.until, heading=endpoints.heading)
        self.t = self.since if math.isfinite(self.since) else math.nan
        self.assign(status=SILENT, sensor=-1, detection=-1, odometer=setup.unsteered)
        if setup.transition.timed:
            self.assign(carry=step.carry, commutes=True)
        if setup.steered:
            self.odometer = Odometer(setup.sensors)
            self.odometer.assign(hear=steering.hear, advance=steering.advance)
        cells = self.world.open.size  # a checkpoint copies them all, so they are kept far apart
        self.effort = max(min(KALMAN_EFFORT + cells // 16, 240), cells // 4000)

    def new_report(self) -> Report:
        after: dict[str, tuple[int, ...]] = {"lon": (), "lat": ()} if self.world.lonlat else {}
        if self.model.publishes_belief:
            after["belief"] = (self.world.open.size,)
        return Report(COLUMNS, after, whole=["cell"])

    def predict(self, t: float, sensor: str | None = None) -> Move | None:
        """Move the belief on to `t`, for a message from `sensor`. Returns any move that it made."""
        before = self.t
        if not step.predict(self, t, self._setup.loader.ranks.get(sensor or "", -1)):
            return None
        self.belief.values[:] = self.model.work.predicted.values
        return t - before, self.columns, self.rows, self.odometer.position_drift

    def update(self, measurement: Measurement, *, insist: bool = False) -> int:
        """This follows `predict` at once."""
        return step.update(self, self._setup.loader.load(measurement), insist)

    def arrive(self) -> bool:
        """Take in the known end. Returns False if the belief did not reach it."""
        assert self.endpoints.end
        chance = float(self.belief.values.flat[self.endpoints.end.cell])
        self.evidence += math.log(max(chance, FLOOR))
        self.belief.values[:] = certain(self.world, self.endpoints.end.cell)
        self.status, self._ended = CONFIRMED, True
        self.outliers += chance <= FLOOR
        return chance > FLOOR

    @property
    def log_likelihood(self) -> float:
        """Of the measurements so far and of the known end, however far off that still is."""
        if self._ended or self.endpoints.end is None:
            return self.evidence
        present = self.snapshot()
        self.predict(self.until)
        self.arrive()
        whole = self.evidence
        self.restore(present)
        return whole

    def forecast(self, t: float, whole: bool) -> Estimate:
        present = self.snapshot()
        try:
            if self.model.transition.timed:  # or else it moves by messages, and not by time
                self.predict(t)
            self.detection = -1
            return self.estimate()
        finally:
            self.restore(present)

    def place(self, placement: Placement) -> None:
        world, states, spreads = self.world, placement.states, placement.spreads
        placement.check(("x", "y", "heading") if world.y.count > 1 else ("x", "heading"), False)
        cell = world.cell_at(states["x"], states.get("y", world.centre(0)[1]))
        if cell is None or not world.open.flat[cell]:
            raise Refusal("out_of_range", "that place is not in an open cell of the grid")
        rows, columns = np.indices(world.open.shape)
        squared = np.zeros(world.open.shape)
        for axis, index, middle in zip(
            "yx", (rows, columns), divmod(cell, world.x.count), strict=True
        ):
            if axis in spreads:
                squared += ((index - middle) * getattr(world, axis).step / spreads[axis]) ** 2
            else:
                squared[index != middle] = math.inf
        belief = np.exp(-squared / 2) * world.open
        self.belief.values[:], self.rivalled, self.doubt = belief / belief.sum(), False, 0
        self.status, self.heading = CONFIRMED, states.get("heading", self.heading)

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        return self._setup.smooth(self, measurements, times, progress)

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        for scan in map(self._setup.loader.load, examples):
            if not self.model.steers[scan.sensor]:
                self.model.likelihoods[scan.sensor].weigh(scan)

    def snapshot(self) -> State:
        status = None if self.status == SILENT else STATUSES[self.status]
        sensor = None if self.sensor < 0 else self._setup.loader.sensors[self.sensor][0]
        return {
            "t": None if math.isnan(self.t) else self.t,
            "belief": self.belief.values.copy(),
            "rival": self.rival.values.copy() if self.rivalled else None,
            "log_likelihood": self.evidence,
            "report": [status, sensor, self.detection, self.doubt, self._ended],
            "odometry": [self.odometer.snapshot(), self.heading, [self.carried_x, self.carried_y]],
            "counters": self.counters(),
        }

    def restore(self, state: State) -> None:
        self.t = math.nan if state["t"] is None else state["t"]
        self.belief.values[:], self.rivalled = state["belief"], state.get("rival") is not None
        if self.rivalled:
            self.rival.values[:] = state["rival"]
        self.assign(evidence=state["log_likelihood"], **state["counters"])
        status, sensor, self.detection, self.doubt, self._ended = state["report"]
        self.status = STATUSES.index(status) if status else SILENT
        self.sensor = self._setup.loader.ranks.get(sensor, -1)
        control, self.heading, (self.carried_x, self.carried_y) = state["odometry"]
        if self.model.steered:
            self.odometer.restore(control)

    def counters(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in COUNTERS}

    def picture(self) -> dict[str, Any]:
        values, (rows, columns) = self.belief.values, self.world.open.shape
        most = PICTURED if rows > 1 else PICTURED**2
        for axis, count in enumerate(values.shape):
            if count > most:
                starts = np.arange(most) * count // most
                sizes = np.expand_dims(np.diff(starts, append=count), 1 - axis)
                values = np.add.reduceat(values, starts, axis) * (count / most / sizes)
        edges = {"y": list(self.world.y.edges)} if rows > 1 else {"cells": columns}
        return {"belief": {"x": list(self.world.x.edges), **edges, "values": values.tolist()}}
