"""Gaussian basis regression: the most probable (MAP) path, by Gauss-Newton.

    position(t) = centre + Σ_b w_b · exp(−(t − c_b)² / (2·width²))

The cost is half the squared residuals plus Σw² / (2·spread²). With bearings it has many minima, so
the fit starts with the noise taken as far wider than it is, where there is one, and follows that
minimum as the noise narrows. That can end on a detector, where any bearing fits, so a second fit
starts from the lines of sight, and the better of the two is kept.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, Smoothed
from tracker.estimators.basis import curve
from tracker.estimators.basis.readings import Readings
from tracker.geometry.state_space import StateSpace
from tracker.models.sensing.binding import Binding, bind
from tracker.models.sensing.noise import log_falloff, robust_weight
from tracker.models.sensing.sensor import Sensor
from tracker.readings.measurement import Measurement
from tracker.settings import Positive, Settings

COLUMNS = StateSpace(("x", "y", "vx", "vy")).columns
SCALES = [2 ** (k / 2) for k in range(10, -11, -1)]
"""What the noise is multiplied by, in turn."""
ITERATIONS = 30
MOST_CENTRES = 500_000


class BasisSmoother(Settings):
    """A path that is a sum of Gaussian bumps in time. It needs no motion model."""

    method: str = "basis"
    """The kind of smoother."""
    width: Positive = 3.0
    """The standard deviation of a bump, in seconds: about the time that a turn takes."""
    spacing: Positive | None = None
    """Seconds between bumps. Unset: 0.7 of the width."""
    spread: Positive | None = None
    """The standard deviation of a bump's height. Unset: half the extent of the readings' places."""
    centre: tuple[float, float] | None = None
    """The x and y that bumps rise from. Unset: the middle of the readings' places."""
    learn_noise: bool = True
    """Scale the sensors' noise to what the readings make most probable."""

    @model_validator(mode="after")
    def _check_spacing(self) -> Self:
        if self.spacing and not self.width / 10 <= self.spacing <= self.width * 3:
            raise ValueError("spacing should be between a tenth of the width and three times it")
        return self

    def bind(self, sensors: Mapping[str, Sensor]) -> dict[str, Binding]:
        """Raises `TrackerError` if a sensor depends on more than position."""
        try:
            return bind(sensors, ("x", "y"), "it")
        except TrackerError as error:
            raise TrackerError(f"the basis smoother fits only positions: {error}") from None

    def smooth(
        self,
        sensors: Mapping[str, Sensor],
        measurements: Sequence[Measurement],
        times: Floats | None,
        progress: Progress,
    ) -> Smoothed:
        readings = Readings(self.bind(sensors), measurements)
        if not len(readings.times):
            return Smoothed({column: np.zeros(0) for column in ("t", *COLUMNS)})
        times = readings.heard if times is None else times
        spacing = self.spacing or 0.7 * self.width
        start = readings.times.min() - self.width
        centres = math.ceil((readings.times.max() + self.width - start) / spacing - 1e-9) + 1
        if centres > MOST_CENTRES:
            raise TrackerError(f"the path would need {centres} bumps: raise smoother.width")
        places = readings.guesses(0.0)
        low, high = places.min(1), places.max(1)
        problem = _Problem(
            readings,
            (readings.times - start) / spacing,
            centres,
            self.width / spacing,
            np.array(self.centre or (low + high) / 2)[:, None],
            self.spread or math.dist(low, high) / 2 or 1.0,
        )
        best = self._search(problem, progress)
        # Outside the bumps the curve returns to its centre, which says nothing about the target.
        at = np.clip((times - start) / spacing, 0, centres - 1)
        path = curve.evaluate(best.weights, problem.width, at)
        path[:2] += problem.centre
        path[2:] /= spacing
        values = (*path, *curve.covariances(best.root, problem.width, at))
        findings = {"noise_scale": best.scale} if self.learn_noise else {}
        return Smoothed({"t": times, **dict(zip(COLUMNS, values, strict=True))}, findings)

    def _search(self, problem: "_Problem", progress: Progress) -> "_Fit":
        scales = [scale for scale in SCALES if scale >= 1 or self.learn_noise]
        starts = [
            (np.zeros((problem.centres, 2)), scales),
            (problem.sketch(), [scale for scale in scales if scale <= 2]),
        ]
        best, merit = None, -math.inf
        for number, (weights, stages) in enumerate(starts):
            for done, scale in enumerate(stages, 1):
                fit = problem.solve(weights, scale)
                weights = fit.weights
                worth = fit.evidence if self.learn_noise else -fit.cost if scale == 1 else -math.inf
                if best is None or worth > merit:
                    best, merit = fit, worth
                progress((number + done / len(stages)) / len(starts))
        assert best
        return best


