"""What a set of weighted particles says in a few numbers."""

import math
from typing import Annotated

import numpy as np

from tracker.arrays import Flags, Floats, Matrix, Reals, Vector
from tracker.estimators.particle.particles import Particles, new_sample
from tracker.jit import routine, subroutine, summation
from tracker.jit.bundles import Bundle
from tracker.numerics.functions import cos, f32, sin, wrap

SAMPLE = 1024
"""The most particles that are looked at for peaks."""
BINS, BINS_PER_SIGMA = 32, 4
MOST_PEAKS, MOST_CUTS = 6, 4
VALLEY = 0.1
"""Between two peaks, but not across a ring, the density falls below this share of the lower."""


class Moments(Bundle):
    mean: Vector
    covariance: Matrix

    def __init__(self, states: int) -> None:
        super().__init__(mean=np.zeros(states), covariance=np.zeros((states, states)))


class Summary(Bundle):
    """Scratch for `summarise`."""

    sample: Particles
    rest: Annotated[Reals, f32, 1]
    """The sample's weights, less the peaks that have been found."""
    peak: Moments
    heaviest: Moments
    histogram: Matrix

    def __init__(self, angles: Flags, blocks: int = 1) -> None:
        super().__init__(sample=new_sample(angles, SAMPLE + blocks))
        self.rest, self.histogram = np.zeros(SAMPLE + blocks, f32), np.zeros((3, BINS + 1))
        self.sample.parents = np.zeros(SAMPLE + blocks, np.uint32)  # for each one's bin
        self.peak, self.heaviest = Moments(len(angles)), Moments(len(angles))

    def of_columns(self, columns: Floats, rows: int) -> tuple[Floats, Floats]:
        """As `estimate`, for states of equal weight in float64."""
        origin, found = np.where(self.sample.angles, 0.0, columns[:, 0]), Moments(len(columns))
        equal = new_sample(self.sample.angles, columns.shape[1])
        equal.state[0], equal.weight[:] = columns - origin[:, None], 1
        estimate(self, equal, found, rows)
        return found.mean + origin, found.covariance


@summation
def average(particles: Particles, moments: Moments) -> None:
    """Write the mean. That of an angle is taken on the circle."""
    state, first, end = particles.state, particles.first, particles.end
    for s in range(state.shape[1]):
        total = along = across = 0.0
        anchor = state[0, s, first]  # counting from one of the values keeps the sum small and exact
        for b in range(len(state)):
            value, w = state[b, s, first:end], particles.weight[b, first:end]
            mass = c = d = f32(0)
            if particles.angles[s]:
                for i in range(len(w)):
                    c += w[i] * cos(value[i])
                    d += w[i] * sin(value[i])
            else:
                for i in range(len(w)):
                    mass += w[i]
                    c += w[i] * (value[i] - anchor)
            total, along, across = total + float(mass), along + float(c), across + float(d)
        angle = particles.angles[s]
        moments.mean[s] = math.atan2(across, along) if angle else float(anchor) + along / total


@summation
def scatter_about(particles: Particles, moments: Moments, rows: int) -> None:
    """Write the second moments of the first so many states, about the mean that is there."""
    state, first, end = particles.state, particles.first, particles.end
    for r in range(rows):
        for s in range(r + 1):
            mean_r, mean_s = f32(moments.mean[r]), f32(moments.mean[s])
            wrap_r, wrap_s, total, product = particles.angles[r], particles.angles[s], 0.0, 0.0
            for b in range(len(state)):
                one, other = state[b, r, first:end], state[b, s, first:end]
                w, mass, part = particles.weight[b, first:end], f32(0), f32(0)
                for i in range(len(w)):
                    u, v = one[i] - mean_r, other[i] - mean_s
                    mass += w[i]
                    part += w[i] * (wrap(u) if wrap_r else u) * (wrap(v) if wrap_s else v)
                total, product = total + float(mass), product + float(part)
            moments.covariance[r, s] = moments.covariance[s, r] = product / total


@subroutine
def _strongest_bins(histogram: Floats) -> tuple[int, int]:
    """The first and last bin of the heaviest peak; all the bins if the rest is of no account."""
    mass, smooth, highest_after = histogram[0], histogram[1], histogram[2]
    for k in range(BINS - 1, -1, -1):
        smooth[k] = mass[max(k - 1, 0)] + 2 * mass[k] + mass[min(k + 1, BINS - 1)]
        highest_after[k] = max(highest_after[k + 1], smooth[k])
    first, last, heaviest, start, held, highest = 0, BINS - 1, 0.0, 0, 0.0, 0.0
    for k in range(BINS):
        highest = max(highest, smooth[k])
        if smooth[k] < VALLEY * min(highest, highest_after[k]):
            start, held = k + 1, 0.0
        else:
            held += mass[k]
            if held >= heaviest:
                first, last, heaviest = start, k, held
    outside = whole = 0.0
    for k in range(BINS):
        square = mass[k] * (k + 0.5 - BINS / 2) ** 2
        whole += square
        outside += 0.0 if first <= k <= last else square
    return (first, last) if outside > 0.1 * whole else (0, BINS - 1)


