"""What sensors with a map of anchors share: a reading is a weighted sum of distances to them.

With p the target's position, and rₖ = |p − aₖ| and uₖ = (p − aₖ) / rₖ for the anchor at aₖ,

    h = Σ cₖ·rₖ;   Jacobian = Σ cₖ·uₖᵀ;   Hessian M = Σ cₖ·(I − uₖ·uₖᵀ) / rₖ

A Kalman filter whose position has the covariance P adds to the noise the mean square of what its
tangent leaves out, tr((M·P)²)/2 + tr(M·P)²/4, as the second-order filter does (Bar-Shalom, Li and
Kirubarajan, 2001, section 10.3). So it can start amid the anchors, and grows sure no faster than it
grows right.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from tracker.arrays import Floats, Ints, Matrices, Matrix, Reals
from tracker.errors import TrackerError
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import NEAREST, CompiledSensor, Prediction
from tracker.models.sensing.equation import equation
from tracker.models.sensing.places import read_places
from tracker.models.sensing.sensor import Pose
from tracker.readings.earth import Earth
from tracker.readings.scan import Scan
from tracker.readings.stage import Stage
from tracker.settings import File, Limits, Positive

X, Y, FACTOR, Z, TERM = range(5)
"""The entries of a term of the sum, and their number. A row's pose is its terms end to end, its own
anchor's first, which so has its position where any pose has."""
FLAT = 0.02
"""Anchors are in one plane if they stray from it by less than this share of their spread."""


class Anchored(BuiltInObserver):
    """The base of a sensor whose rows each name an `anchor`."""

    label = "anchor"
    curved = True

    map: File
    """A table with the columns `anchor`, `x`, `y` and, for three dimensions, `z`."""
    pose: Pose = Pose()
    """Not used: the map says where the anchors stand."""
    target_z: float | None = None
    """The target's height, if that is known. A planar tracker can then use a map that has `z`."""
    anchor_bias: dict[str, float] = Field(default={})
    """By anchor: what it adds to its readings, beyond `bias`."""
    anchor_noise: dict[str, Positive] = Field(default={})
    """By anchor: its standard deviation, in place of `noise`."""

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        try:
            heights = len(next(iter(self._anchors.values()))) == 3
        except TrackerError as error:
            raise ValueError(f"map: {error}") from None
        if self.target_z is not None and not heights:
            raise ValueError(
                f"target_z needs the anchors' heights, as a column z of {self.map.name}"
            )
        if self.pose != Pose():
            raise ValueError(f"takes no pose, since {self.map.name} says where its anchors stand")
        return self

    @cached_property
    def _anchors(self) -> Mapping[str, tuple[float, ...]]:
        return read_places(self.map, "anchor", heights=True)

    @cached_property
    def places(self) -> Mapping[str, tuple[float, ...]]:
        """The x and y of each anchor, by name."""
        return {name: point[:2] for name, point in self._anchors.items()}

    @property
    def heights(self) -> Mapping[str, float]:
        """The z of each anchor, if the map has them."""
        return {name: point[2] for name, point in self._anchors.items() if len(point) > 2}

    @cached_property
    def labels(self) -> Mapping[str, int]:
        return {name: index for index, name in enumerate(self._anchors)}

    @cached_property
    def reads(self) -> tuple[str, ...]:  # type: ignore[override]
        solid = self.target_z is None and len(next(iter(self._anchors.values()))) == 3
        return ("x", "y", "z")[: 2 + solid]

    @cached_property
    def points(self) -> Floats:
        """(anchors, 3). Heights count from `target_z`, if that is given."""
        points = np.array([(*point, 0.0)[:3] for point in self._anchors.values()])
        return points - [0.0, 0.0, self.target_z or 0.0]

    @cached_property
    def mirror(self) -> Floats | None:
        """If the anchors lie in one plane (on one line, in two dimensions): its unit normal.

        Its largest component is negative, so that for a ceiling it points down.
        """
        points = self.points[:, : len(self.reads)]
        variances, axes = np.linalg.eigh(np.cov(points.T, bias=True))
        normal = axes[:, 0] * -np.sign(axes[np.abs(axes[:, 0]).argmax(), 0])
        return normal if variances[0] < FLAT**2 * variances.sum() else None

    @cached_property
    def region(self) -> Floats:
        """About the anchors' middle, as widely as they are spread in all. It is to one side of any
        `mirror`, in which no reading would draw a Kalman filter either way."""
        points = self.points[:, : len(self.reads)]
        spread = math.sqrt(points.var(axis=0).sum()) or 100.0
        aside = 0.0 if self.mirror is None else self.mirror * spread / 2
        return np.array([*(points.mean(axis=0) + aside), spread])

    @property
    def noise_by_row(self) -> bool:
        return bool(self.sent_noise or self.anchor_noise)

    def stages(self, limits: Limits, earth: Earth | None) -> list[Stage]:
        stages = super().stages(limits, earth)
        if self.anchor_bias or self.anchor_noise:
            errors = [
                (self.anchor_bias.get(n, 0), self.anchor_noise.get(n, 0)) for n in self.labels
            ]
            stage = _Calibration(apply=_calibrate, errors=np.array(errors, float))
            stage.errors[:, 0] /= self.scale.get(self.measured[0], 1)
            _, stage.growth, stage.factor, _ = self.noise_table[0].tolist()
            stage.variance_row = self.first_variance
            stages.append(stage)
        return stages

    def summing(self, look: Any) -> CompiledSensor:
        """The model, given the routine that sets each row's terms by `add_term`."""
        model = CompiledAnchors(_distances, look=look, linearise=_linearise, recentre=_recentre)
        model.pose = np.zeros(max(4 * len(self.points), 8))
        model.methods["by_differences"] = False
        model.assign(points=self.points, found=np.zeros((5, 3)))
        return model


