"""The beetle's bootstrap filter as a careful user would write it, in NumPy and in scalar Numba.

A step moves, weighs, resamples when the effective sample size is under half, and estimates. Both
use their fastest precision, and do less than ours: no outlier test, peak search or mode guard.
"""

import math

import numba
import numpy as np


def first_particles(count, x, y, dtype):
    random = np.random.default_rng(0)
    means, spreads = [[x], [y], [0.5], [0], [0]], [[3], [3], [2], [2], [0]]
    state = random.normal(means, spreads, (5, count))
    state[2] = np.maximum(state[2], 0)
    return state.astype(dtype)


class NumPyBeetle:
    def __init__(self, count, x, y, dtype=np.float64):
        self.state = first_particles(count, x, y, dtype)
        self.log_weight = np.zeros(count, dtype)
        self.noise = np.empty((4, count), dtype)
        self.random = np.random.Generator(np.random.SFC64(0))

    def step(self, seen_x, seen_y):
        x, y, speed, heading, mode = self.state
        count, noise = len(x), self.random.standard_normal(dtype=x.dtype, out=self.noise)
        x += speed * np.cos(heading) + 0.1 * noise[0]
        y += speed * np.sin(heading) + 0.1 * noise[1]
        heading += noise[2] * (0.5 + 5 * mode) / (1 + speed)
        np.maximum(0.999 * speed + 0.3 * noise[3], 0, out=speed)
        np.maximum(mode, self.random.random(count, x.dtype) < 0.03, out=mode)

        self.log_weight -= 0.5 * ((x - seen_x) ** 2 + (y - seen_y) ** 2)
        self.log_weight -= self.log_weight.max()
        weight = np.exp(self.log_weight)
        weight /= weight.sum()

        mean = self.state @ weight
        mean[3] = math.atan2(np.sin(heading) @ weight, np.cos(heading) @ weight)
        offsets = self.state[:2] - mean[:2, None]
        covariance = (offsets * weight) @ offsets.T

        if weight @ weight > 2 / count:
            # Systematic resampling by counting children, which is faster than a binary search.
            passed = np.cumsum(weight, dtype=np.float64)
            ends = (passed * (count / passed[-1]) + self.random.random()).astype(np.intp)
            parents = np.repeat(np.arange(count), np.diff(ends, prepend=0))
            self.state = self.state.take(parents, axis=1)
            self.log_weight.fill(0)
        return mean, covariance


class ScalarBeetle:
    def __init__(self, count, x, y):
        self.state = np.ascontiguousarray(first_particles(count, x, y, np.float64).T)
        self.spare, self.weight = np.empty_like(self.state), np.empty(count)
        self.log_weight = np.zeros(count)
        self.random = np.random.Generator(np.random.SFC64(0))

    def step(self, x, y):
        arrays = self.state, self.spare, self.log_weight, self.weight
        mean, covariance, resampled = _step(*arrays, self.random, x, y)
        if resampled:
            self.state, self.spare = self.spare, self.state
        return mean, covariance


@numba.njit(fastmath=True)
def _step(state, spare, log_weight, weight, random, seen_x, seen_y):
    count, peak = len(state), -1e300
    for i in range(count):
        speed, heading, mode = state[i, 2], state[i, 3], state[i, 4]
        state[i, 0] += speed * math.cos(heading) + 0.1 * random.standard_normal()
        state[i, 1] += speed * math.sin(heading) + 0.1 * random.standard_normal()
        state[i, 2] = max(0.999 * speed + 0.3 * random.standard_normal(), 0.0)
        state[i, 3] += random.standard_normal() * (0.5 + 5 * mode) / (1 + speed)
        if mode == 0 and random.random() < 0.03:
            state[i, 4] = 1
        log_weight[i] -= 0.5 * ((state[i, 0] - seen_x) ** 2 + (state[i, 1] - seen_y) ** 2)
        peak = max(peak, log_weight[i])
    total = squares = x = y = speed = east = north = mode = xx = xy = yy = 0.0
    for i in range(count):
        log_weight[i] -= peak
        weight[i] = w = math.exp(log_weight[i])
        total, squares = total + w, squares + w * w
        dx, dy = state[i, 0] - seen_x, state[i, 1] - seen_y
        x, y, speed, mode = x + w * dx, y + w * dy, speed + w * state[i, 2], mode + w * state[i, 4]
        xx, xy, yy = xx + w * dx * dx, xy + w * dx * dy, yy + w * dy * dy
        east, north = east + w * math.cos(state[i, 3]), north + w * math.sin(state[i, 3])
    x, y = x / total, y / total
    mean = seen_x + x, seen_y + y, speed / total, math.atan2(north, east), mode / total
    covariance = xx / total - x * x, xy / total - x * y, yy / total - y * y
    if total * total / squares >= count / 2:
        return mean, covariance, False
    parent, passed, offset = 0, weight[0], random.random()
    for i in range(count):
        while passed < (i + offset) * total / count and parent < count - 1:
            parent += 1
            passed += weight[parent]
        for s in range(5):
            spare[i, s] = state[parent, s]
        log_weight[i] = 0
    return mean, covariance, True
