"""The settings of clutter that has a place."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.geometry.directions import position_columns, unit_vectors
from tracker.settings import Positive, Settings

Coordinate = Annotated[float, Field(ge=-1e15, le=1e15)]
Corners = tuple[tuple[Coordinate, Coordinate], ...]


class Mask(Settings):
    """A region whose detections are ignored. A track inside it is out of view, and coasts."""

    points: Corners = ()
    """The corners of a polygon in the world, such as a shore, each as `[x, y]`."""
    degrees: Corners = ()
    """In place of `points`: its corners, each as `[lat, lon]`. The config needs an `origin`."""
    limits: dict[str, tuple[float, float]] = Field(default={})
    """In place of a polygon, by column: the lowest and highest reading, such as `range = [0, 2]`.
    It masks the sensors that measure all these columns."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if bool(self.points) + bool(self.degrees) + bool(self.limits) != 1:
            raise ValueError("give one of points, degrees and limits")
        corners = np.array(self.points or self.degrees or [(0, 0), (0, 1), (1, 0)])
        if np.linalg.matrix_rank(corners - corners[0]) < 2:
            raise ValueError("needs three corners that are not in line")
        if self.degrees and (abs(corners) > (90, 360)).any():
            raise ValueError("degrees are [lat, lon], within ±90 and ±360")
        for column, (low, high) in self.limits.items():
            if not (low < high or (low > high and column == "bearing")):
                raise ValueError(f"limits.{column} should be [lowest, highest]")
        return self


class Clutter(Settings):
    """Where false detections gather. Each sensor's own `clutter` spreads evenly."""

    masks: dict[str, Mask] = Field(default={})
    """By name: regions to ignore."""
    cell: Positive | None = None
    """Learn where clutter gathers, in cells of this side. A track that has gone two cells from its
    start is never taken for clutter, even if it stops."""
    haunts: tuple[tuple[Coordinate, ...], ...] = ()
    """Places that are known for ghosts, in the columns of a position: `[x, y]`, `[bearing]` and
    so on. A track that starts within a cell of one is hidden until it has gone those two cells."""
    memory: Positive = 600.0
    """Seconds over which the map forgets."""
    steady: Positive | None = None
    """Seconds after which a track that has not gone those two cells, such as a steady tone, is
    hidden. Unset: never."""

    def haunted_places(self, axes: Sequence[str]) -> Floats:
        """`haunts` as positions of a state with these axes, a row for each."""
        columns = position_columns(axes)
        if any(len(place) != len(columns) for place in self.haunts):
            raise TrackerError(f"clutter.haunts: give each as [{', '.join(columns)}]")
        table = dict(zip(columns, np.reshape(self.haunts, (-1, len(columns))).T, strict=True))
        return np.column_stack([(unit_vectors(table) or table)[axis] for axis in axes])
