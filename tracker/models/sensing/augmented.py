"""A sensor with a lever arm, or with errors that are states, around its plain model h.

With the heading θ and the lever arm a, the sensor measures the point p + R(θ)·a. With a learned
scale s and bias b, where s₀ and b₀ were undone as the message was read, it is expected to give

    (s·h + b − b₀) / s₀
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from tracker.arrays import Indices, Records, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.models.calibration import EVERY_PLACE, OFFSET, SCALE, Calibration
from tracker.models.sensing.compiled import Births, CompiledSensor, Prediction
from tracker.models.sensing.misaligned import Misaligned, widen_start
from tracker.models.sensing.observer import LeverArm, Observer
from tracker.readings.scan import Scan

TERM = np.dtype(
    [
        ("state", np.int64),
        ("row", np.int64),  # of the column that it bears on
        ("place", np.int64),
        ("scales", np.int64),  # 1 for a scale, and 0 for a bias
        ("configured", float),
        ("fixed_scale", float),
        ("variance", float),
    ]
)
NUDGE = 1e-4
SHARED = (
    *("predicts", "locates", "placeless", "curved", "direct", "usable", "components", "size"),
    *(
        "tails",
        "noise",
        "first_variance",
        "height",
        "pose",
        "region",
        "copied",
        "earthly",
        "movement",
    ),
)


class Augmented(CompiledSensor):
    """It reads what the plain sensor does, then the heading, and then each of its errors."""

    plain: CompiledSensor
    arm: Vector
    heading: int
    """Its row, or −1 with no lever arm."""
    terms: Annotated[Records, TERM, 1]
    """The scales come first."""
    label_row: int
    place: int
    """The anchor of the row in hand."""
    before: Vector
    """A position."""
    position: Indices


def augment(
    plain: CompiledSensor,
    sensor: Observer,
    errors: Sequence[Calibration],
    space: StateSpace,
    arm: LeverArm | None,
) -> Augmented:
    """The two share the arrays that `select` and `look` write."""
    if offsets := [error for error in errors if error.kind == OFFSET]:
        shared = {name: getattr(plain, name) for name in SHARED}
        plain = Misaligned(plain, offsets, space, shared)
        errors = [error for error in errors if error.kind != OFFSET]
    terms = [
        (
            space.names.index(e.name),
            sensor.measured.index(e.column),
            e.place,
            e.kind == SCALE,
            e.configured,
            sensor.scale.get(e.column, 1.0),
            e.error.spread**2,
        )
        for e in sorted(errors, key=lambda e: e.kind != SCALE)
    ]
    model = Augmented(plain=plain)
    model.assign(**{name: getattr(plain, name) for name in SHARED})
    model.terms, model.position = np.array(terms, TERM), space.position
    model.arm, model.before = np.array([arm.x, arm.y] if arm else [0.0, 0.0]), np.zeros(3)
    model.heading = space.names.index("heading") if arm else -1
    model.mapping = np.array([*plain.mapping, model.heading, *model.terms["state"]], np.int64)
    model.assign(linearise=_linearise, looks_by_row=plain.looks_by_row)
    if plain.locates:
        model.assign(locate=_locate)
    if plain.looks_by_row:
        model.assign(
            look=_look, label_row=sensor.columns.index(sensor.label) if sensor.label else -1
        )
    return model


@routine
def _look(sensor: Augmented, scan: Scan, row: int) -> int:
    sensor.place = int(scan.values[sensor.label_row, row]) if sensor.label_row >= 0 else EVERY_PLACE
    return sensor.plain.look(scan, row)


@subroutine
def _reach(sensor: Augmented, states: Gaussians, i: int) -> tuple[float, float]:
    """The lever arm of column i, in the world's frame."""
    c, s = math.cos(states.mean[sensor.heading, i]), math.sin(states.mean[sensor.heading, i])
    return c * sensor.arm[0] - s * sensor.arm[1], s * sensor.arm[0] + c * sensor.arm[1]


@routine
def _linearise(sensor: Augmented, states: Gaussians, out: Prediction) -> None:
    x, h, expected, turned = states.mean, out.jacobian, out.expected, len(sensor.plain.mapping)
    armed, sensor.plain.size = states.count if sensor.heading >= 0 else 0, sensor.size
    for i in range(armed):
        dx, dy = _reach(sensor, states, i)
        x[0, i], x[1, i] = x[0, i] + dx, x[1, i] + dy
    sensor.plain.linearise(states, out)
    for i in range(armed):
        dx, dy = _reach(sensor, states, i)
        x[0, i], x[1, i] = x[0, i] - dx, x[1, i] - dy
        for row in range(len(sensor.noise)):
            h[row, turned, i] = h[row, 1, i] * dx - h[row, 0, i] * dy
    for k, term in enumerate(sensor.terms):
        row, applies = term["row"], term["place"] in (EVERY_PLACE, sensor.place)
        for i in range(states.count if applies else 0):
            slope = (expected[row, i] if term["scales"] else 1.0) / term["fixed_scale"]
            expected[row, i] += slope * (x[term["state"], i] - term["configured"])
            for other in range(turned + 1 if term["scales"] else 0):
                h[row, other, i] *= x[term["state"], i] / term["fixed_scale"]
            h[row, turned + 1 + k, i] = slope


@routine
def _locate(sensor: Augmented, scan: Scan, states: Gaussians, births: Births) -> None:
    """A start is as wrong as the sensor's errors make it, and so is correlated with them."""
    first, end, x, p = births.first, births.end, states.mean, states.covariance
    sensor.plain.size, axes = sensor.size, sensor.position[: 2 + (sensor.height > 0)]
    for i in range(first, end):
        births.first, births.end, j = i, i + 1, births.detection[i]
        sensor.plain.locate(scan, states, births)
        for k, a in enumerate(axes):
            sensor.before[k] = x[a, i]
        for term in sensor.terms:
            read = scan.values[term["row"], j]
            scan.values[term["row"], j] = read + NUDGE
            sensor.plain.locate(scan, states, births)
            scan.values[term["row"], j] = read
            pull = -(read if term["scales"] else 1.0) / term["fixed_scale"] * term["variance"]
            for k, a in enumerate(axes):
                p[a, term["state"], i] = pull * (x[a, i] - sensor.before[k]) / NUDGE
        sensor.plain.locate(scan, states, births)
        widen_start(p, i, axes, sensor.terms)
        for a in axes[:2]:  # the heading is still open
            p[a, a, i] += (sensor.arm[0] ** 2 + sensor.arm[1] ** 2) / 2
    births.first, births.end = first, end
