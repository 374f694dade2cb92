"""Weighted fusion of Gaussian classes, one axis at a time.

Class i has mean μᵢ and variance σᵢ², and a message gives it the weight wᵢ. Taken as independent
readings of one point, the classes fuse to

    mean = Σ aᵢ μᵢ,  variance = Σ aᵢ² σᵢ²,  where aᵢ = (wᵢ / σᵢ²) / Σ (wⱼ / σⱼ²).

If instead exactly one class is true, with probability pᵢ = wᵢ / Σ wⱼ, the result is their mixture:

    mean = Σ pᵢ μᵢ,  variance = Σ pᵢ (σᵢ² + (μᵢ − mean)²).
"""

import math
from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Matrix, Vector
from tracker.errors import TrackerError, suggestion
from tracker.estimators.base import Context, Factory, State, TrackerSettings
from tracker.estimators.filter import KALMAN_EFFORT
from tracker.estimators.virtual.base import VirtualSensor, quantity_columns
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensors.classes import ClassGaussians
from tracker.readings.scan import Scan

Bounds = Mapping[str, tuple[float, float]]
"""By axis: the lowest and highest value."""


@runtime_checkable
class WeighsClasses(Protocol):
    """A sensor whose reading is a weight for each of some Gaussians."""

    @property
    def gaussians(self) -> ClassGaussians: ...


class FusionSettings(TrackerSettings):
    """One estimate for each message of a `classes` sensor."""

    has_position = False

    mixture: bool = False
    """Take exactly one class to be true, rather than each as a reading of the same point."""
    bounds: dict[str, tuple[float, float]] = Field(default={})
    """By axis: the lowest and highest value. Estimates then give the `probability` inside."""

    def prepare(self, context: Context) -> Factory:
        rules = {}
        for name, sensor in context.sensors.items():
            if not isinstance(sensor, WeighsClasses):
                raise TrackerError(
                    f"fusion takes sensors of type 'classes', but {name!r} is {sensor.type!r}; "
                    "list the right ones in 'sensors'"
                )
            rules[name] = Rule(sensor.gaussians, self.bounds, mixture=self.mixture)
        axes = {name: rule.classes.axes for name, rule in rules.items()}
        if len(set(axes.values())) > 1:
            raise TrackerError(f"the sensors' maps should have the same axes, but have {axes}")
        return lambda target: Fusion(tuple(rules[name] for name in sorted(rules)), context)


class Rule(Bundle):
    """How the weights of some classes become one result."""

    mean: Matrix
    variance: Matrix
    """Both are (classes, axes)."""
    box: Matrix
    """(axes, 2): the bounds."""
    weights: Vector
    """By class. The largest is 1, which keeps tiny and huge ones within float64's range."""
    result: Vector
    combine: Callable[[], None]
    """Write each axis's mean and variance into `result`, then the probability inside `box`."""

    def __init__(self, classes: ClassGaussians, bounds: Bounds, mixture: bool = False) -> None:
        self.classes, self.bounds, self.mixture, axes = classes, bounds, mixture, classes.axes
        for axis, (low, high) in self.bounds.items():
            if axis not in axes:
                raise TrackerError(f"bounds: there is no axis {axis!r}; {suggestion(axis, axes)}")
            if not low < high:
                text = f"{axis!r} runs from {low:g} to {high:g}; give the lowest value first"
                raise TrackerError(f"bounds: {text}")
        self.columns = quantity_columns(axes) + (["probability"] if self.bounds else [])
        super().__init__(weights=np.zeros(len(classes.names)), combine=_mix if mixture else _fuse)
        self.mean, self.variance = classes.mean.copy(), classes.variance.copy()
        self.box = np.array([bounds.get(axis, (-math.inf, math.inf)) for axis in axes], float)
        self.result = np.zeros(2 * len(axes) + 1)

    def apply(self, weights: Floats) -> list[float]:
        """The value of each of `columns`, given a weight for each class, not all zero."""
        self.weights[:] = weights / weights.max()
        self.combine()
        return self.result[: len(self.columns)].tolist()


class Fusion(VirtualSensor):
    """Each message stands alone; an empty one gives an estimate with no rows."""

    rules: tuple[Rule, ...]
    """By the rank of a sensor."""

    def __init__(self, rules: tuple[Rule, ...], context: Context) -> None:
        super().__init__(rules[0].columns, context)
        self.assign(rules=rules, step=_step, effort=KALMAN_EFFORT // 2)

    def snapshot(self) -> State:
        row = [*self.reading.tolist(), self.detection]
        return {"t": self.t, "row": row if self.detection >= 0 else []}

    def restore(self, state: State) -> None:
        self.t, self.detection = state["t"] or 0.0, -1
        if state["row"]:
            *self.reading[:], self.detection = state["row"]


@routine
def _step(fusion: Fusion, scan: Scan) -> None:
    fusion.t, fusion.detection = scan.t, -1
    if not scan.rows:
        return
    rule, classes, given, largest = fusion.rules[scan.sensor], scan.values[0], scan.values[1], 0
    for j in range(scan.rows):
        largest = j if given[j] > given[largest] else largest
    for i in range(len(rule.weights)):
        rule.weights[i] = 0.0
    for j in range(scan.rows):
        rule.weights[int(classes[j])] = given[j] / given[largest]
    rule.combine()
    for k in range(len(fusion.reading)):
        fusion.reading[k] = rule.result[k]
    fusion.detection = largest


@subroutine
def _between(mean: float, variance: float, low: float, high: float) -> float:
    """The probability that a Gaussian falls between two values."""
    width = math.sqrt(2 * variance)
    return (math.erf((high - mean) / width) - math.erf((low - mean) / width)) / 2


@routine
def _fuse(rule: Rule) -> None:
    mean, variance, w, box, result = rule.mean, rule.variance, rule.weights, rule.box, rule.result
    inside = 1.0
    for k in range(len(box)):
        total = centre = spread = 0.0
        for i in range(len(w)):
            total += w[i] / variance[i, k]
        for i in range(len(w)):
            a = w[i] / variance[i, k] / total
            centre += a * mean[i, k]
            spread += a * a * variance[i, k]
        result[2 * k], result[2 * k + 1] = centre, spread
        inside *= _between(centre, spread, box[k, 0], box[k, 1])
    result[-1] = inside


@routine
def _mix(rule: Rule) -> None:
    """The probability is the mixture's, and not that of a Gaussian with its moments."""
    mean, variance, w, box, result = rule.mean, rule.variance, rule.weights, rule.box, rule.result
    total = inside = 0.0
    for i in range(len(w)):
        share = w[i]
        for k in range(len(box)):
            share *= _between(mean[i, k], variance[i, k], box[k, 0], box[k, 1])
        total += w[i]
        inside += share
    for k in range(len(box)):
        centre = spread = 0.0
        for i in range(len(w)):
            centre += w[i] / total * mean[i, k]
        for i in range(len(w)):
            spread += w[i] / total * (variance[i, k] + (mean[i, k] - centre) ** 2)
        result[2 * k], result[2 * k + 1] = centre, spread
    result[-1] = inside / total
