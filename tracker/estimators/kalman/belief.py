"""The Gaussian beliefs of a set of tracks, with the space that a Kalman filter works in."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tracker.arrays import Flags, Floats, Indices, Ints, Matrices, Matrix, Vector
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.lanes import WIDTH, aligned, padded
from tracker.models.motion.compiled import CompiledMotion, Transition
from tracker.models.sensing.compiled import Births, CompiledSensor, Prediction, noise_of
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan

MEAN, VARIANCE, STATED = range(3)
"""The rows of a prior. `STATED` is 1 where the variance stands even if a detection gives one."""
DIVERGED = 1e40


class Shape(NamedTuple):
    """The sizes of a filter's matrices."""

    states: int
    measured: int
    reads: int


class Innovation(Prediction):
    """With S = H P Hᵀ + R = L Lᵀ, over the components in hand. The last axis is by track."""

    gain: Matrices
    """Wᵀ = L⁻¹ H P, (components, states, capacity). The Kalman gain is W L⁻¹."""
    whiten: Matrices
    """L⁻¹."""
    spread: Matrix
    """The square root of S's diagonal."""
    sharpness: Vector
    """1 / √det S."""
    area: Vector
    """The factor on that which makes it a density in true lengths, where the frame is stretched."""
    shift: Matrix
    """The update adds W·shift to the mean…"""
    change: Matrices
    """…and W·change·Wᵀ to the covariance."""
    merged: bool
    """False if every `change` is diagonal."""
    residual: Matrix
    """Of one pair: z − h(x), and then the same whitened."""


class Curvature(Bundle):
    """What a belief does for a column that is far from the origin. See `curvature.py`."""

    far: float
    askew: float
    fixed: float
    """The squares of the distances at which motion, directions and fixes need it."""
    bent: bool
    """Whether F has been changed from what the motion wrote…"""
    plain: Matrices
    """…which was this."""
    predict: Callable[[], None]
    start: Callable[[CompiledSensor, int], None]
    fix: Callable[[CompiledSensor, int], None]
    """Take the noise of a fix to be along east and north."""
    ride: Callable[[CompiledSensor, int], None]
    """Take a heading and a velocity to be from east."""

    def reserve(self, capacity: int) -> None:
        """Make room for so many columns."""


class Belief(Gaussians):
    """Its methods are those of an extended Kalman filter, or of several that interact.

    All that lasts of track i is column i of `table`, and all that is expected of it is column i of
    `work`. The other arrays are views of these, so a track moves or is copied as a column.
    """

    table: Matrix
    work: Matrix
    probability: Matrix
    """Of each mode, (modes, capacity). One motion has no modes."""
    wraps: Flags
    position: Indices
    prior: Matrix
    errors: Indices
    """The rows of the states that are a sensor's errors."""
    motion: CompiledMotion
    transition: Transition
    drift: Matrix
    """(2, capacity): what a step adds to the variance of position and of angles, beside Q."""
    innovation: Innovation
    births: Births
    on_earth: bool
    curvature: Curvature
    scratch: Matrices

    predict: Callable[[], None]
    """Move each track on by its `transition.dt`."""
    expect: Callable[[CompiledSensor, Scan], None]
    """Fill in `innovation`."""
    update: Callable[[CompiledSensor, Scan, Hypotheses], None]
    adopt: Callable[[int, int], None]
    """Take the means and covariances of the columns in this range as all that is known of them."""
    hears: bool
    """Whether an IMU drives it. If so…"""
    hear: Callable[[Scan, int, int], None]
    """…this gives a column one row of the IMU's scan."""
    brief: int
    """If not 0: of a column whose row `brief` − 1 is zero, no later row counts."""
    widen_noise: Callable[[CompiledSensor, Scan], None]
    """This and the next two are set only if a sensor has `sent_noise`: see that module."""
    take_noise: Callable[[CompiledSensor, Scan, int, int], None]
    pool_noise: Callable[[CompiledSensor, Scan, Hypotheses], None]

    def __init__(self, space: StateSpace, shape: Shape, prior: Floats) -> None:
        super().__init__(wraps=space.wraps, position=space.position, prior=prior)
        self.space, self.shape, self.capacity = space, shape, 0
        self.held = np.zeros((0, 0))
        self.beside = 0
        """The rows of `table` that a subclass keeps after the Gaussians."""
        self.motion, self.transition, self.births = CompiledMotion(), Transition(), Births()
        self.innovation = Innovation(residual=np.zeros((2, shape.measured)))
        self.scratch = aligned((max(shape), max(shape), WIDTH))

    def parts(self) -> list["Belief"]:
        """The Gaussians that make up a track: its blend, and then any modes."""
        return [self]

    def reserve(self, tracks: int) -> None:
        """Make room for so many tracks."""
        if tracks <= self.capacity:
            return
        parts, (n, m, _) = self.parts(), self.shape
        capacity, rows = padded(tracks), len(parts) * (n + n * n) + len(parts) - 1 + self.beside
        table = aligned((rows, capacity))
        table[:, : self.capacity] = self.table if self.capacity else 0.0
        work = aligned((len(parts) * (m + m * n + m * m + 1), capacity))
        self.table, self.work, self.drift = table, work, aligned((2, capacity))
        self.births.detection = np.zeros(capacity, np.int64)
        self.probability = table[rows - len(parts) + 1 :]
        lasting = _views(table, [(n,), (n, n)] * len(parts))
        expected = _views(work, [(m,), (m, n), (m, m), ()] * len(parts))
        for part in parts:
            part.capacity, part.drift, out = capacity, self.drift, part.innovation
            part.mean, part.covariance = next(lasting), next(lasting)
            out.expected, out.gain, out.whiten, out.sharpness = (next(expected) for _ in range(4))
            out.jacobian = aligned((m, self.shape.reads, capacity))
            out.noise, out.change = aligned((2, m, m, capacity))
            out.spread, out.shift, out.left_out = aligned((3, m, capacity))
            part.innovation.area = aligned((capacity,))
            part.innovation.area[:] = 1.0
            part.transition.reserve(n, capacity)
            part.motion.reserve(capacity)
            part.transition.dt = self.transition.dt
            part.transition.control = self.transition.control
            if part.on_earth:
                part.curvature.reserve(capacity)

    def entries(self, whole: bool) -> Ints:
        """The rows of `table` that hold an estimate's columns, its modes' probabilities and, if
        `whole`, its covariance."""
        n, rows = len(self.space), np.arange(len(self.table))
        covariance = rows[n : n + n * n]
        columns = self.space.estimate(rows[:n], covariance.reshape(n, n)).values()
        modes = rows[len(rows) - len(self.probability) :]
        return np.array([*columns, *modes, *covariance[: n * n * whole]])

    def from_release(self, saved: dict[str, Floats]) -> Floats:
        """The columns of `table` for a belief as format 1 of the snapshot held it."""
        count, covariance = saved["mean"].shape[1], saved["covariance"].transpose(1, 2, 0)
        return np.vstack([saved["mean"], covariance.reshape(len(covariance) ** 2, count)])


