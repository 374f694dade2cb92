"""A belief that is far from Gaussian, cut into clusters that are each close to one.

Jitter with the covariance of a whole ring, arc or set of peaks would throw most particles off it,
and the few that were left would soon claim to know the place. So each cluster is jittered with its
own covariance. The particles are halved along the longest axis of their positions, again and again,
and a cut is kept if Gaussians fit the parts better than the whole, by Akaike's criterion.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from tracker.arrays import Indices, Ints, Matrix, Reals, Records, Vector
from tracker.estimators.particle.jitter import Jitter, bandwidth, disturb, set_width
from tracker.estimators.particle.particles import Particles, new_sample, singles
from tracker.estimators.particle.random import draw_normal
from tracker.estimators.particle.summary import average, scatter_about
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine, summation
from tracker.jit.bundles import Bundle
from tracker.numerics.functions import f32, wrap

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
CHANCE = 2.5
"""Clusters whose weights vary by less than so many times their sampling variance are held equal."""

PART = np.dtype(
    [
        ("first", np.int64),
        ("end", np.int64),
        ("halves", np.int64),  # the first of its two parts, or 0
        ("kept", np.int64),
        ("cost", float),  # a negative log-likelihood
        ("mass", float),
        ("level", float),  # the log of its mean weight
    ]
)


class Clusters(Bundle):
    """Scratch, in which a copy of the particles is sorted so that each cluster is one run."""

    flat: Particles
    """One block of equal weights, whose angles are unwrapped about their mean."""
    weight: Annotated[Reals, f32, 1]
    """The true weights, in the same order."""
    places: Annotated[Ints, np.uint32, 1]
    position: Indices
    axis: Matrix
    floor: Vector
    parts: Annotated[Records, PART, 1]
    count: int
    """After `split`, the first so many parts are the clusters."""
    jitter: Jitter
    split: Callable[[Particles], None]
    pool: Callable[[Particles], None]
    part: Callable[[Particles, float], None]

    def __init__(self, space: StateSpace, capacity: int, jitter: Jitter) -> None:
        super().__init__(position=space.position, jitter=jitter, axis=np.zeros((2, 3)))
        self.flat = new_sample(np.zeros(len(space), bool), capacity)
        self.flat.spare, self.flat.weight[:] = singles(1, len(space), capacity), 1
        self.weight, self.places = singles(capacity), np.zeros(capacity, np.uint32)
        self.parts, self.floor = np.zeros(8 * MOST_CLUSTERS, PART), np.zeros(len(space))
        self.assign(split=_split, pool=_pool, part=_part)


@routine
def _gather(clusters: Clusters, particles: Particles, stride: int) -> None:
    """Copy one particle in so many. The jitter's `moments` hold their mean."""
    (blocks, states, width), flat = particles.state.shape, clusters.flat
    each = (width + stride - 1) // stride
    flat.first, flat.end = 0, blocks * each
    for s in range(states):
        row, middle = flat.state[0, s, : flat.end], f32(clusters.jitter.moments.mean[s])
        for b in range(blocks):
            for j in range(each):
                row[b * each + j] = particles.state[b, s, j * stride]
        for i in range(len(row) if particles.angles[s] else 0):
            row[i] = middle + wrap(row[i] - middle)


@summation
def _product(flat: Particles, a: int, b: int, c: int) -> float:
    """The mean product of three rows. A negative row stands for ones."""
    one, other = flat.state[0, a], flat.state[0, b] if b >= 0 else flat.weight[0]
    third, total = flat.state[0, c] if c >= 0 else flat.weight[0], f32(0)
    for i in range(flat.end):
        total += one[i] * other[i] * third[i]
    return float(total) / flat.end