class _Calibration(Stage):
    errors: Matrix
    """By anchor: its bias, and its noise or 0."""
    growth: float
    factor: float
    variance_row: int


@routine
def _calibrate(stage: _Calibration, scan: Scan) -> int:
    values = scan.values
    for j in range(scan.rows):
        anchor = int(values[1, j])
        if anchor >= 0:
            values[0, j] -= stage.errors[anchor, 0]
            noise = stage.errors[anchor, 1]
            if noise > 0 and not values[stage.variance_row, j] > 0:
                deviation = (noise + stage.growth * abs(values[0, j])) / stage.factor
                values[stage.variance_row, j] = deviation * deviation
    return 0


class CompiledAnchors(CompiledSensor):
    points: Matrix
    found: Matrix


@subroutine
def add_term(sensor: CompiledAnchors, anchor: int, factor: float) -> None:
    """The first of a row follows `pose_size = 0`."""
    term, point = sensor.pose[sensor.pose_size :], sensor.points[anchor]
    term[X], term[Y], term[Z], term[FACTOR] = point[0], point[1], point[2], factor
    sensor.pose_size += TERM


@routine
def _recentre(sensor: CompiledAnchors, x: float, y: float) -> None:
    for at in range(0, sensor.pose_size, TERM):
        sensor.pose[at + X] -= x
        sensor.pose[at + Y] -= y


@equation
def _distances(sensor: CompiledAnchors, state: Reals, count: int, expected: Reals) -> None:
    real, mapping, out = state.dtype.type, sensor.mapping, expected[0]
    x, y, z, solid = (
        state[mapping[0]],
        state[mapping[1]],
        state[mapping[-1]],
        real(len(mapping) - 2),
    )
    for i in range(count):
        out[i] = 0
    for at in range(0, sensor.pose_size, TERM):
        term = sensor.pose[at:]
        x0, y0, z0, factor = real(term[X]), real(term[Y]), real(term[Z]), real(term[FACTOR])
        for i in range(count):
            dx, dy, dz = x[i] - x0, y[i] - y0, solid * z[i] - z0
            out[i] += factor * np.sqrt(dx * dx + dy * dy + dz * dz)


_SLOPE, _OFFSET = 3, 4
"""The rows of `found` that follow the Hessian."""


@subroutine
def _expand(
    state: Floats, i: int, mapping: Ints, terms: Floats, variance: float, found: Floats
) -> float:
    """h at column i, with its Hessian and Jacobian in `found`.

    A cone is no more curved, over a position's `variance`, than it is that far from its tip.
    """
    total, axes, offset = 0.0, len(mapping), found[_OFFSET]
    for a in range(_OFFSET):
        for b in range(3):
            found[a, b] = 0.0
    for at in range(0, len(terms), TERM):
        offset[0] = state[mapping[0], i] - terms[at + X]
        offset[1] = state[mapping[1], i] - terms[at + Y]
        offset[2] = (state[mapping[2], i] if axes == 3 else 0.0) - terms[at + Z]
        r = max(math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2), NEAREST)
        total += terms[at + FACTOR] * r
        curvature = terms[at + FACTOR] / math.sqrt(r * r + variance)
        for a in range(axes):
            found[_SLOPE, a] += terms[at + FACTOR] * offset[a] / r
            for b in range(axes):
                found[a, b] += curvature * ((a == b) - offset[a] * offset[b] / (r * r))
    return total


@routine
def _linearise(sensor: CompiledAnchors, states: Gaussians, out: Prediction) -> None:
    mapping, found, terms = sensor.mapping, sensor.found, sensor.pose[: sensor.pose_size]
    for i in range(states.count):
        variance = 0.0
        for a in mapping:
            variance += states.covariance[a, a, i]
        out.expected[0, i] = _expand(states.mean, i, mapping, terms, variance, found)
        for a in range(len(mapping)):
            out.jacobian[0, a, i] = found[_SLOPE, a]
        out.left_out[0, i] = _left_out(found, states.covariance, mapping, i)


@subroutine
def _left_out(hessian: Floats, covariance: Matrices, mapping: Ints, i: int) -> float:
    trace = squares = 0.0
    for a in range(len(mapping)):
        for b in range(len(mapping)):
            ab = ba = 0.0
            for k in range(len(mapping)):
                ab += hessian[a, k] * covariance[mapping[k], mapping[b], i]
                ba += hessian[b, k] * covariance[mapping[k], mapping[a], i]
            trace, squares = trace + ab * (a == b), squares + ab * ba
    return squares / 2 + trace * trace / 4