def _views(table: Floats, shapes: list[tuple[int, ...]]) -> Iterator[Floats]:
    at = 0
    for shape in shapes:
        yield table[at : (at := at + math.prod(shape))].reshape(*shape, -1)


@subroutine
def rows_in_use(belief: Belief, column: Floats) -> int:
    """Of a column of the table, or a copy of one."""
    return belief.brief if belief.brief and not column[belief.brief - 1] else len(column)


@routine
def copy_track(belief: Belief, to: int, source: int) -> None:
    table = belief.table
    for row in range(len(table)):
        table[row, to] = table[row, source]


@subroutine
def in_plane(belief: Belief, i: int) -> tuple[float, float]:
    """The first two axes of column i. A track on one axis has a second of zero."""
    return belief.mean[0, i], belief.mean[1, i] if len(belief.position) > 1 else 0.0


@subroutine
def is_beyond(belief: Belief, i: int, squared: float) -> bool:
    return belief.mean[0, i] ** 2 + belief.mean[1, i] ** 2 > squared


@subroutine
def has_diverged(belief: Belief, i: int) -> bool:
    """Whether column i holds NaN, or has spread beyond any world in any unit."""
    total = 0.0
    for a in range(len(belief.mean)):
        total += abs(belief.mean[a, i]) + abs(belief.covariance[a, a, i])
    return not total < DIVERGED


@routine
def assume_prior(belief: Belief, first: int, end: int) -> None:
    mean, covariance, prior = belief.mean, belief.covariance, belief.prior
    for i in range(first, end):
        for a in range(len(mean)):
            mean[a, i] = prior[MEAN, a]
            for b in range(len(mean)):
                covariance[a, b, i] = prior[VARIANCE, a] if a == b else 0.0
        for row in range(len(belief.held)):
            belief.held[row, i] = 0.0


@routine
def forget_errors(belief: Belief, i: int) -> None:
    """Put what column i has learned of its sensors back to the prior."""
    for a in belief.errors:
        for b in range(len(belief.mean)):
            belief.covariance[a, b, i] = belief.covariance[b, a, i] = 0.0
        belief.mean[a, i] = belief.prior[MEAN, a]
        belief.covariance[a, a, i] = belief.prior[VARIANCE, a]


@routine
def start(belief: Belief, sensor: CompiledSensor, scan: Scan, first: int, end: int) -> None:
    """Start these columns, each at its `births.detection`. A detection starts every state that it
    measures, and the prior gives the rest. A sensor that does not locate leaves out position."""
    mean, covariance, births = belief.mean, belief.covariance, belief.births
    assume_prior(belief, first, end)
    for c in range(sensor.size):
        row = sensor.components[c]["row"]
        state = sensor.direct[row]
        for i in range(first, end if state >= 0 else first):
            mean[state, i] = scan.values[row, births.detection[i]]
            covariance[state, state, i] = noise_of(sensor, scan, births.detection[i], c, c, 0.0)
    for k in range(len(sensor.copied)):  # an angle is read from the sensor's heading
        row, state = sensor.copied[k, 0], sensor.mapping[sensor.copied[k, 1]]
        turned = sensor.copied[k, 2] and state >= 0 and not scan.absent >> row & 1
        for i in range(first, end if turned else first):
            mean[state, i] = wrap(mean[state, i] + scan.pose[2])
    if sensor.locates:
        births.first, births.end = first, end
        sensor.locate(scan, belief, births)
    for a in range(len(mean)):
        for i in range(first, end if belief.prior[STATED, a] else first):
            for b in range(len(mean)):
                covariance[a, b, i] = covariance[b, a, i] = 0.0
            covariance[a, a, i] = belief.prior[VARIANCE, a]
    for i in range(first, end if belief.on_earth else first):
        if is_beyond(belief, i, belief.curvature.far):
            belief.curvature.start(sensor, i)
    belief.adopt(first, end)
