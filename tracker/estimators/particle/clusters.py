"""A belief that is far from Gaussian, cut into clusters that are each close to one.

Jitter with the covariance of a whole ring, arc or set of peaks would throw most particles off it,
and the few that were left would soon claim to know the place. So each cluster is jittered with its
own covariance. The particles are halved along the longest axis of their positions, again and again,
and a cut is kept if Gaussians fit the parts better than the whole, by Akaike's criterion.

Particles here are columns of equal weight, counted from their mean so that no angle wraps.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints

SAMPLE = 512
"""The most particles whose shape is tested."""
SKEWED, TAILED = 2.0, 0.2
"""The limits on Mardia's skewness, and on the share by which his kurtosis is below a Gaussian's."""
MOST_CLUSTERS = 64
FEWEST = 20
"""Particles in a cluster, for each state, unless that would leave too few `ARCS`."""
ARCS = 16
"""The clusters that it takes to follow a ring."""
DISTINCT = 0.25
"""The share of the particles that count as independent: resampling has copied them."""
CHANCE = 5.0
"""Standard errors within which the mean weights of clusters differ only by chance."""


class Cluster(NamedTuple):
    members: Ints
    mean: Floats
    covariance: Floats


def looks_gaussian(sample: Floats) -> bool:
    """By the multivariate skewness and kurtosis of Mardia, Biometrika 57(3), 1970."""
    count, centred = sample.shape[1], sample - sample.mean(axis=1, keepdims=True)
    centred /= np.sqrt((centred * centred).mean(axis=1, keepdims=True)) + 1e-300
    if not np.isfinite(centred).all():
        return True
    variances, axes = np.linalg.eigh(centred @ centred.T / count)
    spanned = variances > 1e-9
    white = (axes[:, spanned] / np.sqrt(variances[spanned])).T @ centred
    n = len(white)
    third = (white[:, None] * white).reshape(n * n, count) @ white.T / count
    kurtosis = ((white * white).sum(axis=0) ** 2).mean()
    return bool((third * third).sum() <= SKEWED and kurtosis >= (1 - TAILED) * n * (n + 2))


def clusters(columns: Floats, position: Ints) -> list[Cluster]:
    """The parts of the particles, (states, count), whose position is in these rows."""
    states, count = columns.shape
    smallest = min(FEWEST * states, max(count // ARCS, FEWEST * states // 4))
    fewest = max(smallest, count // MOST_CLUSTERS)
    floor = np.diag(1e-10 * columns.var(axis=1) + 1e-300)
    penalty = (states + 1) * (states + 2) / 2 / DISTINCT

    def split(members: Ints) -> tuple[float, list[Cluster]]:
        """The least cost, as a negative log-likelihood, and the clusters that give it."""
        own, size = columns[:, members], len(members)
        mean = own.mean(axis=1)
        own -= mean[:, None]
        covariance = own @ own.T / size
        volume = float(np.linalg.slogdet(covariance + floor)[1]) / 2
        whole = size * (volume - math.log(size)) + penalty, [Cluster(members, mean, covariance)]
        if size < 2 * fewest:
            return whole
        longest = np.linalg.eigh(covariance[position][:, position])[1][:, -1]
        beyond = longest @ own[position] > 0
        if not smallest <= np.count_nonzero(beyond) <= size - smallest:
            return whole
        (one, first), (other, second) = split(members[beyond]), split(members[~beyond])
        return (one + other, first + second) if one + other < whole[0] else whole

    return split(np.arange(count))[1]


def pooled(parts: list[Cluster], weight: Floats) -> Floats:
    """The log of a factor for each weight, which evens out clusters that differ only by chance.

    Readings that cannot tell clusters apart still weigh them a little differently, because each
    is a small sample. Resampling would make that permanent, and it adds up until one is left.
    """
    sizes = np.array([len(part.members) for part in parts])
    masses = np.array([weight[part.members].sum() for part in parts]) + 1e-100
    squares = np.array([np.square(weight[part.members]).sum() for part in parts])
    errors = np.sqrt(np.maximum(squares / masses**2 - 1 / sizes, 0))
    levels = np.log(masses / sizes)
    alike = np.abs(levels - np.average(levels, weights=masses)) < CHANCE * errors
    factors = np.zeros(len(weight))
    for k in np.flatnonzero(alike):
        factors[parts[k].members] = math.log(masses[alike].sum() / sizes[alike].sum()) - levels[k]
    return factors
