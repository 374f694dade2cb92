"""What a measurement says about each particle, and whether it is to be believed."""

import math
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats, Reals, Records
from tracker.estimators.particle.particles import Particles
from tracker.jit import inline, kernel, reduction
from tracker.models.sensing.binding import Binding, Observation
from tracker.models.sensing.noise import deviation, log_falloff, log_peak, wrapped
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Measurement

GATE = 6.0
"""A reading further than this many standard deviations from its prediction is an outlier."""
SUPPORT = 1e-5
"""It is believed even so if this share of the belief predicts it, within half that many."""
OUTLIER_TAILS = 30.0
"""The degrees of freedom by which a Gaussian sensor's outliers count in the log-likelihood."""


class Innovation(NamedTuple):
    """How one row of a measurement differs from what the particles predict, by component."""

    row: int
    squares: list[float]
    """Each residual squared, over its variance."""
    variances: list[float]

    @property
    def outlier(self) -> bool:
        return not all(square <= GATE**2 for square in self.squares)

    def log_density(self, tails: float) -> float:
        """As Student's t. Were outliers free, too little noise would be the likeliest setting."""
        tails = tails or OUTLIER_TAILS
        peak = log_peak(tails)
        return sum(
            peak - math.log(variance) / 2 + float(log_falloff(square, tails))
            for square, variance in zip(self.squares, self.variances, strict=True)
        )


class Likelihood:
    """The rows of one measurement, as they bear on one set of particles."""

    def __init__(self, binding: Binding, measurement: Measurement, particles: Particles) -> None:
        self.binding, self.measurement, self._particles = binding, measurement, particles
        self.looks = dict(binding.sensor.looks(measurement))
        """The pose of each row that is usable."""

    def gate(self, state: Reals) -> list[Innovation]:
        """Write each state's log-likelihood into the workspace's `gain`, leaving out outliers."""
        innovations, particles = [], self._particles
        particles.space.gain.fill(0)
        for row in self.looks:
            reading, components, distance, *_ = self._add(state, row)
            found = _compare(
                particles.space.expected, particles.weight, reading, components, distance
            )
            innovations.append(Innovation(row, *found.tolist()))
        believed = [innovation.row for innovation in innovations if not innovation.outlier]
        if len(believed) < len(innovations):
            self.weigh(state, believed)
        return innovations

    def weigh(self, state: Reals, rows: list[int]) -> None:
        """Write each state's log-likelihood, given these rows, into the workspace's `gain`."""
        self._particles.space.gain.fill(0)
        for row in rows:
            self._add(state, row)

    def _add(self, state: Reals, row: int) -> Observation:
        space, weigh = self._particles.space, self.binding.weigh
        seen = self.binding.observation(
            self.measurement, row, self.looks[row], self._particles.origin
        )
        space.each_block(lambda b: weigh(state[b], seen, space.expected[b], space.gain[b]))
        return seen


@reduction
def _moments(expected: Reals, row: int, weight: Reals, angle: bool) -> tuple[float, float]:
    """The mean and variance of one row. Particles that expect NaN count as the first does."""
    real = expected.dtype.type
    first = expected[0, row, 0] if np.isfinite(expected[0, row, 0]) else real(0)
    mean = square = 0.0
    for b in range(len(weight)):
        value, w, once, twice = expected[b, row], weight[b], real(0), real(0)
        for i in range(len(w)):
            r = wrap(value[i] - first) if angle else value[i] - first
            r = r if r == r else real(0)
            once += w[i] * r
            twice += w[i] * r * r
        mean, square = mean + once, square + twice
    return first + mean, max(square - mean * mean, 0.0)


@inline
def _support(expected: Reals, weight: Reals, component: Any, reading: float, reach: float) -> float:
    """The weight of the particles that expect a reading to within `reach`."""
    total = 0.0
    for b in range(len(weight)):
        for i in range(weight.shape[1]):
            r = reading - expected[b, component.row, i]
            total += weight[b, i] if abs(wrapped(component, r)) < reach else 0.0
    return total


@kernel
def _compare(
    expected: Reals, weight: Reals, reading: Floats, components: Records, distance: float
) -> Floats:
    """The two lists of a `Innovation`, as rows."""
    out = np.empty((2, len(components)))
    for k, component in enumerate(components):
        mean, variance = _moments(expected, component.row, weight, component.angle)
        residual = wrapped(component, reading[component.row] - mean)
        sigma = deviation(component, distance)
        variance += sigma**2
        sound = variance < math.inf and abs(residual) < math.inf
        out[0, k], out[1, k] = (residual**2 / variance, variance) if sound else (1e30, 1.0)
        # A variance says little of a long tail or a faint second peak.
        if out[0, k] > GATE**2:
            support = _support(
                expected, weight, component, reading[component.row], sigma * GATE / 2
            )
            out[0, k] = GATE**2 if support > SUPPORT else out[0, k]
    return out
