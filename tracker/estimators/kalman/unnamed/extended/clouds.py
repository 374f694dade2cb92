"""What is kept of extended targets, and the space in which a sweep's returns are grouped.

Everything here has three axes. In the plane, z is 0 and its variance is 1.
"""

from typing import Annotated

import numpy as np

from tracker.arrays import IndexRows, Indices, Matrix, Records, Vector
from tracker.estimators.kalman.belief import Belief
from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import AXES
from tracker.jit import subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.compiled import Births, CompiledSensor
from tracker.numerics.neighbours import Tree
from tracker.numerics.symmetric import ENTRIES, Symmetric, blend, symmetric
from tracker.readings.scan import Scan

EXTENT = 0
RETURNS, STRENGTH, PROVEN, SWEEPS, WEIGHT, UPDATED, APART, DIVIDED, TAKEN, KEPT = range(6, 16)
"""A track's last attributes:

| `EXTENT` | X |
| `RETURNS`, `STRENGTH` | Its mean number of returns, and that as a share of the usual number |
| `PROVEN` | That share, with its misses and `UNPROVEN` counted |
| `SWEEPS`, `WEIGHT`, `UPDATED` | The faded counts of sweeps and returns behind those, and when |
| `APART` | The seconds for which it has been clear of older tracks |
| `DIVIDED` | Those for which it has looked like two targets |
| `TAKEN` | 1 if it took a centroid in the last sweep |
"""
COUNT, EVIDENCE, FIRST_ROW, CENTROID, SCATTER, ADDED = 0, 1, 2, 3, 6, 12
"""The rows that follow a group's readings in a scan of centroids: its number of returns; how much
likelier that makes it a target's; the first of them; and their mean and covariance in the world."""

PLACE, NOISE, SIGHT, CLUTTER, POINT = 0, 3, 9, 12, 13
"""The columns of a point: its place and that place's covariance, its direction from the sensor,
and the density of false returns there."""
PRIOR, DOUBT, VELOCITY, SHAPE, USUAL = 0, 3, 9, 12, 18
"""The columns of a group: the predicted centre, its covariance P, and the velocity; its extent,
and that of a usual target there…"""
CENTRE, PRECISION, SUM, SQUARES = 24, 27, 33, 36
"""…the centre as it is being fitted, and the inverse of the returns' covariance about that; and
the sums of their offsets from it, and of their products."""
GROUP = np.dtype(
    [
        ("track", np.int64),  # −1 for a group that no track foresaw
        ("rate", np.float64),  # the returns that are expected of it
        ("count", np.float64),  # and those that it has
        ("peak", np.float64),  # their density at its centre
        ("doppler", np.float64),  # the inverse of their range rates' variance
        ("nearest", np.float64),  # the squared distance of the nearest point
        ("row", np.int64),  # in the scan of centroids, or −1
    ]
)
UNPROVEN = 2.0
"""A track begins as if it had had so many sweeps with no return, so a weak one shows later."""
LINKS = 4
"""The most groups that a point may belong to."""


class Clouds(Bundle):
    """The settings of `extended`, and scratch."""

    sensors: tuple[CompiledSensor, ...]
    """By rank, as they read one return. Those of the tracks read centroids."""
    returns: Vector
    """By rank: the usual number from a target, or 0 for a sensor that gives one."""
    clutter: Vector
    rate_row: Indices
    """By rank: the row of the range rate, or −1."""
    usual: Vector
    """The extent of a usual target."""
    axes: int
    weakest: float
    memory: float
    correlation: float
    first_added: int

    located: Gaussians
    births: Births
    rows: int
    points: Matrix
    dopplers: bool
    """Whether the sweep in hand has range rates."""
    linked: Indices
    """By point: the number of its groups…"""
    links: IndexRows
    """…those…"""
    shares: Matrix
    """…and the probability of each."""
    count: int
    groups: Matrix
    records: Annotated[Records, GROUP, 1]
    tree: Tree
    slots: Indices
    """A hash table of cells."""
    keys: IndexRows
    cells: Matrix
    centres: Belief
    centroids: Scan


class ExtendedTracks(Tracks):
    clouds: Clouds


def extent_columns(axes: int) -> dict[str, tuple[int, int]]:
    """The published entries of an extent, in the order of a `Symmetric`."""
    return {f"extent_{AXES[a]}{AXES[b]}": (a, b) for a, b in ENTRIES if b < axes}


@subroutine
def fewest_returns(clouds: Clouds, scan: Scan) -> float:
    """Of this scan's sensor, that start a track."""
    return clouds.weakest * clouds.returns[scan.sensor]


@subroutine
def covariance_in(states: Gaussians, rows: Indices, i: int) -> Symmetric:
    p, x, y = states.covariance, rows[0], rows[1]
    if len(rows) < 3:
        return p[x, x, i], p[x, y, i], p[y, y, i], 0.0, 0.0, 0.0
    return (
        p[x, x, i],
        p[x, y, i],
        p[y, y, i],
        p[x, rows[2], i],
        p[y, rows[2], i],
        p[rows[2], rows[2], i],
    )


@subroutine
def usual_at(clouds: Clouds, j: int) -> Symmetric:
    """The covariance of a usual target's returns, with the sensor's noise at point j."""
    return blend(1.0, symmetric(clouds.usual, 0), 1.0, symmetric(clouds.points[j], NOISE))


@subroutine
def independent(clouds: Clouds, count: float) -> float:
    """How many independent returns so many correlated ones are worth (Kish, 1965)."""
    return count / (1 + clouds.correlation * max(count - 1, 0.0))
