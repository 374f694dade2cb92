"""A laser scanner on the target, against an occupancy map: the likelihood field of Thrun, Burgard
and Fox (Probabilistic Robotics, 2005, section 6.4).

A beam that ends at the distance d from the nearest occupied cell has the likelihood

    (1 − stray)·exp(−d² / 2σ²) + stray

Neighbouring beams share their errors, so a scan's log-likelihood is the mean over its beams times
`independent`. With no start, poses all over the free space are tried on a blurred field, and the
best are moved uphill on ever sharper ones.
"""

import cmath
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tracker.arrays import Floats, Ints, Reals, SingleBlocks, Singles, Vector
from tracker.jit import routine
from tracker.jit.lanes import aligned
from tracker.maps.likelihood_field import BEAMS, BLURS, CHUNK, add_up, likelihood_fields
from tracker.maps.occupancy import OccupancyFile
from tracker.models.sensing.compiled import Blocks
from tracker.models.sensing.matcher import CompiledMatcher, Matcher
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Pose
from tracker.numerics.functions import cos, f32, sin, wrap
from tracker.readings.measurement import Measurement
from tracker.readings.reader import Schema
from tracker.readings.scan import Scan
from tracker.settings import Count, NonNegative, Positive, check_keys

TRIES_A_CELL, MOST_TRIES = 2, 1_000_000
CLIMBERS, STEPS = 2000, 6
SEARCH_BEAMS = 32
FEWEST_HITS, MOST_THROUGH = 0.1, 0.2
"""A pose still stands if this share of the beams end on the map, and at most so many for each of
those pass through a wall."""
IN_A_WALL = -1e-4
"""The field is zero in an occupied cell."""


