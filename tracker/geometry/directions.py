"""Tracks in angle alone: from the unit vector u of their state to the angles that they publish.

A bearing jumps at ±π, and has no meaning overhead. A unit vector has neither fault. With the
directions e_b and e_e in which bearing and elevation grow,

    bearing = atan2(u_y, u_x);   v_bearing = e_b · v / cos(elevation);   v_elevation = e_e · v

and the covariance of the angles follows by the same two rows.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from tracker.arrays import Floats, IndexRows, Indices, Matrix
from tracker.geometry.state_space import DIRECTION
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.numerics.triples import dot, gathered

_SPREADS = "cov_bearing", "cov_bearing_elevation", "cov_elevation"
ANGLES = "bearing", "elevation", "v_bearing", "v_elevation", *_SPREADS
_VECTORS = DIRECTION, tuple(f"v{axis}" for axis in DIRECTION)
_ENTRIES = tuple(tuple(f"cov_{min(a, b)}{max(a, b)}" for b in DIRECTION) for a in DIRECTION)
_HIDDEN = {*_VECTORS[0], *_VECTORS[1], *(f"a{axis}" for axis in DIRECTION), *sum(_ENTRIES, ())}


def is_direction(columns: Collection[str]) -> bool:
    """Whether these are of a unit vector. Beside an `x`, a `ux` is some other state."""
    return "ux" in columns and "x" not in columns


def angle_columns(columns: Collection[str]) -> list[str]:
    """Those that follow from these columns of a state, if it is a direction."""
    names = [*ANGLES] if is_direction(columns) else []
    names = [name for name in names if "uz" in columns or "elevation" not in name]
    return [name for name in names if "vux" in columns or not name.startswith("v_")]


def position_columns(axes: Sequence[str]) -> Sequence[str]:
    """Those that are published for a state's axes."""
    return angle_columns(axes)[: len(axes) - 1] or axes


def published(columns: Sequence[str]) -> list[str]:
    """The same, with angles in place of a unit vector."""
    if not is_direction(columns):
        return [*columns]
    first, kept = columns.index("ux"), [name for name in columns if name not in _HIDDEN]
    return [*kept[:first], *angle_columns(columns), *kept[first:]]


class Angles(Bundle):
    """The rows of a table that a conversion reads and writes. One that it lacks is −1."""

    reals: Matrix
    vectors: IndexRows
    """u, v, and the three rows of u's covariance."""
    angles: Indices

    def __init__(self, rows: Mapping[str, int]) -> None:
        vectors = [[rows.get(name, -1) for name in names] for names in (*_VECTORS, *_ENTRIES)]
        super().__init__(vectors=np.array(vectors))
        self.angles = np.array([rows.get(name, -1) for name in ANGLES])


def in_angles(table: Mapping[str, Any]) -> dict[str, Any]:
    """Columns, as arrays or as lists, with any unit vector turned into angles."""
    if not is_direction(table):
        return dict(table)
    given, made = [name for name in table if name in _HIDDEN], angle_columns(table)
    conversion = Angles({name: row for row, name in enumerate(given + made)})
    conversion.reals = reals = np.zeros((len(given) + len(made), len(table["ux"])))
    reals[: len(given)] = [table[name] for name in given]
    to_angles(conversion, reals.shape[1])
    cells = reals[len(given) :].tolist() if isinstance(table["ux"], list) else reals[len(given) :]
    found = {**table, **dict(zip(made, cells, strict=True))}
    return {name: found[name] for name in published([*table])}


def unit_vectors(table: Mapping[str, Any]) -> dict[str, Floats]:
    """The way back: the state's direction, if these columns are of a track in angle alone."""
    if "x" in table or "bearing" not in table:
        return {}
    bearing, elevation = table["bearing"], table.get("elevation", 0 * table["bearing"])
    level = np.cos(elevation)
    return {"ux": level * np.cos(bearing), "uy": level * np.sin(bearing), "uz": np.sin(elevation)}


@routine
def to_angles(conversion: Angles, count: int) -> None:
    reals, rows = conversion.reals, conversion.vectors
    for i in range(count):
        (x, y, z), v = gathered(reals, rows[0], i), gathered(reals, rows[1], i)
        level = max(math.hypot(x, y), 1e-12)
        slant = level * level + z * z
        round_ = -y / level**2, x / level**2, 0.0
        up = -x * z / (level * slant), -y * z / (level * slant), level / slant
        p = gathered(reals, rows[2], i), gathered(reals, rows[3], i), gathered(reals, rows[4], i)
        p_round = dot(p[0], round_), dot(p[1], round_), dot(p[2], round_)
        p_up = dot(p[0], up), dot(p[1], up), dot(p[2], up)
        state = math.atan2(y, x), math.atan2(z, level), dot(round_, v), dot(up, v)
        found = (*state, dot(round_, p_round), dot(up, p_round), dot(up, p_up))
        for k in range(len(conversion.angles)):
            if conversion.angles[k] >= 0:
                reals[conversion.angles[k], i] = found[k]
