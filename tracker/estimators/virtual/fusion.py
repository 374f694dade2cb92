"""Weighted fusion of Gaussian classes, one axis at a time.

Class i has mean μᵢ and variance σᵢ², and a message gives it the weight wᵢ. Taken as independent
readings of one point, the classes fuse to

    mean = Σ aᵢ μᵢ,  variance = Σ aᵢ² σᵢ²,  where aᵢ = (wᵢ / σᵢ²) / Σ (wⱼ / σⱼ²).

If instead exactly one class is true, with probability pᵢ = wᵢ / Σ wⱼ, the result is their mixture:

    mean = Σ pᵢ μᵢ,  variance = Σ pᵢ (σᵢ² + (μᵢ − mean)²).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from pydantic import Field

from tracker.arrays import Floats
from tracker.errors import TrackerError, suggestion
from tracker.estimators.base import Context, Factory, State, TrackerSettings
from tracker.estimators.virtual.base import VirtualSensor, quantity_columns
from tracker.jit import kernel
from tracker.messages import Estimate
from tracker.models.sensors.classes import Gaussians
from tracker.readings.measurement import Measurement

Bounds = Mapping[str, tuple[float, float]]
"""By axis: the lowest and highest value."""


@runtime_checkable
class WeighsClasses(Protocol):
    """A sensor whose reading is a weight for each of some Gaussians."""

    @property
    def gaussians(self) -> Gaussians: ...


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
        return lambda target: Fusion(rules)


@dataclass
class Rule:
    """How the weights of some classes become one result."""

    classes: Gaussians
    bounds: Bounds
    mixture: bool = False

    def __post_init__(self) -> None:
        axes = self.classes.axes
        for axis, (low, high) in self.bounds.items():
            if axis not in axes:
                raise TrackerError(f"bounds: there is no axis {axis!r}; {suggestion(axis, axes)}")
            if not low < high:
                text = f"{axis!r} runs from {low:g} to {high:g}; give the lowest value first"
                raise TrackerError(f"bounds: {text}")
        self.columns = quantity_columns(axes) + (["probability"] if self.bounds else [])
        self._box = np.array([self.bounds.get(a, (-math.inf, math.inf)) for a in axes], float)

    def apply(self, weights: Floats) -> list[float]:
        """The value of each of `columns`, given a weight for each class, not all zero."""
        result = np.zeros(2 * len(self._box) + 1)
        combine = _mix if self.mixture else _fuse
        # Scaling by the largest keeps tiny and huge weights from leaving float64's range.
        combine(
            self.classes.mean, self.classes.variance, weights / weights.max(), self._box, result
        )
        return result[: len(self.columns)].tolist()


class Fusion(VirtualSensor):
    """Each message stands alone; an empty one gives an estimate with no rows."""

    def __init__(self, rules: Mapping[str, Rule]) -> None:
        self._rules = rules
        self._columns = [*next(iter(rules.values())).columns, "detection"]
        self._row: list[float] = []

    def step(self, measurement: Measurement) -> None:
        self.t, self._row = measurement.t, []
        indices, given = measurement.values
        if len(given):
            rule = self._rules[measurement.sensor]
            weights = np.zeros(len(rule.classes.names))
            weights[indices.astype(int)] = given
            self._row = [*rule.apply(weights), int(given.argmax())]

    def estimate(self) -> Estimate:
        if not self._row:
            return {column: [] for column in ("status", *self._columns)}
        cells = zip(self._columns, self._row, strict=True)
        return {"status": ["confirmed"]} | {column: [cell] for column, cell in cells}

    def snapshot(self) -> State:
        return {"t": self.t, "row": list(self._row)}

    def restore(self, state: State) -> None:
        self.t, self._row = state["t"], list(state["row"])


@kernel
def _between(mean: float, variance: float, low: float, high: float) -> float:
    """The probability that a Gaussian falls between two values."""
    width = math.sqrt(2 * variance)
    return (math.erf((high - mean) / width) - math.erf((low - mean) / width)) / 2


@kernel
def _fuse(mean: Floats, variance: Floats, w: Floats, box: Floats, result: Floats) -> None:
    """Write each axis's mean and variance into `result`, then the probability inside `box`.

    `mean` and `variance` are (classes, axes), `w` is (classes,) and `box` is (axes, 2).
    """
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


@kernel
def _mix(mean: Floats, variance: Floats, w: Floats, box: Floats, result: Floats) -> None:
    """As `_fuse`. The probability is the mixture's own, not a Gaussian's with its moments."""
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
