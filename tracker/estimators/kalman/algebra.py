"""The Kalman filter's algebra, for all tracks at once.

Means are columns, (n, capacity), as the models want them; covariances are (capacity, n, n). The
update is in square-root form. With S = H P Hᵀ + R = L Lᵀ, the residual is whitened by L⁻¹ and the
gain is W = P Hᵀ L⁻ᵀ, so that P − W Wᵀ is symmetric by construction.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Records
from tracker.models.sensors.noise import log_peak
from tracker.numerics import inline, kernel
from tracker.numerics.functions import wrap

MEMORY = 5000
"""The number of residuals over which the innovation statistics fade."""
TRUSTED = 0.9
"""Only tracks at least this likely to exist count in those statistics."""


@kernel
def propagate(covariance: Floats, count: int, slope: Floats, noise: Floats, shared: bool) -> None:
    """P ← F P Fᵀ + Q. If `shared`, the first F and Q serve every track."""
    n = covariance.shape[1]
    half = np.empty((n, n))
    for i in range(count):
        own = 0 if shared else i
        for a in range(n):
            for b in range(n):
                half[a, b] = 0.0
            for k in range(n):
                f = slope[own, a, k]
                if f != 0:  # F is mostly zeros
                    for b in range(n):
                        half[a, b] += f * covariance[i, k, b]
        for a in range(n):
            for b in range(a + 1):
                total = noise[own, a, b]
                for k in range(n):
                    total += half[a, k] * slope[own, b, k]
                covariance[i, a, b] = covariance[i, b, a] = total


@kernel
def innovate(
    mean: Floats,
    covariance: Floats,
    count: int,
    where: Ints,
    channels: Records,
    slope: Floats,
    x: float,
    y: float,
    gain: Floats,
    whiten: Floats,
    spread: Floats,
) -> None:
    """For a sensor at (x, y), write W into `gain` (capacity, m, n; transposed), L⁻¹ into `whiten`
    (capacity, m, m) and the square root of S's diagonal into `spread` (capacity, m)."""
    n, m = len(mean), len(channels)
    for i in range(count):
        distance = math.sqrt((mean[0, i] - x) ** 2 + (mean[1, i] - y) ** 2)
        for c in range(m):
            row = channels[c].row
            for s in range(n):
                gain[i, c, s] = 0.0
            for k in range(len(where)):
                h = slope[i, row, k]
                if where[k] >= 0 and h != 0:
                    for s in range(n):
                        gain[i, c, s] += h * covariance[i, where[k], s]
            noise = (channels[c].noise + channels[c].growth * distance) ** 2
            pivot = noise
            for k in range(len(where)):
                if where[k] >= 0:
                    pivot += slope[i, row, k] * gain[i, c, where[k]]
            spread[i, c] = math.sqrt(max(pivot, noise))
            # One row of Cholesky's method, applied to the gain and to L⁻¹ as it goes.
            for d in range(m):
                whiten[i, c, d] = 1.0 if d == c else 0.0
            for d in range(c):
                factor = 0.0
                for k in range(len(where)):
                    if where[k] >= 0:
                        factor += slope[i, row, k] * gain[i, d, where[k]]
                pivot -= factor * factor
                for s in range(n):
                    gain[i, c, s] -= factor * gain[i, d, s]
                for e in range(d + 1):
                    whiten[i, c, e] -= factor * whiten[i, d, e]
            scale = 1 / math.sqrt(max(pivot, noise))  # only rounding takes it below the noise
            for s in range(n):
                gain[i, c, s] *= scale
            for e in range(c + 1):
                whiten[i, c, e] *= scale


@inline
def _residual(
    values: Floats, j: int, expected: Floats, i: int, channels: Records, out: Floats
) -> None:
    for c in range(len(channels)):
        difference = values[channels[c].row, j] - expected[channels[c].row, i]
        out[c] = wrap(difference) if channels[c].angle else difference


@inline
def _whiten(whiten: Floats, i: int, residual: Floats, out: Floats) -> float:
    """Returns the squared Mahalanobis distance."""
    squared = 0.0
    for c in range(len(residual)):
        total = 0.0
        for d in range(c + 1):
            total += whiten[i, c, d] * residual[d]
        out[c] = total
        squared += total * total
    return squared


@inline
def _log_falloff(squared: float, m: int, tails: float) -> float:
    return -(tails + m) / 2 * math.log1p(squared / tails) if tails > 0 else -squared / 2


@inline
def _log_sharpness(whiten: Floats, i: int, m: int) -> float:
    """−½ log det S"""
    product = 1.0
    for c in range(m):
        product *= whiten[i, c, c]
    return math.log(product)


