"""A sensor that measures another point than the target's, around its plain model h.

With the attitude R and a lever arm a, and a reading that is late by τ, that point is

    p + R·a − v·τ
"""

import numpy as np

from tracker.arrays import Indices, Vector
from tracker.geometry import body
from tracker.geometry.attitude import to_world
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.models.sensing.augmented import SHARED
from tracker.models.sensing.compiled import Births, CompiledSensor, Prediction
from tracker.numerics.triples import Triple, cross
from tracker.readings.scan import Scan

READS = 7
"""After the plain sensor's: the attitude, the velocity and the delay."""


class Displaced(CompiledSensor):
    plain: CompiledSensor
    arm: Vector
    turns: bool
    """Whether it has a lever arm."""
    delay: int
    """Its row, or −1."""
    position: Indices
    velocity: Indices


def displace(plain: CompiledSensor, space: StateSpace, arm: Triple | None, delay: int) -> Displaced:
    """The two share the arrays that `select` and `look` write."""
    model = Displaced(plain=plain, turns=bool(arm), arm=np.array(arm or (0.0,) * 3), delay=delay)
    model.assign(**{name: getattr(plain, name) for name in SHARED})
    model.position, model.velocity = space.position, space.derivative(1)
    attitude = space.rows(body.STATES[body.ATTITUDE :]) if arm else [-1] * 3
    velocity = [*model.velocity, -1][:3] if delay >= 0 else [-1] * 3
    model.mapping = np.array([*plain.mapping, *attitude, *velocity, delay], np.int64)
    model.assign(linearise=_linearise, looks_by_row=plain.looks_by_row)
    model.assign(**{"locate": _locate} if plain.locates else {})
    model.assign(**{"look": _look} if plain.looks_by_row else {})
    return model


@routine
def _look(sensor: Displaced, scan: Scan, row: int) -> int:
    return sensor.plain.look(scan, row)


@subroutine
def _reach(sensor: Displaced, states: Gaussians, i: int) -> Triple:
    if not sensor.turns:
        return 0.0, 0.0, 0.0
    return to_world(body.attitude_of(states.mean, i), sensor.arm[0], sensor.arm[1], sensor.arm[2])


@routine
def _shift(sensor: Displaced, states: Gaussians, sign: float) -> None:
    x = states.mean
    for i in range(states.count):
        reach = _reach(sensor, states, i)
        for k, a in enumerate(sensor.position):
            lag = x[sensor.velocity[k], i] * x[sensor.delay, i] if sensor.delay >= 0 else 0.0
            x[a, i] += sign * (reach[k] - lag)


@routine
def _linearise(sensor: Displaced, states: Gaussians, out: Prediction) -> None:
    x, mapping, sensor.plain.size = states.mean, sensor.plain.mapping, sensor.size
    _shift(sensor, states, 1.0)
    sensor.plain.linearise(states, out)
    _shift(sensor, states, -1.0)
    first = len(mapping)
    for i in range(states.count):
        reach = _reach(sensor, states, i)
        for row in range(len(sensor.noise)):
            h = out.jacobian[row]
            slope = (
                h[0, i],
                h[1, i],
                h[2, i]
                if first > 2 and len(sensor.position) > 2 and mapping[2] == sensor.position[2]
                else 0.0,
            )
            body.put(h, first, i, cross(reach, slope))
            h[first + READS - 1, i] = 0.0
            for k in range(len(sensor.position) if sensor.delay >= 0 else 0):
                h[first + 3 + k, i] = -slope[k] * x[sensor.delay, i]
                h[first + READS - 1, i] -= slope[k] * x[sensor.velocity[k], i]


@routine
def _locate(sensor: Displaced, scan: Scan, states: Gaussians, births: Births) -> None:
    """The attitude, the velocity and the delay are still open."""
    p, sensor.plain.size = states.covariance, sensor.size
    sensor.plain.locate(scan, states, births)
    for i in range(births.first, births.end):
        for k, a in enumerate(sensor.position):
            p[a, a, i] += (sensor.arm[0] ** 2 + sensor.arm[1] ** 2 + sensor.arm[2] ** 2) / 2
            if sensor.delay >= 0:
                v = sensor.velocity[k]
                p[a, a, i] += p[v, v, i] * p[sensor.delay, sensor.delay, i]
