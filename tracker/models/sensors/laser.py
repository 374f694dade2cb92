"""A laser scanner on the target, against an occupancy map: the likelihood field of Thrun, Burgard
and Fox (Probabilistic Robotics, 2005, section 6.4).

A beam that ends at the distance d from the nearest occupied cell has the likelihood

    (1 − stray)·exp(−d² / 2σ²) + stray

Neighbouring beams share their errors, so a scan's log-likelihood is the mean over its beams times
`independent`. With no start, poses all over the free space are tried on a blurred field, and the
best are moved uphill on ever sharper ones.
"""

import math
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tracker.arrays import Floats, Ints, Reals
from tracker.maps.likelihood_field import BLURS, add_up, beam_ends, likelihood_fields
from tracker.maps.occupancy import OccupancyFile
from tracker.models.sensing.matcher import Matcher
from tracker.models.sensing.sensor import Pose
from tracker.readings.measurement import Measurement
from tracker.readings.reader import Schema
from tracker.settings import Count, NonNegative, Positive, check_keys

TRIES_A_CELL, MOST_TRIES = 2, 1_000_000
CLIMBERS, STEPS = 2000, 6
SEARCH_BEAMS = 32


class Laser(Matcher):
    """Columns `range` and `bearing`, for a particle filter whose motion has a `heading`. A beam
    with no return (blank, NaN, infinite, or not within `reach`) is skipped."""

    required = ("range", "bearing")
    reads = ("x", "y", "heading")

    map: OccupancyFile
    """The YAML file of a ROS map, beside its PGM or PNG."""
    pose: Pose = Pose()
    """Where the sensor sits on the target: x is ahead and y to the left."""
    noise: dict[str, Positive] = Field(default={})
    """`range`: the standard deviation of a beam's end about the map. Unset: one of its cells."""
    reach: tuple[NonNegative, Positive] = (0.0, 1e9)
    """A range counts only between these. Many scanners send their limit for no return."""
    beams: Count = 180
    """The most beams that are used, evenly spaced."""
    independent: Positive = 30.0
    """How many independent beams a scan is worth."""
    stray: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The likelihood of a beam that ends on nothing mapped, against 1 for a beam on a wall."""
    fit: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """The filter looks for the target anew while a smaller share of the beams fit the map."""

    @model_validator(mode="after")
    def _check_laser(self) -> Self:
        check_keys(self.noise, ["range"], "noise")
        if self.reach[0] >= self.reach[1]:
            raise ValueError("reach should be [nearest, furthest]")
        return self

    @property
    def rides(self) -> bool:
        return True

    @cached_property
    def pose_keys(self) -> tuple[str, ...]:
        return ()

    def message_schema(self) -> Schema:
        return super().message_schema()._replace(reach=("range", *self.reach))

    def weigh(
        self,
        state: Reals,
        where: Ints,
        measurement: Measurement,
        origin: tuple[float, float],
        out: Reals,
    ) -> None:
        self._score(state, where, origin, self._ends(measurement, self.beams), 1.0, out)

    def poor_fit(self, measurement: Measurement) -> float:
        worth = min(self.independent, self.beams, measurement.values.shape[1])
        return worth * (1 - self.fit) * math.log(self.stray)

    def propose(self, measurement: Measurement, count: int, random: np.random.Generator) -> Floats:
        free, where, ends = self._free, np.arange(3), self._ends(measurement, SEARCH_BEAMS)

        def score(poses: Floats, blur: float) -> Floats:
            found = np.empty(poses.shape[1])
            self._score(poses, where, (0.0, 0.0), ends, blur, found)
            return found

        tries = min(TRIES_A_CELL * len(free), MOST_TRIES)
        rows, columns = np.divmod(random.choice(free, tries), self.map.free.shape[1])
        places = self.map.in_world(columns + 0.5, rows + 0.5)
        poses = np.array([*places, random.uniform(-math.pi, math.pi, tries)])
        poses = poses.take(np.argsort(-score(poses, BLURS[0]), kind="stable")[:CLIMBERS], axis=1)
        usual = float(np.median(np.abs(measurement.values[0]))) + self._sigma
        for blur in BLURS:
            stride = blur * self._sigma / 2 * np.array([[1], [1], [1 / usual]])
            best = score(poses, blur)
            for _ in range(STEPS):
                trial = poses + stride * random.standard_normal(poses.shape)
                better = (found := score(trial, blur)) > best
                poses[:, better], best[better] = trial[:, better], found[better]
        odds = np.exp((best - best.max()) / BLURS[0])  # the filter weighs them in full
        chosen = poses[:, random.choice(len(odds), count, p=odds / odds.sum())]
        return chosen + stride * random.standard_normal(chosen.shape)

    @property
    def _sigma(self) -> float:
        return self.noise.get("range", self.map.resolution)

    @cached_property
    def _free(self) -> Ints:
        return np.flatnonzero(self.map.free)

    @cached_property
    def _fields(self) -> dict[float, Reals]:
        return likelihood_fields(self.map, self._sigma, self.stray)

    def _ends(self, measurement: Measurement, most: int) -> Reals:
        return beam_ends(measurement.values, most, self.place, self.map.resolution)

    def _score(
        self,
        state: Reals,
        where: Ints,
        origin: tuple[float, float],
        ends: Reals,
        blur: float,
        out: Reals,
    ) -> None:
        x, y, turn = self.map.origin
        corner = x - origin[0], y - origin[1], turn, self.map.resolution
        weight = min(self.independent / ends.shape[1], 1.0)
        add_up(state, where, corner, ends, self._fields[blur], weight, out)
