"""Where a target is known to have started and ended, as a tagged animal's release and recovery."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, model_validator

from tracker.arrays import Floats
from tracker.errors import TrackerError, quoted
from tracker.estimators.grid.beliefs import FLOOR
from tracker.estimators.grid.routes import route
from tracker.estimators.grid.world import World
from tracker.settings import Settings


def _seconds(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    try:
        moment = datetime.fromisoformat(given)
    except ValueError:
        cure = "should be seconds, or a date such as 2015-10-13T14:00:00Z"
        raise ValueError(f"{cure}, not {quoted(given)}") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


Time = Annotated[float, BeforeValidator(_seconds)]


class _Place(Settings):
    x: float
    """Position along x. It may be written `lon`."""
    y: float = 0.0
    """Position along y. It may be written `lat`."""

    @model_validator(mode="before")
    @classmethod
    def _take_lon_and_lat(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        renamed = {{"lon": "x", "lat": "y"}.get(key, key): value for key, value in table.items()}
        if len(renamed) < len(table):
            raise ValueError("give x and y, or lon and lat, but not both")
        return renamed


class GridStart(_Place):
    """Where a target starts."""

    t: Time | None = None
    """Seconds or a date, in UTC unless it says. Earlier readings are unused. Unset: the first's."""
    heading: float = 0.0
    """Radians. Odometry turns it from here, and nothing corrects it."""


class GridEnd(_Place):
    """Where a target ends."""

    t: Time
    """Seconds or a date, in UTC unless it says. Later readings are unused."""


class Ends(Settings):
    """What is known of one named target."""

    start: GridStart | None = None
    """Unset: the tracker's."""
    end: GridEnd | None = None
    """Unset: the tracker's."""


@dataclass(frozen=True)
class Fix:
    """A known place on the grid."""

    x: float
    y: float
    cell: int


class Endpoints:
    """A start and an end, checked against a world. Errors put `key` before their names."""

    def __init__(
        self,
        world: World,
        start: GridStart | None,
        end: GridEnd | None,
        spread: float | None,
        key: str,
    ) -> None:
        self._world, self._spread = world, spread
        self.start = _fix(world, start, f"{key}start") if start else None
        self.end = _fix(world, end, f"{key}end") if end else None
        self.since = start.t if start and start.t is not None else -math.inf
        self.until = end.t if end else math.inf
        self.heading = start.heading if start else 0.0
        if self.until <= self.since:
            raise TrackerError(f"{key}end.t should be after start.t")
        if self.start and self.end and not route(world, self.start.cell, self.end.cell):
            raise TrackerError(f"no open cells lead from {key}start to {key}end")

    @property
    def exact_start(self) -> Fix | None:
        return None if self._spread else self.start

    def prior(self) -> Floats:
        world = self._world
        if self.start is None:
            return world.uniform
        if not self._spread:
            return certain(world, self.start.cell)
        squares = world.squared_distances(self.start.x, self.start.y)
        logs = np.where(world.open, -0.5 * squares / self._spread**2, -np.inf)
        belief = world.uniform * np.exp(logs - logs.max())
        belief /= belief.sum()
        return np.where(belief > FLOOR, belief, 0.0)


def certain(world: World, cell: int) -> Floats:
    """The belief that is all in one cell."""
    belief = np.zeros(world.open.shape)
    belief.flat[cell] = 1.0
    return belief


def _fix(world: World, place: _Place, key: str) -> Fix:
    if world.y.count > 1 and "y" not in place.model_fields_set:
        raise TrackerError(f"{key} needs y as well as x")
    (left, right), (bottom, top) = world.x.edges, world.y.edges
    turns = round((place.x - (left + right) / 2) / 360) if world.lonlat else 0
    x, y = world.x.wrapped(place.x - 360 * turns), world.y.wrapped(place.y)
    if (cell := world.cell_at(x, y)) is None:
        raise TrackerError(
            f"{key} is outside the grid, which has x from {left:g} to {right:g} "
            f"and y from {bottom:g} to {top:g}"
        )
    if not world.open.flat[cell]:
        near_x, near_y = world.centre(world.nearest(x, y, world.open))
        raise TrackerError(
            f"{key} is in a closed cell; the nearest open one is at x = {near_x:g}, y = {near_y:g}"
        )
    return Fix(x, y, cell)
