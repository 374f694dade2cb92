"""The Kalman filter far from the origin of a frame that is on the Earth.

The plane is a stereographic projection, which at the place z, a complex number, stretches lengths
by k = 1 + |z/D|² for the Earth's diameter D. A target there is predicted in a projection of its
own, in which lengths are true and great circles through it are straight. The place w that it
reaches is, in the frame,

    (z + w) / (1 − z̄·w/D²),   with the derivative k / (1 − z̄·w/D²)²

which also stretches and turns its velocity and covariance (Needham, Visual Complex Analysis, 1997,
chapter 6). A fix's noise, a compass and a log count from east and north where the target is.

Nothing here is compiled or run for targets that stay near the origin.
"""

import math
from collections.abc import Mapping

import numpy as np

from tracker.arrays import Floats, IndexRows, Matrices, Matrix, Vector
from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.belief import STATED, Belief, Curvature, is_beyond
from tracker.geometry.attitude import Axes
from tracker.geometry.geodesy import FAR, METRES, RADIUS, degrees_of, place_of
from tracker.jit import routine, subroutine
from tracker.jit.native import copy_words
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.compiled import FIX, RIDING, CompiledSensor
from tracker.numerics.functions import wrap
from tracker.readings.earth import Earth

ASKEW = 2e3
"""Metres from the origin, at which north is off by 0.03° at latitude 60°."""
SPEED, HEADING, VX, VY = range(4)
"""The entries of a sensor's `movement`."""


class Globe(Curvature):
    belief: Belief
    earth: Earth
    diameter: float
    vectors: IndexRows
    """The rows of x and y, and of each of their derivatives. In space there are none."""
    heading: int
    height: int
    """Their rows, or −1."""
    places: Matrix
    """By column, during a prediction: its place before."""
    axes: Matrix
    variances: Vector
    spread: Matrix

    def reserve(self, capacity: int) -> None:
        self.places, self.bent = np.zeros((2, capacity)), False
        self.axes, self.variances, self.spread = np.zeros((3, 3)), np.zeros(3), np.zeros((3, 3))
        self.plain = np.zeros_like(self.belief.transition.jacobian)


def curve(belief: Belief, earth: Earth, bindings: Mapping[str, Binding]) -> None:
    """Put a belief, and its modes, on the Earth."""
    space, metres = belief.space, earth.constants[METRES]
    height, heading = space.rows(["z", "heading"]).tolist()
    pairs = [space.rows([order + "x", order + "y"]) for order in ("", "v", "a")]
    vectors = np.array([pair for pair in pairs if height < 0 and pair.min() >= 0], np.int64)
    rides = any(binding.sensor.earthly == RIDING for binding in bindings.values())
    for part in belief.parts():
        globe = Globe(belief=part, earth=earth, diameter=2 * RADIUS / metres, height=height)
        globe.assign(heading=heading, vectors=vectors.reshape(-1, 2))
        globe.assign(far=(FAR / metres) ** 2, askew=(ASKEW / metres) ** 2)
        globe.fixed = 0.0 if "roll" in space.names else globe.far
        globe.defer(start=_start, fix=_fix, **{"ride": _ride} if rides else {})
        part.assign(curvature=globe, on_earth=True)
        if height < 0 and (part is not belief or len(belief.parts()) == 1):
            globe.defer(predict=_predict_far)
            part.assign(predict=_predict)
        globe.reserve(part.capacity)


@subroutine
def _stretch(globe: Globe, x: float, y: float) -> float:
    return 1 + (x * x + y * y) / globe.diameter**2 if globe.height < 0 else 1.0


@subroutine
def _turn_rows(rows: Floats, a: int, b: int, i: int, c: float, s: float) -> None:
    """Multiply two rows, as one complex number, by c + i·s."""
    rows[a, i], rows[b, i] = c * rows[a, i] - s * rows[b, i], s * rows[a, i] + c * rows[b, i]


@subroutine
def _turn_covariance(p: Matrices, a: int, b: int, i: int, c: float, s: float) -> None:
    for other in range(len(p)):
        _turn_rows(p[other], a, b, i, c, s)
    for other in range(len(p)):
        _turn_rows(p[:, other], a, b, i, c, s)


@routine
def _predict(belief: Belief) -> None:
    curvature, f, far = belief.curvature, belief.transition.jacobian, False
    if curvature.bent:  # a motion need not write again what is constant
        copy_words(f, 0, curvature.plain, 0, f.size)
        curvature.bent = False
    for i in range(belief.count):
        far |= is_beyond(belief, i, curvature.far)
    if far:
        curvature.predict()
    else:
        ekf.predict(belief)


