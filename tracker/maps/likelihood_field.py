"""An occupancy map as a table of a beam's log-likelihood, and the sum of that over a scan."""

import math
from functools import lru_cache

import numpy as np

from tracker.arrays import Floats, Ints, Reals
from tracker.jit import inline, kernel
from tracker.maps.occupancy import Occupancy
from tracker.numerics.functions import cos, f32, sin

BLURS = (8.0, 4.0, 2.0, 1.0)
"""The factors on σ of the fields that a search climbs."""
CHUNK, BEAMS = 512, 6
"""The states and beams that are scored together, from the first cache."""


@lru_cache(maxsize=2)
def likelihood_fields(chart: Occupancy, sigma: float, stray: float) -> dict[float, Reals]:
    """By blur: the log-likelihood of a beam that ends in each cell, within a border."""
    from scipy.ndimage import distance_transform_edt

    apart = distance_transform_edt(~chart.occupied).astype(f32) * f32(chart.resolution / sigma)
    squared = np.pad(apart**2, 1, constant_values=1e9)
    hits = {blur: np.exp(squared / f32(-2 * blur**2)) for blur in BLURS}
    return {blur: np.log(f32(1 - stray) * own + f32(stray)) for blur, own in hits.items()}


@kernel
def beam_ends(scan: Floats, most: int, mount: tuple[float, ...], resolution: float) -> Reals:
    """Of so many beams, evenly spaced: the cells ahead and to the left of each end, (2, beams)."""
    total = scan.shape[1]
    ends = np.empty((2, min(total, most)), f32)
    for b in range(ends.shape[1]):
        j = (2 * b + 1) * total // (2 * ends.shape[1])
        ends[0, b] = (mount[0] + scan[0, j] * math.cos(scan[1, j] + mount[2])) / resolution
        ends[1, b] = (mount[1] + scan[0, j] * math.sin(scan[1, j] + mount[2])) / resolution
    return ends


@kernel
def add_up(
    state: Reals,
    where: Ints,
    corner: tuple[float, ...],
    ends: Reals,
    field: Reals,
    weight: float,
    out: Reals,
) -> None:
    """Write `weight` times the sum of the field at the beams' ends, for each state.

    `corner` is the map's origin and resolution. Cells are found with vector instructions, and then
    read in a loop of their own, which most processors do no faster with them.
    """
    real, cells = state.dtype.type, field.ravel()
    x0, y0, turn = real(corner[0]), real(corner[1]), real(corner[2])
    along, across = real(math.cos(turn) / corner[3]), real(math.sin(turn) / corner[3])
    poses, found = np.empty((4, CHUNK), f32), np.empty((BEAMS, CHUNK), np.uint32)
    u, v, c, s, total = poses[0], poses[1], poses[2], poses[3], np.empty(CHUNK, f32)
    for first in range(0, len(out), CHUNK):
        size, part = min(CHUNK, len(out) - first), slice(first, first + CHUNK)
        x, y, heading = state[where[0]][part], state[where[1]][part], state[where[2]][part]
        for i in range(size):
            dx, dy = x[i] - x0, y[i] - y0
            u[i], v[i] = along * dx + across * dy + real(1), along * dy - across * dx + real(1)
        for i in range(size):
            angle = f32(heading[i] - turn)
            c[i], s[i], total[i] = cos(angle), sin(angle), 0
        for start in range(0, ends.shape[1], BEAMS):
            count = min(BEAMS, ends.shape[1] - start)
            for b in range(count):
                _find(poses, size, ends[0, start + b], ends[1, start + b], field.shape, found[b])
            for i in range(size if count == BEAMS else 0):
                near = cells[found[0, i]] + cells[found[1, i]] + cells[found[2, i]]
                total[i] += near + (cells[found[3, i]] + cells[found[4, i]] + cells[found[5, i]])
            for b in range(count % BEAMS):
                for i in range(size):
                    total[i] += cells[found[b, i]]
        for i in range(size):
            out[part][i] = f32(weight) * total[i]


@inline
def _find(
    poses: Reals, size: int, ahead: float, left: float, shape: tuple[int, ...], out: Ints
) -> None:
    """The cell in which one beam ends from each pose. The border stands for all beyond it."""
    u, v, c, s = poses[0], poses[1], poses[2], poses[3]
    top, right, width = f32(shape[0] - 1), f32(shape[1] - 1), np.int32(shape[1])
    for i in range(size):
        column, row = u[i] + c[i] * ahead - s[i] * left, v[i] + s[i] * ahead + c[i] * left
        column, row = column if column > f32(0) else f32(0), row if row > f32(0) else f32(0)
        column, row = column if column < right else right, row if row < top else top
        out[i] = np.int32(np.int32(np.int32(row) * width) + np.int32(column))
