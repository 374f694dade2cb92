"""The position in a table: on one, two or three axes, or a direction with no range."""

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.geometry.directions import unit_vectors

ANGLES = ("bearing", "elevation")


def is_direction(axes: list[str]) -> bool:
    return tuple(axes) in (ANGLES[:1], ANGLES)


def places(table: Columns, axes: list[str]) -> Floats:
    """(rows, dimensions). A direction is a unit vector."""
    columns = {axis: np.asarray(table[axis], float) for axis in axes}
    return np.column_stack([*(unit_vectors(columns) if is_direction(axes) else columns).values()])


def angles_of(vectors: Floats) -> Columns:
    x, y, z = vectors.T
    return {"bearing": np.arctan2(y, x), "elevation": np.arctan2(z, np.hypot(x, y))}


def arc(chord: Floats) -> Floats:
    """The angle between unit vectors that are so far apart."""
    return 2 * np.arcsin(np.minimum(chord / 2, 1.0))


def offsets(ours: Columns, true: Columns, axes: list[str]) -> Floats:
    """Our position less the true one, (rows, axes). Between directions it is the arc, resolved
    along our bearing and elevation, which holds overhead too."""
    here, there = places(ours, axes), places(true, axes)
    if not is_direction(axes):
        return here - there
    c, s = np.cos(ours["bearing"]), np.sin(ours["bearing"])
    x, y, z = there.T
    up = z * (here[:, 0] * c + here[:, 1] * s) - here[:, 2] * (x * c + y * s)
    way, angle = np.arctan2(up, y * c - x * s), arc(np.linalg.norm(here - there, axis=1))
    return -np.column_stack([angle * np.cos(way), angle * np.sin(way)])[:, : len(axes)]