@kernel
def densities(
    count: int,
    values: Floats,
    channels: Records,
    tails: float,
    expected: Floats,
    whiten: Floats,
    start: Ints,
    detection: Ints,
    distance: Floats,
    log_density: Floats,
) -> None:
    """For each pair, write the squared Mahalanobis distance and the log density."""
    m = len(channels)
    scratch, peak = np.empty((2, m)), log_peak(tails, m)
    residual, white = scratch[0], scratch[1]
    for i in range(count):
        if start[i] < start[i + 1]:
            top = peak + _log_sharpness(whiten, i, m)
            for e in range(start[i], start[i + 1]):
                _residual(values, detection[e], expected, i, channels, residual)
                distance[e] = _whiten(whiten, i, residual, white)
                log_density[e] = top + _log_falloff(distance[e], m, tails)


@kernel
def correct(
    mean: Floats,
    covariance: Floats,
    count: int,
    angles: NDArray[np.bool_],
    values: Floats,
    channels: Records,
    tails: float,
    expected: Floats,
    gain: Floats,
    whiten: Floats,
    start: Ints,
    detection: Ints,
    weight: Floats,
) -> None:
    """Update each track with its pairs, whose weights sum to at most 1.

    One pair of weight 1 is the Kalman update. Otherwise the outcomes are merged by their moments:
    with whitened residuals ν and weights β, P gains W (Σ β ν νᵀ − ν̄ ν̄ᵀ − Σ β I) Wᵀ. Under heavy
    tails, a far residual counts as if its S were larger.
    """
    n, m = len(mean), len(channels)
    scratch = np.empty((m + 3, m))
    residual, white, shift = scratch[m], scratch[m + 1], scratch[m + 2]
    for i in range(count):
        total = 0.0
        for c in range(m):
            shift[c] = 0.0
            for d in range(m):
                scratch[c, d] = 0.0
        for e in range(start[i], start[i + 1]):
            if weight[e] > 0:
                _residual(values, detection[e], expected, i, channels, residual)
                squared = _whiten(whiten, i, residual, white)
                trust = min(1.0, (tails + m) / (tails + squared)) if tails > 0 else 1.0
                total += weight[e] * trust
                for c in range(m):
                    shift[c] += weight[e] * trust * white[c]
                    if weight[e] < 1:
                        for d in range(m):
                            scratch[c, d] += weight[e] * trust**2 * white[c] * white[d]
        if total == 0:
            continue
        merged = scratch[0, 0] > 0
        for a in range(n):
            moved = mean[a, i]
            for c in range(m):
                moved += gain[i, c, a] * shift[c]
                residual[c] = -total * gain[i, c, a]
                if merged:
                    for d in range(m):
                        residual[c] += (scratch[c, d] - shift[c] * shift[d]) * gain[i, d, a]
            mean[a, i] = wrap(moved) if angles[a] else moved
            # The subtraction is good to about 1e-16 of the old variance; never go below that.
            floor = 1e-14 * covariance[i, a, a]
            for b in range(a + 1):
                value = covariance[i, a, b]
                for c in range(m):
                    value += residual[c] * gain[i, c, b]
                covariance[i, a, b] = covariance[i, b, a] = value
            covariance[i, a, a] = max(covariance[i, a, a], floor)


@kernel
def tally(
    count: int,
    values: Floats,
    channels: Records,
    expected: Floats,
    spread: Floats,
    best: Ints,
    existence: Floats,
    fit: Floats,
) -> None:
    """Add each trusted track's squared, normalised residual to `fit`, (measured, 2): sum, count."""
    for i in range(count):
        if best[i] >= 0 and existence[i] >= TRUSTED:
            for c in range(len(channels)):
                row = channels[c].row
                difference = values[row, best[i]] - expected[row, i]
                z = (wrap(difference) if channels[c].angle else difference) / spread[i, c]
                fit[row, 0] = fit[row, 0] * (1 - 1 / MEMORY) + z * z
                fit[row, 1] = fit[row, 1] * (1 - 1 / MEMORY) + 1


@kernel
def renew(
    mean: Floats,
    covariance: Floats,
    source: Ints,
    count: int,
    prior: Floats,
    place: Floats,
    values: Floats,
    size: int,
    size_row: int,
    size_noise: float,
) -> None:
    """Lay out `count` tracks: track i is the old track `source[i]`, which is never before i, or
    if that is negative, a new one at detection −1 − `source[i]`.

    `prior` is (3, n): a new track's mean, its variance, and 1 where that variance stands even if
    the detection gives one. `size` and `size_row` are size's rows in the state and in `values`.
    """
    n = len(mean)
    for i in range(count):
        old, j = source[i], -1 - source[i]
        if old == i:
            continue
        for a in range(n):
            mean[a, i] = mean[a, old] if old >= 0 else prior[0, a]
            for b in range(n):
                fresh = prior[1, a] if a == b else 0.0
                covariance[i, a, b] = covariance[old, a, b] if old >= 0 else fresh
        if old < 0:
            mean[0, i], mean[1, i] = place[j, 0], place[j, 1]
            if not prior[2, 0]:
                covariance[i, 0, 0], covariance[i, 1, 1] = place[j, 2], place[j, 4]
                covariance[i, 0, 1] = covariance[i, 1, 0] = place[j, 3]
            if size_row >= 0:
                mean[size, i] = values[size_row, j]
                if not prior[2, size]:
                    covariance[i, size, size] = size_noise**2
