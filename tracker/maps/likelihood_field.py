"""An occupancy map as a table of a beam's log-likelihood, and the sum of that over a scan."""

import math
from functools import lru_cache

import numpy as np

from tracker.arrays import Ints, Reals
from tracker.jit import subroutine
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
    return {blur: np.log(f32(1 - stray) * hit + f32(stray)) for blur, hit in hits.items()}


@subroutine
def add_up(
    state: Reals,
    where: Ints,
    corner: tuple[float, ...],
    beams: tuple[Reals, Reals],
    field: tuple[Reals, int],
    scratch: tuple[Reals, Ints],
    out: Reals,
) -> None:
    """Write the sum of the field at the beams' ends, for each float32 state.

    `corner` is the map's origin and resolution. `beams` are the cells ahead and to the left of each
    end, and `field` is its cells and their number in a row. `scratch` is float32 (4, `CHUNK`) and
    uint32 (`BEAMS`, `CHUNK`). Cells are found with vector instructions, and then read in a loop of
    their own, which most processors do no faster with them.
    """
    (ahead, left), (cells, width), (poses, found) = beams, field, scratch
    x0, y0, turn, shape = (
        f32(corner[0]),
        f32(corner[1]),
        f32(corner[2]),
        (len(cells) // width, width),
    )
    along, across = f32(math.cos(turn) / corner[3]), f32(math.sin(turn) / corner[3])
    u, v, c, s = poses[0], poses[1], poses[2], poses[3]
    for first in range(0, len(out), CHUNK):
        size, total = min(CHUNK, len(out) - first), out[first:]
        x, y, heading = state[where[0], first:], state[where[1], first:], state[where[2], first:]
        for i in range(size):
            dx, dy = x[i] - x0, y[i] - y0
            u[i], v[i] = along * dx + across * dy + f32(1), along * dy - across * dx + f32(1)
        for i in range(size):
            c[i], s[i], total[i] = cos(heading[i] - turn), sin(heading[i] - turn), 0
        for start in range(0, len(ahead), BEAMS):
            count = min(BEAMS, len(ahead) - start)
            for b in range(count):
                _find(poses, size, ahead[start + b], left[start + b], shape, found[b])
            for i in range(size if count == BEAMS else 0):
                near = cells[found[0, i]] + cells[found[1, i]] + cells[found[2, i]]
                total[i] += near + (cells[found[3, i]] + cells[found[4, i]] + cells[found[5, i]])
            for b in range(count % BEAMS):
                for i in range(size):
                    total[i] += cells[found[b, i]]


@subroutine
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
