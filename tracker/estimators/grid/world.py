"""The cells: where they are, which are open, and which axes loop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.maps.files import read_map
from tracker.maps.raster import Map
from tracker.settings import Count, File, Positive, Settings

DEGREE = 6_371_008.8 * math.pi / 180
"""Metres along a meridian, on a sphere of the Earth's mean radius."""


@dataclass(frozen=True)
class GridAxis:
    """A line of equal cells. `first` is the centre of the first."""

    count: int
    first: float
    step: float
    loop: bool = False

    @cached_property
    def centres(self) -> Floats:
        return self.first + self.step * np.arange(self.count)

    @property
    def edges(self) -> tuple[float, float]:
        return self.first - self.step / 2, self.first + self.step * (self.count - 0.5)

    def wrapped(self, place: float) -> float:
        """The same place, within the edges if the axis loops."""
        low, high = self.edges
        return (
            low + (place - low) % (high - low) if self.loop and not low <= place < high else place
        )

    def refined(self, parts: int) -> "GridAxis":
        step = self.step / parts
        return GridAxis(self.count * parts, self.first - (self.step - step) / 2, step, self.loop)

    @cached_property
    def offsets(self) -> Floats:
        """The length of each move from 1 − `count` cells to `count` − 1, the short way round."""
        cells, half = np.arange(1 - self.count, self.count), self.count // 2
        cells = (cells + half) % self.count - half if self.loop else cells
        return self.step * cells.astype(np.float64)


@dataclass(frozen=True, eq=False)
class World:
    """A cell's number is its row times the number of columns, plus its column."""

    x: GridAxis
    y: GridAxis
    open: NDArray[np.bool_]
    """(rows, columns): where a target may be."""
    lonlat: bool = False

    @cached_property
    def masked(self) -> bool:
        return not self.open.all()

    @property
    def is_ring(self) -> bool:
        return self.x.loop and self.y.count == 1

    @cached_property
    def blank(self) -> Floats:
        """By cell: the log-likelihood of a reading that says nothing."""
        return np.where(self.open, 0.0, -np.inf).ravel()

    @cached_property
    def widths(self) -> Floats:
        """The true width of the cells of each row."""
        if not self.lonlat:
            return np.full(self.y.count, self.x.step)
        return DEGREE * self.x.step * np.maximum(np.cos(np.radians(self.y.centres)), 1e-6)

    @property
    def height(self) -> float:
        """The true height of a cell."""
        return self.y.step * (DEGREE if self.lonlat else 1)

    @cached_property
    def uniform(self) -> Floats:
        """The belief that favours no place."""
        area = self.open * self.widths[:, None]
        return area / area.sum()

    def centre(self, cell: int) -> tuple[float, float]:
        row, column = divmod(cell, self.x.count)
        return self.x.first + column * self.x.step, self.y.first + row * self.y.step

    def cell_at(self, x: float, y: float) -> int | None:
        """The cell that holds a place, if there is one."""
        index = 0
        for axis, place in ((self.y, y), (self.x, x)):
            low, high = axis.edges
            if not low <= (place := axis.wrapped(place)) <= high:
                return None
            index = index * axis.count + min(int((place - low) / axis.step), axis.count - 1)
        return index

    def squared_distances(self, x: float, y: float) -> Floats:
        """From a place to every cell, along great circles on a sphere."""
        if self.lonlat:
            latitudes, apart = np.radians(self.y.centres)[:, None], np.radians(self.x.centres - x)
            latitude = math.radians(y)
            haversine = np.sin((latitudes - latitude) / 2) ** 2
            across = math.cos(latitude) * np.cos(latitudes) * np.sin(apart / 2) ** 2
            haversine = haversine + across
            return (DEGREE * np.degrees(2 * np.arcsin(np.sqrt(haversine.clip(0, 1))))) ** 2
        squares = []
        for axis, place in ((self.x, x), (self.y, y)):
            apart, length = axis.centres - place, axis.count * axis.step
            squares.append((apart - length * np.rint(apart / length) * axis.loop) ** 2)
        return squares[0] + squares[1][:, None]

    def nearest(self, x: float, y: float, among: NDArray[np.bool_]) -> int:
        """Of the cells marked in `among`, the nearest to a place."""
        return int(np.where(among, self.squared_distances(x, y), np.inf).argmin())

    def places_on(self, chart: Map) -> tuple[Floats, Floats]:
        """The columns and rows in a map's coordinates. A bare array covers the whole world."""
        if chart.placed:
            return self.x.centres, self.y.centres
        x, y = (
            (np.arange(axis.count) + 0.5) * len(mapped) / axis.count - 0.5
            for axis, mapped in ((self.x, chart.x), (self.y, chart.y))
        )
        return x, y


class GridLayout(Settings):
    """The cells. What is unset is taken from `mask`, or else from a `field` sensor's map."""

    cells: tuple[Count, ...] | None = Field(default=None, min_length=1, max_length=2)
    """How many there are along x and, in two dimensions, along y."""
    spacing: Positive | None = None
    """The side of a cell. Without a map, 1."""
    origin: tuple[float, ...] | None = Field(default=None, min_length=1, max_length=2)
    """The centre of the first cell. Without a map, zero."""
    loop: tuple[Literal["x", "y"], ...] = ()
    """The axes whose ends join. Longitudes that go right round always do."""
    lonlat: bool | None = None
    """x and y are degrees of longitude and latitude, and movement is in metres."""
    mask: File | None = None
    """A map that is 0 where a target may be, and anything else at walls or land."""
    refine: Count = 1
    """Split each cell into this many along each axis."""

    def build(self, fields: Sequence[Map], most_cells: int) -> World:
        """A cell is closed if the mask says so, or if one of `fields` has no value for it."""
        mask = read_map(self.mask) if self.mask else None
        charts = [mask, *fields] if mask else list(fields)
        model = next((chart for chart in charts if chart.placed), charts[0] if charts else None)
        if model is None and self.cells is None:
            raise TrackerError("give grid.cells, or a map from which to take them")
        lonlat = bool(model and model.lonlat) if self.lonlat is None else self.lonlat
        x, y = self._axis(0, model), self._axis(1, model)
        x, y = x.refined(self.refine), y.refined(self.refine) if y.count > 1 else y
        if x.count * y.count > most_cells:
            raise TrackerError(
                f"the grid has {x.count} × {y.count} cells, and limits.cells is {most_cells}"
            )
        if lonlat:
            if np.abs(y.centres).max() > 90.001:
                raise TrackerError("the grid's latitudes pass a pole: x is longitude, y latitude")
            x = replace(x, loop=x.loop or abs(x.count * x.step - 360) < x.step / 2)
        world = World(x, y, np.ones((y.count, x.count), bool), lonlat)
        is_open = world.open
        for chart in charts:
            layer = (chart.values == 0).any(axis=0) if chart is mask else chart.known
            is_open = is_open & chart.nearest(layer, *world.places_on(chart))
            if not is_open.any():
                raise TrackerError(f"{chart.name} leaves no cell of the grid open")
        return replace(world, open=np.ascontiguousarray(is_open))

    def _axis(self, index: int, model: Map | None) -> GridAxis:
        first, step, count = 0.0, 1.0, 1
        if model:
            mapped = (model.x, model.y)[index]
            first, count = float(mapped[0]), len(mapped)
            step = float(mapped[-1] - first) / (count - 1) if count > 1 else 1.0
        if self.cells:
            count = (*self.cells, 1)[index]
        if self.origin:
            first = (*self.origin, 0.0)[index]
        return GridAxis(count, first, self.spacing or step, "xy"[index] in self.loop)