@routine
def _predict_far(globe: Globe) -> None:
    belief, vectors, places = globe.belief, globe.vectors, globe.places
    x, p, f = belief.mean, belief.covariance, belief.transition.jacobian
    for i in range(belief.count):
        far = is_beyond(belief, i, globe.far)
        places[0, i], places[1, i] = x[0, i] * far, x[1, i] * far
        x[0, i], x[1, i] = x[0, i] - places[0, i], x[1, i] - places[1, i]
        shrink = 1 / _stretch(globe, places[0, i], places[1, i])
        for k in range(len(vectors)):
            _turn_rows(x, vectors[k, 0], vectors[k, 1], i, shrink, 0.0)
            _turn_covariance(p, vectors[k, 0], vectors[k, 1], i, shrink, 0.0)
    ekf.predict(belief)
    copy_words(globe.plain, 0, f, 0, f.size)
    globe.bent = True
    for i in range(belief.count):
        z, w = complex(places[0, i], places[1, i]), complex(x[0, i], x[1, i])
        below, stretch = 1 - z.conjugate() * w / globe.diameter**2, _stretch(globe, z.real, z.imag)
        over = below.conjugate() * (1 / (below.real**2 + below.imag**2))
        slope, place = stretch * over * over, (z + w) * over
        for k in range(len(vectors)):
            a, b = vectors[k, 0], vectors[k, 1]
            _turn_rows(x, a, b, i, slope.real, slope.imag)
            _turn_covariance(p, a, b, i, slope.real, slope.imag)
            for other in range(len(x)):
                _turn_rows(f[other], a, b, i, 1 / stretch, 0.0)
            for other in range(len(x)):
                _turn_rows(f[:, other], a, b, i, slope.real, slope.imag)
        x[0, i], x[1, i] = place.real, place.imag
        if globe.heading >= 0:
            x[globe.heading, i] = wrap(x[globe.heading, i] + math.atan2(slope.imag, slope.real))


@routine
def _local_axes(globe: Globe, i: int) -> None:
    """Leave in `axes` unit steps east, north and up where column i is."""
    x, frame, solid = globe.belief.mean, globe.earth.constants, globe.height >= 0
    steps: Axes = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    stretch = _stretch(globe, x[0, i], x[1, i])
    if globe.earth.anchored:
        z = x[globe.height, i] if solid else 0.0
        lat, lon, alt = degrees_of(frame, x[0, i], x[1, i], z, solid)
        steps, stretch = place_of(frame, lat, lon, alt, solid)[1], 1.0
    for a in range(3):
        for b in range(3):
            globe.axes[a, b] = steps[b][a] * stretch


@routine
def _spread_fix(globe: Globe, count: int) -> None:
    """From the first so many `variances`, along east, north and up, to `spread` in the frame."""
    for a in range(count):
        for b in range(count):
            total = 0.0
            for k in range(count):
                total += globe.axes[a, k] * globe.variances[k] * globe.axes[b, k]
            globe.spread[a, b] = total


@routine
def _fix(globe: Globe, sensor: CompiledSensor, i: int) -> None:
    out, x, count = globe.belief.innovation, globe.belief.mean, 2 + (sensor.height > 0)
    noise, frame = out.noise, globe.earth.constants
    _local_axes(globe, i)
    out.area[i] = _stretch(globe, x[0, i], x[1, i]) ** 2
    if globe.height >= 0 and count == 2 and globe.earth.anchored:  # it is of the ground below
        lat, lon, _ = degrees_of(frame, x[0, i], x[1, i], x[globe.height, i], True)
        ground, (east, north, _) = place_of(frame, lat, lon, 0.0, False)
        for a in range(2):
            out.expected[a, i] += ground[a] - x[a, i]
            globe.axes[a, 0], globe.axes[a, 1] = east[a], north[a]
    if sensor.first_variance:  # what is sent has been turned as it came in
        return
    for a in range(count):
        globe.variances[a] = noise[a, a, i]
    _spread_fix(globe, count)
    for a in range(count):
        for b in range(count):
            noise[a, b, i] = globe.spread[a, b]


@routine
def _start(globe: Globe, sensor: CompiledSensor, i: int) -> None:
    belief, vectors = globe.belief, globe.vectors
    p, stretch = belief.covariance, _stretch(globe, belief.mean[0, i], belief.mean[1, i])
    _local_axes(globe, i)
    for k in range(1, len(vectors)):
        _turn_covariance(p, vectors[k, 0], vectors[k, 1], i, stretch, 0.0)
    if (sensor.earthly == FIX and not sensor.first_variance) or belief.prior[STATED, 0]:
        count = 2 + (sensor.height > 0)
        for a in range(count):
            globe.variances[a] = p[belief.position[a], belief.position[a], i]
        _spread_fix(globe, count)
        for a in range(count):
            for b in range(count):
                p[belief.position[a], belief.position[b], i] = globe.spread[a, b]


@routine
def _ride(globe: Globe, sensor: CompiledSensor, i: int) -> None:
    out, rows = globe.belief.innovation, sensor.movement
    _local_axes(globe, i)
    c, s = globe.axes[0, 0], globe.axes[1, 0]
    length = math.hypot(c, s)
    shrink = 1 / length if len(globe.vectors) > 1 else 1.0  # a state `speed` is true as it is
    if rows[HEADING] >= 0:
        out.expected[rows[HEADING], i] -= math.atan2(s, c)
    for k in range(-1, out.jacobian.shape[1]):
        found = out.expected if k < 0 else out.jacobian[:, k]
        if rows[SPEED] >= 0:
            found[rows[SPEED], i] *= shrink
        if rows[VX] >= 0 and rows[VY] >= 0:
            _turn_rows(found, rows[VX], rows[VY], i, shrink * c / length, -shrink * s / length)
