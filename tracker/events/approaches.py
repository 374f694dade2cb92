"""Closest points of approach, as a ship's radar gives them: both keep their course and speed.

With the relative position p and velocity v, the time to it is τ = −p·v / v·v, and the distance then
is |p + τ·v|. A k-d tree (Bentley 1975) finds the pairs that are worth that test.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.events.settings import Approach

RELEASE = 1.5
"""A pair is warned of again only after it has been safe by this factor, in distance or in time."""
PLATFORM = -1


class Passing(NamedTuple):
    """Pairs of targets that are not safe."""

    first: Ints
    second: Ints
    """`PLATFORM`, if the approach is to that."""
    distance: Floats
    time_to: Floats
    alarming: Floats
    """Whether it is within the limits themselves."""


def passing(
    approach: Approach, states: Floats, platform: Floats | None, diameter: float
) -> Passing:
    """`states` are (targets, 6): positions, then velocities. So is a `platform`, with one row.

    `diameter` is the Earth's, if the frame is its stereographic projection, and else infinite.
    """
    reach, horizon = RELEASE * approach.distance, RELEASE * approach.within
    stretch = 1 + (states[:, :2] ** 2).sum(axis=1) / diameter**2
    if platform is None:
        first, second = _neighbours(states, reach * stretch, horizon)
        relative = states[second] - states[first]
    else:
        first, second = np.arange(len(states)), np.full(len(states), PLATFORM)
        relative = platform - states
    p, v = np.hsplit(relative / stretch[first, None], 2)
    time_to = -(p * v).sum(axis=1) / np.maximum((v * v).sum(axis=1), 1e-300)
    distance = np.linalg.norm(p + np.clip(time_to, 0, horizon)[:, None] * v, axis=1)
    alarming = (distance < approach.distance) & (time_to > 0) & (time_to <= approach.within)
    near = distance < reach
    return Passing(first[near], second[near], distance[near], time_to[near], alarming[near])


def _neighbours(states: Floats, reach: Floats, horizon: float) -> tuple[Ints, Ints]:
    """Each path lies in a ball. Of two balls that meet, the greater finds the other."""
    from scipy.spatial import KDTree

    position, velocity = np.hsplit(states, 2)
    centres = position + velocity * horizon / 2
    diameters = reach + np.linalg.norm(velocity, axis=1) * horizon
    found = KDTree(centres).query_ball_point(centres, diameters, return_sorted=True)
    finders = np.repeat(np.arange(len(states)), [*map(len, found)])
    others = np.fromiter(chain.from_iterable(found), np.int64, len(finders))
    rank = np.argsort(np.argsort(diameters, kind="stable"))
    finders, others = (side[rank[finders] > rank[others]] for side in (finders, others))
    return np.minimum(finders, others), np.maximum(finders, others)
