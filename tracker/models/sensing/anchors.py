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
from tracker.jit import kernel, routine, subroutine
from tracker.messages import Message
from tracker.models.sensing.compiled import CompiledSensor, Prediction
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.places import read_places
from tracker.models.sensing.sensor import Pose
from tracker.models.sensors.range_bearing import NEAREST
from tracker.readings.measurement import Measurement, Place
from tracker.settings import File, Limits, Positive

X, Y, FACTOR, Z = range(4)
"""The columns of a term of the sum. A row's pose is its terms end to end, its own anchor's first,
which so has its position where any pose has."""
FLAT = 0.02
"""Anchors are in one plane if they stray from it by less than this share of their spread."""


class Anchored(Observer):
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

    @cached_property
    def _derives(self) -> bool:
        return bool(self.anchor_bias) or self.inputs != self.columns

    @cached_property
    def _calibrations(self) -> Floats:
        """The bias and noise of each anchor, and last of an unknown one. A noise of 0 is unset."""
        own = [(self.anchor_bias.get(n, 0), self.anchor_noise.get(n, 0)) for n in self.labels]
        return np.array([*own, (0, 0)], float).T / [[self.scale.get(self.measured[0], 1)], [1]]

    def derive(self, measurement: Measurement, message: Message, limits: Limits) -> None:
        super().derive(measurement, message, limits)
        values = measurement.values
        bias, noise = self._calibrations[:, values[1].astype(int)]
        values[0] -= bias
        if self.anchor_noise:
            _, growth, factor, _ = self.noise_table[0]
            own = ((noise + growth * np.abs(values[0])) / factor) ** 2 * (noise > 0)
            sent = values[self.first_variance]
            sent[:] = np.where(sent > 0, sent, own) if self.sent_noise else own

    def observe(
        self, state: Reals, count: int, mapping: Ints, pose: Place, expected: Reals
    ) -> None:
        _observe(state, count, mapping, np.reshape(pose, (-1, 4)), expected[0])

    def linearise(
        self,
        state: Floats,
        count: int,
        mapping: Ints,
        pose: Place,
        expected: Floats,
        jacobian: Floats,
    ) -> None:
        terms, found = np.reshape(pose, (-1, 4)), np.zeros((5, 3))
        for i in range(count):
            expected[0, i] = _expand(state, i, mapping, terms, 0.0, found)
            jacobian[i, 0, : len(mapping)] = found[_SLOPE, : len(mapping)]

    def recentred(self, reading: Floats, pose: Place, x: float, y: float) -> tuple[Floats, Place]:
        return reading, tuple((np.reshape(pose, (-1, 4)) - [x, y, 0, 0]).ravel().tolist())

    def constants(self) -> dict[str, Any]:
        """All the fields of a `CompiledAnchors` but `look`."""
        arrays = {"terms": np.zeros((len(self.points), 4)), "found": np.zeros((5, 3))}
        return {"points": self.points, "linearise": _linearise, "looks_by_row": True, **arrays}


@kernel
def _observe(state: Reals, count: int, mapping: Ints, terms: Floats, out: Reals) -> None:
    real, x, y, z = state.dtype.type, state[mapping[0]], state[mapping[1]], state[mapping[-1]]
    solid = real(len(mapping) - 2)
    for i in range(count):
        out[i] = 0
    for term in terms:
        x0, y0, z0, factor = real(term[X]), real(term[Y]), real(term[Z]), real(term[FACTOR])
        for i in range(count):
            dx, dy, dz = x[i] - x0, y[i] - y0, solid * z[i] - z0
            out[i] += factor * np.sqrt(dx * dx + dy * dy + dz * dz)


_SLOPE, _OFFSET = 3, 4
"""The rows of `found` that follow the Hessian."""


@kernel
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
    for k in range(len(terms)):
        offset[0] = state[mapping[0], i] - terms[k, X]
        offset[1] = state[mapping[1], i] - terms[k, Y]
        offset[2] = (state[mapping[2], i] if axes == 3 else 0.0) - terms[k, Z]
        r = max(math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2), NEAREST)
        total += terms[k, FACTOR] * r
        curvature = terms[k, FACTOR] / math.sqrt(r * r + variance)
        for a in range(axes):
            found[_SLOPE, a] += terms[k, FACTOR] * offset[a] / r
            for b in range(axes):
                found[a, b] += curvature * ((a == b) - offset[a] * offset[b] / (r * r))
    return total


class CompiledAnchors(CompiledSensor):
    points: Matrix
    terms: Matrix
    """The first `count` are those of the row in hand."""
    count: int
    found: Matrix


@subroutine
def add_term(sensor: CompiledAnchors, anchor: int, factor: float) -> None:
    term, point = sensor.terms[sensor.count], sensor.points[anchor]
    term[X], term[Y], term[Z], term[FACTOR] = point[0], point[1], point[2], factor
    sensor.pose[0], sensor.pose[1] = sensor.terms[0, X], sensor.terms[0, Y]
    sensor.count += 1


@routine
def _linearise(sensor: CompiledAnchors, states: Gaussians, out: Prediction) -> None:
    mapping, found, terms = sensor.mapping, sensor.found, sensor.terms[: sensor.count]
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