@routine
def looks_gaussian(clusters: Clusters, particles: Particles) -> bool:
    """By the multivariate skewness and kurtosis of Mardia, Biometrika 57(3), 1970. The sample is
    made white by Gram-Schmidt, and a state that the others determine becomes zero."""
    _gather(clusters, particles, (particles.weight.size + SAMPLE - 1) // SAMPLE)
    flat, rank, skewness, kurtosis = clusters.flat, 0, 0.0, 0.0
    for a in range(len(flat.angles)):
        row, whole = flat.state[0, a, : flat.end], 0.0
        for b in range(-2, a):  # the mean twice, since it may be far larger than the spread
            along = f32(_product(flat, a, b, -1))
            other = flat.state[0, b] if b >= 0 else flat.weight[0]
            whole += float(along * along) if b >= 0 else 0.0
            for i in range(len(row)):
                row[i] -= along * other[i]
        rest = _product(flat, a, a, -1)
        if not rest < math.inf:
            return True
        scale = f32(1 / math.sqrt(rest) if rest > 1e-9 * whole else 0.0)
        for i in range(len(row)):
            row[i] *= scale
        rank += 1 if scale else 0
        for b in range(a + 1):
            for c in range(b + 1):
                orders = 1 if a == c else 3 if b in (a, c) else 6
                skewness += orders * _product(flat, a, b, c) ** 2
    for a in range(len(flat.angles)):
        row = flat.state[0, a, : flat.end]
        for i in range(len(row)):
            row[i] *= row[i]
        for b in range(a + 1):
            kurtosis += (1 if a == b else 2) * _product(flat, a, b, -1)
    return skewness <= SKEWED and kurtosis >= (1 - TAILED) * rank * (rank + 2)


@routine
def _fit(clusters: Clusters, k: int) -> None:
    """Turn `flat` and the jitter's `moments` to one part."""
    flat, moments = clusters.flat, clusters.jitter.moments
    flat.first, flat.end = clusters.parts[k]["first"], clusters.parts[k]["end"]
    average(flat, moments)
    scatter_about(flat, moments, len(moments.mean))


@routine
def _halve(clusters: Clusters, smallest: int) -> int:
    """Sort the part in hand across its longest axis, which is found by power iteration. Returns
    where the second half starts, or 0 if either is too small."""
    flat, moments, position = clusters.flat, clusters.jitter.moments, clusters.position
    axis, product, covariance = clusters.axis[0], clusters.axis[1], moments.covariance
    for turn in range(12):
        largest = 1e-300
        for a in range(len(position)):
            product[a] = covariance[position[a], position[a]] * (1 + a / 8) if turn == 0 else 0.0
            for b in range(len(position) if turn else 0):
                product[a] += covariance[position[a], position[b]] * axis[b]
            largest = max(largest, abs(product[a]))
        for a in range(len(position)):
            axis[a] = product[a] / largest
    first, end = flat.first, flat.end
    along, places, beyond = flat.spare[0, 0, first:end], clusters.places, 0
    for a in range(len(position)):
        row, middle = flat.state[0, position[a], first:end], f32(moments.mean[position[a]])
        factor = f32(axis[a])
        for i in range(len(row)):
            along[i] = (along[i] if a else f32(0)) + factor * (row[i] - middle)
    for i in range(len(along)):
        beyond += along[i] > 0
    if not smallest <= beyond <= len(along) - smallest:
        return 0
    ahead = 0
    for i in range(len(along)):
        places[i] = ahead if along[i] > 0 else beyond + i - ahead
        ahead += along[i] > 0
    for s in range(-1, len(moments.mean)):
        row = flat.state[0, s, first:end] if s >= 0 else clusters.weight[first:end]
        for i in range(len(row)):
            along[i] = row[i]
        for i in range(len(row)):
            row[places[i]] = along[i]
    return first + beyond


@routine
def _split(clusters: Clusters, particles: Particles) -> None:
    _gather(clusters, particles, 1)
    (blocks, states, width), parts, jitter = particles.state.shape, clusters.parts, clusters.jitter
    for b in range(blocks):
        for i in range(width):
            clusters.weight[b * width + i] = particles.weight[b, i]
    smallest = min(FEWEST * states, max(blocks * width // ARCS, FEWEST * states // 4))
    fewest, covariance = max(smallest, blocks * width // MOST_CLUSTERS), jitter.moments.covariance
    parts[0]["first"], parts[0]["end"], count, k = 0, blocks * width, 1, 0
    while k < count:
        _fit(clusters, k)
        part, size, volume = parts[k], parts[k]["end"] - parts[k]["first"], 0.0
        for s in range(states):  # float32 cannot tell a thinner cluster from a flat one
            clusters.floor[s] = clusters.floor[s] if k else 1e-10 * covariance[s, s] + 1e-300
            covariance[s, s] += clusters.floor[s] + 1e-6 * covariance[s, s]
        set_width(jitter, 1.0, False)
        for s in range(states):
            volume += math.log(max(jitter.root[s, s], math.sqrt(clusters.floor[s])))
        part["cost"] = size * (volume - math.log(size)) + (states + 1) * (states + 2) / 2 / DISTINCT
        middle = _halve(clusters, smallest) if size >= 2 * fewest and count + 2 < len(parts) else 0
        part["halves"], part["kept"], k = count if middle else 0, k == 0, k + 1
        if middle:
            parts[count]["first"], parts[count]["end"] = part["first"], middle
            parts[count + 1]["first"], parts[count + 1]["end"] = middle, part["end"]
            count += 2
    _prune(clusters, count)


@subroutine
def _prune(clusters: Clusters, count: int) -> None:
    """Undo the cuts that do not pay, and bring the parts that are left to the front."""
    parts, clusters.count = clusters.parts, 0
    for k in range(count - 1, -1, -1):
        halves = parts[k]["halves"]
        cost = parts[halves]["cost"] + parts[halves + 1]["cost"]
        if halves and cost < parts[k]["cost"]:
            parts[k]["cost"] = cost
        else:
            parts[k]["halves"] = 0
    for k in range(count):
        halves = parts[k]["halves"]
        if parts[k]["kept"] and halves:
            parts[halves]["kept"] = parts[halves + 1]["kept"] = 1
        elif parts[k]["kept"]:
            parts[clusters.count] = parts[k]
            clusters.count += 1


@routine
def _put_back(clusters: Clusters, particles: Particles) -> None:
    blocks, states, width = particles.state.shape
    for b in range(blocks):
        for s in range(-1, states):
            row = particles.state[b, s] if s >= 0 else particles.weight[b]
            found = clusters.flat.state[0, s] if s >= 0 else clusters.weight
            for i in range(width):
                row[i] = found[b * width + i]


@routine
def _part(clusters: Clusters, particles: Particles, strength: float) -> None:
    """Jitter each cluster by so many times its best bandwidth."""
    flat, jitter = clusters.flat, clusters.jitter
    flat.end = particles.weight.size
    draw_normal(jitter.draws, flat, 0)
    for k in range(clusters.count):
        _fit(clusters, k)
        set_width(jitter, strength * bandwidth(flat.end - flat.first, len(flat.angles)), True)
        disturb(jitter, flat, 0)
    _put_back(clusters, particles)


@routine
def _pool(clusters: Clusters, particles: Particles) -> None:
    """Even out the weights of clusters as far as they differ by chance. Resampling has to follow.

    Readings that cannot tell clusters apart still weigh them a little differently, because each
    is a small sample. Resampling would make that permanent, and it adds up until one is left. So
    the logs of their mean weights shrink, the more of their variance sampling accounts for
    (empirical Bayes: Efron and Morris, 1975). The square spares evidence that is well beyond it.
    """
    parts, usual, chance, scatter, total = clusters.parts[: clusters.count], 0.0, 0.0, 1e-300, 0.0
    for part in parts:
        mass, squares, size = 1e-100, 0.0, part["end"] - part["first"]
        for weight in clusters.weight[part["first"] : part["end"]]:
            mass, squares = mass + np.float64(weight), squares + np.float64(weight) ** 2
        part["mass"], part["level"] = mass, math.log(mass / size)
        usual += mass * part["level"]
        chance += mass * max(squares / mass**2 - 1 / size, 0.0)
    for part in parts:
        scatter += part["mass"] * (part["level"] - usual) ** 2
    shrink = min(CHANCE * chance / scatter, 1.0) ** 2
    for part in parts:
        total += part["mass"] * math.exp(-shrink * part["level"])
    for part in parts:
        factor = math.exp(-shrink * part["level"]) / total
        for i in range(part["first"], part["end"]):
            clusters.weight[i] *= factor
    _put_back(clusters, particles)
