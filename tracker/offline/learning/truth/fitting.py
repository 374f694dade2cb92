"""Robust statistics of a sensor's errors. A term is added only if the data call for it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from tracker.arrays import Floats
from tracker.models.sensing.noise import log_peak

WORTHWHILE = 0.01
"""The log-likelihood that a term must add for each reading."""
TAILS = (None, 10.0, 6.0, 4.0, 3.0, 2.0)
"""The degrees of freedom on offer."""
LEAST_NOISE = 1e-6
"""Stands in for the noise of a perfect sensor, since a config needs it positive."""


def robust_spread(errors: Floats) -> float:
    """A standard deviation about zero that outliers do not move."""
    return max(1.4826 * float(np.median(abs(errors))), LEAST_NOISE)


def persists(errors: Floats) -> bool:
    """Whether an error tends to have the sign of the one before."""
    sign = np.sign(errors - np.median(errors))
    return float(np.mean(sign[1:] * sign[:-1])) > max(0.15, 3 / math.sqrt(len(sign)))


def fit_line(x: Floats, y: Floats) -> tuple[float, float]:
    """The scale and bias in y = scale·x + bias: 1 and 0 where the data do not say otherwise.

    Each is kept if its effect is three standard errors, and a tenth of the noise.
    """
    error, weight = y - x, np.ones(len(x))
    residual = error - np.median(error)
    for _ in range(8):
        spread = max(robust_spread(residual), 0.2 * float(residual.std()))
        weight = 1 / (1 + (residual / (3 * spread)) ** 2)
        middle, level = np.average(x, weights=weight), np.average(error, weights=weight)
        variance = max(np.average((x - middle) ** 2, weights=weight), 1e-300)
        slope = np.average((x - middle) * (error - level), weights=weight) / variance
        residual = error - level - slope * (x - middle)
    chance = spread * max(3 / math.sqrt(len(x)), 0.1)
    if slope <= -0.9 or abs(slope) * math.sqrt(variance) <= chance:
        return 1.0, float(level) if abs(level) > chance else 0.0
    if abs(level - slope * middle) <= chance * math.sqrt(1 + middle**2 / variance):
        return 1 + float((weight * x) @ error / ((weight * x) @ x)), 0.0
    return 1 + float(slope), float(level - slope * middle)


@dataclass(frozen=True)
class Noise:
    """Errors whose scale is `base` + `growth` × distance."""

    base: float
    growth: float
    log_likelihood: float


def fit_noise(errors: list[tuple[Floats, Floats]]) -> tuple[list[Noise], float | None]:
    """The noise of each column, from its errors and their distances, and the tails they share."""
    fits = [([_fit_column(*column, tails) for column in errors], tails) for tails in TAILS]
    penalty = max(WORTHWHILE * sum(len(error) for error, _ in errors), 5.0)
    return max(
        fits, key=lambda f: sum(n.log_likelihood for n in f[0]) - penalty * (f[1] is not None)
    )


def _fit_column(errors: Floats, distance: Floats, tails: float | None) -> Noise:
    def fit(shape: Floats, growth: float) -> Noise:
        squares = (errors / shape) ** 2
        variance = max(squares.mean(), LEAST_NOISE**2)
        if tails is None:
            density = -0.5 * (math.log(math.tau) + squares / variance)
        else:
            variance = robust_spread(errors / shape) ** 2
            for _ in range(12):  # expectation-maximisation
                weight = (tails + 1) / (tails + squares / variance)
                variance = max(weight @ squares / weight.sum(), LEAST_NOISE**2)
            density = log_peak(tails) - (tails + 1) / 2 * np.log1p(squares / variance / tails)
        scale = math.sqrt(variance)
        return Noise(scale, scale * growth, float((density - np.log(scale * shape)).sum()))

    flat, usual = fit(np.ones(len(errors)), 0.0), float(np.median(distance))
    if usual <= 0:
        return flat
    growing = (fit(1 + growth * distance, growth) for growth in np.geomspace(0.25, 8, 6) / usual)
    best = max(growing, key=lambda noise: noise.log_likelihood)
    penalty = max(WORTHWHILE * len(errors), 5.0)
    return best if best.log_likelihood > flat.log_likelihood + penalty else flat


def fit_score(true: Floats, false: Floats) -> tuple[float, float] | None:
    """The neutral score and the width, by logistic regression, if a high score means true."""
    scores = np.concatenate([true, false])
    middle, unit = scores.mean(), scores.std()
    if min(len(true), len(false)) < 10 or unit == 0:
        return None
    design = np.column_stack([np.ones(len(scores)), (scores - middle) / unit])
    design[len(true) :] *= -1

    def cost(line: Floats) -> tuple[float, Floats]:
        margin = design @ line  # the ridge keeps the slope finite where the two never overlap
        total = np.logaddexp(0, -margin).sum() + 0.1 * line[1] ** 2
        return total, -expit(-margin) @ design + [0, 0.2 * line[1]]

    level, slope = minimize(cost, np.zeros(2), jac=True).x
    if slope < 3 * math.sqrt(1 / len(true) + 1 / len(false)):
        return None
    odds = math.log(len(true) / len(false))
    return float(middle + unit * (odds - level) / slope), float(unit / slope)