class _Fit(NamedTuple):
    weights: Floats
    scale: float
    cost: float
    root: Floats
    """The Cholesky factor of the weights' precision, as a band."""
    evidence: float
    """The log probability of the readings at this scale, by Laplace's method, up to a constant."""


@dataclass
class _Problem:
    """Times and the width are in the units of `curve`."""

    readings: Readings
    times: Floats
    centres: int
    width: float
    centre: Floats
    spread: float

    def sketch(self) -> Floats:
        """The weights that fit the readings once each is made linear, at a guess of its own."""
        guesses = self.readings.guesses(self.spread)
        residual, jacobian = self.readings.residuals(guesses)
        residual += (jacobian * (guesses - self.centre).T[self.readings.owners]).sum(1)
        return self._step(np.zeros((self.centres, 2)), residual, jacobian)[0]

    def _step(self, weights: Floats, residual: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """The change that solves the linear problem, and the Cholesky factor of its precision."""
        from scipy.linalg import cho_solve_banded, cholesky_banded

        band, gradient = curve.band_for(self.centres, self.width), -weights.ravel() / self.spread**2
        times = self.times[self.readings.owners]
        curve.accumulate(self.width, times, residual, jacobian, band, gradient)
        band[0] += self.spread**-2 + 1e-13 * band[0]  # the second term outweighs rounding
        root = cholesky_banded(band, lower=True)
        return cho_solve_banded((root, True), gradient).reshape(-1, 2), root

    def solve(self, weights: Floats, scale: float) -> _Fit:
        """The nearest minimum, with the noise multiplied by `scale`."""
        cost, residual, jacobian = self._cost(weights, scale)
        for _ in range(ITERATIONS):
            step, root = self._step(weights, residual, jacobian)
            before = cost
            for length in 0.5 ** np.arange(12):
                tried = self._cost(weights + length * step, scale)
                if tried[0] < cost:
                    weights, (cost, residual, jacobian) = weights + length * step, tried
                    break
            if before - cost < 1e-5 * len(weights):
                break
        evidence = -cost - len(residual) * math.log(scale) - np.log(root[0]).sum()
        return _Fit(weights, scale, cost, root, evidence)

    def _cost(self, weights: Floats, scale: float) -> tuple[float, Floats, Floats]:
        """The cost, and the residuals and Jacobians of the least squares that touch it."""
        path = curve.evaluate(weights, self.width, self.times)[:2] + self.centre
        residual, jacobian = self.readings.residuals(path)
        squares, trust = (residual / scale) ** 2, np.full(len(residual), 1 / scale)
        if (heavy := self.readings.tails > 0).any():
            tails = self.readings.tails[heavy]
            trust[heavy] *= np.sqrt(robust_weight(squares[heavy], tails))
            for value in np.unique(tails):
                alike = self.readings.tails == value
                squares[alike] = -2 * log_falloff(squares[alike], value)
        cost = (squares.sum() + (weights**2).sum() / self.spread**2) / 2
        return cost, residual * trust, jacobian * trust[:, None]
