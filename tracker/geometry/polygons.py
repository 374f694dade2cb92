"""Polygons, each as its corners in order, of which the last is the first again."""

from tracker.arrays import Floats
from tracker.jit import subroutine


@subroutine
def encloses(corners: Floats, first: int, end: int, x: float, y: float) -> bool:
    """Whether the polygon in these rows holds a point, by the even-odd rule (Shimrat 1962)."""
    inside = False
    for k in range(first, end - 1):
        ax, ay, bx, by = corners[k, 0], corners[k, 1], corners[k + 1, 0], corners[k + 1, 1]
        if (ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
            inside = not inside
    return inside
