"""Lines and the edges of zones, as chains of segments in a tracker's frame."""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Flags, Floats, Indices, Matrix, Vector
from tracker.events.settings import Line
from tracker.geometry.geodesy import Frame
from tracker.geometry.polygons import encloses
from tracker.jit import subroutine
from tracker.jit.bundles import Bundle

MARGIN = 0.3
"""Metres, where a boundary sets none…"""
MARGIN_SHARE = 0.05
"""…or this share of its size, if that is less."""
METRES_PER_DEGREE = 111_195.0


def corners_in(shape: Line, frame: Frame | None, solid: bool, angular: bool) -> Floats:
    """(corners, 2), or NaN while they are in degrees and the frame has no place on the Earth.

    A `solid` frame has a z. In an `angular` one, x is the longitude and y the latitude.
    """
    corners = shape.corners
    if not shape.degrees:
        return corners
    if angular:
        return corners[:, ::-1]
    if frame is None:
        return np.full(corners.shape, math.nan)
    lat, lon = corners.T
    return frame.place(lat, lon, 0 * lat if solid else None).position[:, :2]


class Boundaries(Bundle):
    corners: Matrix
    starts: Indices
    """Boundary j has the corners from `starts[j]` up to `starts[j + 1]`."""
    closed: Flags
    margin: Vector
    depth: Vector
    """A zone's area over its perimeter, halved: a depth that a path through it will reach."""

    def __init__(self, shapes: Sequence[Line]) -> None:
        self._shapes = shapes
        starts = np.cumsum([0, *(len(shape.corners) for shape in shapes)])
        super().__init__(starts=starts, corners=np.full((starts[-1], 2), math.nan))
        self.closed = np.array([shape.closed for shape in shapes], bool)
        self.margin, self.depth = np.zeros((2, len(shapes)))

    def place(self, frame: Frame | None, solid: bool, angular: bool, metre: float) -> None:
        """See `corners_in`. A `metre` is so many units of length."""
        usual = MARGIN * (1 / METRES_PER_DEGREE if angular else metre)
        for j, shape in enumerate(self._shapes):
            corners = corners_in(shape, frame, solid, angular)
            self.corners[self.starts[j] : self.starts[j + 1]] = corners
            x, y = (corners - corners[0]).T
            size = np.hypot(np.diff(x), np.diff(y)).sum()
            if shape.closed:
                area = abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
                self.depth[j], size = area / size / 2, 4 * area / size
            given = shape.margin
            self.margin[j] = min(usual, MARGIN_SHARE * size) if given is None else given


@subroutine
def offset(boundaries: Boundaries, j: int, x: float, y: float) -> tuple[float, float, float]:
    """The distance of a point from a boundary, and the vector to it from the nearest place."""
    corners, least, across, up = boundaries.corners, math.inf, 0.0, 0.0
    for k in range(boundaries.starts[j], boundaries.starts[j + 1] - 1):
        ex, ey = corners[k + 1, 0] - corners[k, 0], corners[k + 1, 1] - corners[k, 1]
        dx, dy = x - corners[k, 0], y - corners[k, 1]
        along = min(max((dx * ex + dy * ey) / (ex * ex + ey * ey + 1e-300), 0.0), 1.0)
        dx, dy = dx - along * ex, dy - along * ey
        if dx * dx + dy * dy < least:
            least, across, up = dx * dx + dy * dy, dx, dy
    return math.sqrt(least), across, up


@subroutine
def crossings(
    boundaries: Boundaries, j: int, x0: float, y0: float, x1: float, y1: float
) -> tuple[int, float, float]:
    """Of a straight step: its crossings from left to right less those back, and the shares of it
    at which the first and the last lie. With none, the first is the greater."""
    corners, net, first, last = boundaries.corners, 0, 1.0, 0.0
    for k in range(boundaries.starts[j], boundaries.starts[j + 1] - 1):
        ax, ay, bx, by = corners[k, 0], corners[k, 1], corners[k + 1, 0], corners[k + 1, 1]
        before = (bx - ax) * (y0 - ay) - (by - ay) * (x0 - ax)  # positive on the left
        after = (bx - ax) * (y1 - ay) - (by - ay) * (x1 - ax)
        if (before > 0) != (after > 0):
            # Both segments at a corner put it on one side, so a step through it crosses once.
            a_left = (x1 - x0) * (ay - y0) > (y1 - y0) * (ax - x0)
            b_left = (x1 - x0) * (by - y0) > (y1 - y0) * (bx - x0)
            if a_left != b_left:
                share = before / (before - after)
                net += 1 if before > 0 else -1
                first, last = min(first, share), max(last, share)
    return net, first, last


@subroutine
def contains(boundaries: Boundaries, j: int, x: float, y: float) -> bool:
    return encloses(boundaries.corners, boundaries.starts[j], boundaries.starts[j + 1], x, y)