@routine
def _cut(summary: Summary, moments: Moments) -> bool:
    """If a valley crosses either principal axis, zero the weights outside the heaviest peak."""
    sample, spread, mass = summary.sample, moments.covariance, summary.histogram[0]
    x, y, w, bins = sample.state[0, 0], sample.state[0, 1], sample.weight[0], sample.parents
    xx, xy, yy, count = spread[0, 0], spread[0, 1], spread[1, 1], sample.end
    major, x0, y0 = math.atan2(2 * xy, xx - yy) / 2, f32(moments.mean[0]), f32(moments.mean[1])
    c, s = math.cos(major), math.sin(major)
    for _ in range(2):
        variance = c * c * xx + 2 * c * s * xy + s * s * yy
        if variance > 1e-6 * (xx + yy):
            scale = BINS_PER_SIGMA / math.sqrt(variance)
            along_x, along_y = f32(c * scale), f32(s * scale)
            for i in range(count):
                place = (x[i] - x0) * along_x + (y[i] - y0) * along_y + f32(BINS / 2)
                place = place if place > f32(0) else f32(0)
                bins[i] = np.int32(place if place < f32(BINS - 1) else f32(BINS - 1))
            for k in range(BINS):
                mass[k] = 0.0
            for i in range(count):
                mass[bins[i]] += w[i]
            first, last = _strongest_bins(summary.histogram)
            if last - first < BINS - 1:
                for i in range(count):
                    w[i] = w[i] if first <= bins[i] <= last else f32(0)
                return True
        c, s = -s, c
    return False


@routine
def _copy(source: Moments, to: Moments) -> None:
    for r in range(len(to.mean)):
        to.mean[r] = source.mean[r]
        for s in range(len(to.mean)):
            to.covariance[r, s] = source.covariance[r, s]


@routine
def _find_heaviest(summary: Summary, rows: int) -> None:
    """Peaks are cut out of the weights until those that are left cannot win."""
    sample, rest, heaviest = summary.sample, summary.rest, 0.0
    w = sample.weight[0]
    for _ in range(MOST_PEAKS):
        for j in range(sample.end):
            w[j] = rest[j]
        for cuts in range(MOST_CUTS + 1):
            average(sample, summary.peak)
            scatter_about(sample, summary.peak, rows)
            if cuts == MOST_CUTS or not _cut(summary, summary.peak):
                break
        mass = left = 0.0
        for j in range(sample.end):
            rest[j] -= w[j]
            mass, left = mass + w[j], left + rest[j]
        if mass > heaviest:
            heaviest = mass
            _copy(summary.peak, summary.heaviest)
        if left <= heaviest:
            return


@routine
def summarise(summary: Summary, particles: Particles, out: Moments, rows: int) -> bool:
    """Write the mean, or that of the strongest peak if the mean lies outside it. Returns which.

    The covariance is of whichever it was, for two `rows` or more, and comes from a sample.
    """
    average(particles, out)
    (blocks, states, width), sample = particles.state.shape, summary.sample
    stride = (blocks * width + SAMPLE - 1) // SAMPLE | 1
    each = (width + stride - 1) // stride
    sample.end = blocks * each
    for b in range(blocks):
        for s in range(-1, states):
            row = particles.state[b, s] if s >= 0 else particles.weight[b]
            to = sample.state[0, s, b * each :] if s >= 0 else summary.rest[b * each :]
            for j in range(each):
                to[j] = row[j * stride]
    for j in range(sample.end):
        sample.weight[0, j] = summary.rest[j] = summary.rest[j] + f32(1e-12)  # never all zero
    scatter_about(sample, out, rows)
    if not _cut(summary, out):
        return False
    _find_heaviest(summary, rows)
    peak, spread = summary.heaviest.mean, summary.heaviest.covariance
    dx, dy = out.mean[0] - peak[0], out.mean[1] - peak[1]
    xx, xy, yy = spread[0, 0], spread[0, 1], spread[1, 1]
    within_one_sigma = dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx <= xx * yy - xy * xy
    if within_one_sigma and dx * dx + dy * dy <= xx + yy:
        return False
    _copy(summary.heaviest, out)
    return True


@routine
def estimate(summary: Summary, particles: Particles, out: Moments, rows: int) -> None:
    """The state to report, and the scatter of all the particles about it in so many rows."""
    summarise(summary, particles, out, 2)
    scatter_about(particles, out, rows)
