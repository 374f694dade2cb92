"""A reading's noise: its size, how that grows with distance, and its tails.

The standard deviation of a component at the distance d from its sensor is σ = noise + growth·d.
A detection that was sent with its own covariance C has R = factor²·C + diag(floor²) in its place.
Over m components, with the squared Mahalanobis distance r², the density falls off as

    exp(−r²/2)                  for Gaussian noise, and
    (1 + r²/ν)^(−(ν + m)/2)     for Student's t with ν = `tails` degrees of freedom.

`tails` is 0 for Gaussian noise. The shared functions serve Python and kernels alike.
"""

import math
from typing import Any

import numpy as np

from tracker.arrays import Floats, Reals, Records
from tracker.jit import shared, subroutine
from tracker.numerics.functions import TAU, log, wrap

COMPONENT = np.dtype(
    [
        ("row", np.int64),  # in `Measurement.values`, and in what the model expects
        ("angle", np.bool_),
        ("folded", np.bool_),  # an angle that counts only up to a flip by π
        ("noise", np.float64),
        ("growth", np.float64),
        ("middle", np.float64),  # of the field of view
        ("width", np.float64),  # of the field of view; infinite if unbounded
        ("span", np.float64),  # over which clutter spreads
    ],
    align=True,
)
"""One column of a sensor's reading, as a filter uses it."""


@shared
def deviation(component: Any, distance: Any) -> Any:
    """σ. Arrays of components and of distances broadcast."""
    return component["noise"] + component["growth"] * distance


@subroutine
def wrapped(component: Any, difference: float) -> float:
    """The difference between two readings, by the shortest way round if they are angles."""
    if not component["angle"]:
        return difference
    return wrap(2 * difference) / 2 if component["folded"] else wrap(difference)


@shared
def covariance_of(
    table: Floats, values: Floats, first: int, j: int, a: int, b: int, distance: float
) -> float:
    """R(a, b) for detection j. A row of `table` is a column's noise, growth, factor and floor.

    The lower triangle of C is in the rows of `values` from `first` on, unless that is 0.
    """
    high = max(a, b)
    sent = values[first + high * (high + 1) // 2 + min(a, b), j] if first else 0.0
    if a != b:
        return sent * table[a, 2] * table[b, 2]
    if sent > 0:
        return sent * table[a, 2] ** 2 + table[a, 3] ** 2
    return (table[a, 0] + table[a, 1] * distance) ** 2


@shared
def log_peak(tails: float, dimensions: int = 1) -> float:
    """The log density at the centre, for σ = 1."""
    if tails > 0:
        gammas = math.lgamma((tails + dimensions) / 2) - math.lgamma(tails / 2)
        return gammas - dimensions / 2 * math.log(tails * math.pi)
    return -dimensions / 2 * math.log(TAU)


@shared
def log_falloff(squared: Any, tails: float, dimensions: int = 1) -> Any:
    """The log density at r² = `squared`, less that at the centre."""
    return -(tails + dimensions) / 2 * np.log1p(squared / tails) if tails > 0 else -squared / 2


@shared
def robust_weight(squared: Any, tails: Any, dimensions: int = 1) -> Any:
    """The factor on the precision at which a Gaussian pulls as hard as Student's t does there."""
    return (tails + dimensions) / (tails + squared)


@subroutine
def add_log_likelihood(
    expected: Reals,
    reading: Floats,
    components: Records,
    distance: float,
    tails: float,
    log_weight: Reals,
) -> None:
    """Add the log density of one reading under each column of `expected`, (measured, states).

    Components are independent. This is `log_falloff`, written so that float32 loops vectorise.
    """
    real = log_weight.dtype.type
    for component in components:
        row, angle = expected[component["row"]], component["angle"]
        sigma = deviation(component, distance)
        z = real(wrap(reading[component["row"]]) if angle else reading[component["row"]])
        folds = real(1 + component["folded"])
        peak = real(log_peak(tails) - math.log(sigma))
        if tails > 0:
            power, precision = real((tails + 1) / 2), real(1 / ((sigma * folds) ** 2 * tails))
            for i in range(len(log_weight)):
                r = wrap(folds * (z - row[i])) if angle else z - row[i]
                log_weight[i] += peak - power * log(real(1) + r * r * precision)
        else:
            precision = real(0.5 / (sigma * folds) ** 2)
            for i in range(len(log_weight)):
                r = wrap(folds * (z - row[i])) if angle else z - row[i]
                log_weight[i] += peak - r * r * precision