class Laser(Matcher):
    """Columns `range` and `bearing`, for a particle filter whose motion has a `heading`. A beam
    with no return (blank, NaN, infinite, or not within `reach`) is skipped."""

    required = ("range", "bearing")
    reads = ("x", "y", "heading")
    profile = Profile(
        rank=140,  # it is told from `range_bearing` by its fan of beams
        needs=("range", "bearing"),
        map="the YAML file of a ROS map",
        estimator="particle",
    )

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
    """The filter looks for the target anew while a smaller share of the beams fit the map, unless
    the others only stop short, as in a crowd."""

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

    def compiled(self, name: str, mapping: Ints, blocks: int) -> "_Scanner":
        model = _Scanner(mapping=mapping, take=_take, weigh_block=_weigh_block, most=self.beams)
        model.assign(independent=self.independent, penalty=(1 - self.fit) * math.log(self.stray))
        model.assign(corner=np.array([*self.map.origin, self.map.resolution], float))
        model.assign(cells=self._fields[1.0].ravel(), width=self._fields[1.0].shape[1])
        model.assign(ends=np.zeros((2, min(self.beams, 2048)), f32), lengthen=_lengthen)
        model.poses = aligned((blocks, 4, CHUNK // 2)).view(f32)
        model.found = aligned((blocks, BEAMS, CHUNK // 2)).view(np.uint32)
        return model

    def log_likelihood(
        self, state: Reals, count: int, where: Ints, measurement: Measurement, out: Reals
    ) -> None:
        out[:count] = self._score(self._taking(measurement, self.beams), state[where, :count], 1.0)

    def poor_fit(self, measurement: Measurement) -> float:
        return self._taking(measurement, self.beams).poor_fit

    def propose(self, measurement: Measurement, count: int, random: np.random.Generator) -> Floats:
        free, score = self._free, partial(self._score, self._taking(measurement, SEARCH_BEAMS))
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

    def _taking(self, measurement: Measurement, beams: int) -> "_Scanner":
        """A bundle that is ready to score poses by so many of a scan's beams."""
        model = self.compiled("", np.arange(3), 1)
        model.most, model.origin = beams, np.array([*self.map.origin[:2], 0.0])
        model.take(Scan.empty(len(self.columns)).fill(measurement, 0, self))
        return model

    def _score(self, model: "_Scanner", poses: Floats, blur: float) -> Floats:
        state = (poses - model.origin[:, None]).astype(f32, order="C")
        blocks = Blocks(state=state[None], log_weight=np.empty((1, state.shape[1]), f32))
        model.cells = self._fields[blur].ravel()
        model.weigh_block(blocks, 0)
        return blocks.log_weight[0].astype(float)


class _Scanner(CompiledMatcher, grows=True):
    most: int
    independent: float
    penalty: float
    """The mean log-likelihood of a beam, in a scan that only just fits."""
    corner: Vector
    """The map's origin and resolution."""
    cells: Annotated[Reals, f32, 1]
    width: int
    beams: int
    ends: Singles
    """Of so many beams of the scan in hand: the cells ahead and to the left, (2, capacity)."""
    poses: SingleBlocks
    found: Annotated[Ints, np.uint32, 3]
    """By block: scratch for `add_up`."""
    lengthen: Callable[[], None]

    def is_obscured(self, scan: Scan, state: Vector) -> bool:
        """A beam that stops short may have met a person, but none can pass through a wall."""
        x, y, turn, resolution = self.corner
        origin = (complex(*state[:2]) - complex(x, y)) * cmath.exp(-1j * turn) / resolution + 1 + 1j
        facing, mount = cmath.exp(1j * (state[2] - turn)), complex(*scan.pose[:2]) / resolution
        beams = self.ends[0, : self.beams] + 1j * self.ends[1, : self.beams] - mount
        field = self.cells.reshape(-1, self.width)
        steps = np.linspace(0, 1, 2 + int(min(np.abs(beams).max(), sum(field.shape))))
        along = origin + facing * (mount + np.outer(beams, steps))
        rows, columns = (
            np.clip(along.imag, 0, len(field) - 1),
            np.clip(along.real, 0, self.width - 1),
        )
        found = field[rows.astype(int), columns.astype(int)]
        hit = found[:, -1] > field[0, 0] / 2  # the border is as far from a wall as can be
        through = ~hit & (found.max(axis=1) > IN_A_WALL)
        return bool(hit.mean() >= FEWEST_HITS and through.sum() <= MOST_THROUGH * hit.sum())


def _lengthen(model: _Scanner) -> None:
    model.ends = np.zeros((2, 2 * model.beams), f32)


@routine
def _take(model: _Scanner, scan: Scan) -> None:
    """The beams that are used are evenly spaced."""
    model.beams = beams = min(scan.rows, model.most)
    model.poor_fit = min(model.independent, beams) * model.penalty
    if beams > model.ends.shape[1]:
        model.lengthen()
    ahead, left, mount, scale = model.ends[0], model.ends[1], scan.pose, 1 / model.corner[3]
    for b in range(beams):
        j = b if beams == scan.rows else (2 * b + 1) * scan.rows // (2 * beams)
        ahead[b], left[b] = scan.values[0, j] * scale, wrap(scan.values[1, j] + mount[2])
    x, y = f32(mount[0] * scale), f32(mount[1] * scale)
    for b in range(beams):
        ahead[b], left[b] = x + ahead[b] * cos(left[b]), y + ahead[b] * sin(left[b])


@routine
def _weigh_block(model: _Scanner, blocks: Blocks, b: int) -> None:
    place, origin, out = model.corner, model.origin, blocks.log_weight[b]
    corner = place[0] - origin[0], place[1] - origin[1], place[2], place[3]
    beams = model.ends[0, : model.beams], model.ends[1, : model.beams]
    scratch = model.poses[b], model.found[b]
    add_up(blocks.state[b], model.mapping, corner, beams, (model.cells, model.width), scratch, out)
    worth = f32(min(model.independent / model.beams, 1.0))
    for i in range(len(out)):
        out[i] *= worth
