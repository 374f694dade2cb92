"""The config's tables of lines, zones and approaches."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from tracker.arrays import Floats
from tracker.settings import NonNegative, Positive, Settings

Coordinate = Annotated[float, Field(ge=-1e15, le=1e15)]


class Question(Settings):
    trackers: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The trackers whose targets count. Unset: all that have a position."""


class Line(Question):
    """A line across which targets are counted, in each direction."""

    closed: ClassVar[bool] = False

    points: tuple[tuple[Coordinate, Coordinate], ...] = ()
    """Its corners in order, each as `[x, y]`."""
    degrees: tuple[tuple[Coordinate, Coordinate], ...] = ()
    """In place of `points`: its corners, each as `[lat, lon]`."""
    margin: NonNegative | None = None
    """How far beyond it a target has to get, however sure its estimate is. Unset: 0.3 m, or a
    twentieth of its length or width if that is less."""

    @model_validator(mode="before")
    @classmethod
    def _check_pairs(cls, table: Any) -> Any:
        for key, form in (("points", "[x, y]"), ("degrees", "[lat, lon]")):
            given = table.get(key, ()) if isinstance(table, dict) else ()
            for corner in given if isinstance(given, list | tuple) else [None]:
                if not isinstance(corner, list | tuple) or len(corner) != 2:
                    raise ValueError(f"{key} should be a list of pairs, as in [{form}, {form}]")
        return table

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if bool(self.points) == bool(self.degrees):
            raise ValueError("give either points = [[x, y], …] or degrees = [[lat, lon], …]")
        corners = np.array(self.points or self.degrees)
        if np.linalg.matrix_rank(corners - corners[0]) < 1 + self.closed:
            least = "three corners that are not in line" if self.closed else "two different corners"
            raise ValueError(f"needs {least}")
        if self.degrees and (abs(corners) > (90, 360)).any():
            raise ValueError("degrees are [lat, lon], within ±90 and ±360")
        return self

    @property
    def corners(self) -> Floats:
        """(corners, 2), as given. Those of a zone end with the first again."""
        given = self.points or self.degrees
        return np.array([*given, *given[: self.closed]])


class Zone(Line):
    """A polygon that targets enter and leave."""

    closed: ClassVar[bool] = True


class Approach(Question):
    """A warning that two targets will pass close to one another."""

    distance: Positive
    """Warn if their closest approach is nearer than this…"""
    within: Positive
    """…and comes within so many seconds."""
    platform: str | None = None
    """Warn only of approaches to this: a tracker of one target, or else a sensor. Unset: of any
    two targets of a tracker."""


class Questions(NamedTuple):
    """What is asked of one tracker, by name."""

    lines: Mapping[str, Line]
    zones: Mapping[str, Zone]
    approaches: Mapping[str, Approach]
