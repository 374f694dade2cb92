"""Three ways to share a sweep's detections among tracks.

Each fills in `weight`, `held`, `best` and `free` of the `Pairs`, and returns what its pairs add to
the sweep's log-likelihood.
"""

import math

import numpy as np

from tracker.arrays import Floats, Ints, Records
from tracker.numerics import inline, kernel
from tracker.numerics.assignment import assign
from tracker.numerics.functions import wrap

ROUNDS = 200
SETTLED = 1e-3


@inline
def _odds(log_odds: float) -> float:
    return math.exp(min(log_odds, 200.0))


@kernel
def optimal(
    count: int,
    rows: int,
    start: Ints,
    detection: Ints,
    log_odds: Floats,
    unseen: Floats,
    weight: Floats,
    held: Floats,
    best: Ints,
    free: Floats,
) -> float:
    """The pairing that makes the sweep likeliest.

    A pair of odds w multiplies the likelihood by 1 + w, and is open if it beats a miss supposing
    that the track exists. That lets a doubtful track gather evidence; a detection that such a track
    takes is probably not its own, and so stays free to start another.
    """
    for i in range(count):
        for e in range(start[i], start[i + 1]):
            w = _odds(log_odds[e])
            weight[e] = math.log1p(w) if w > unseen[i] else -1.0
    assign(count, rows, start, detection, weight, best)
    total = 0.0
    for j in range(rows):
        free[j] = 1.0
    for i in range(count):
        chosen, held[i] = best[i], 0.0
        for e in range(start[i], start[i + 1]):
            weight[e] = 1.0 if e == chosen else 0.0
        if chosen >= 0:
            w = _odds(log_odds[chosen])
            best[i], held[i] = detection[chosen], w / (1 + w)
            free[best[i]] = 1 - held[i] if w < 1 else 0.0
            total += math.log(1 + w)
    return total


@kernel
def probabilistic(
    count: int,
    rows: int,
    start: Ints,
    detection: Ints,
    log_odds: Floats,
    unseen: Floats,
    weight: Floats,
    held: Floats,
    best: Ints,
    free: Floats,
) -> float:
    """Joint probabilistic data association, by loopy belief propagation (Williams and Lau, 2014).

    Each track bids for a detection by its odds, over its alternatives; each detection's offer to a
    track falls with the other tracks' bids. A round costs one visit to each pair.
    """
    edges = start[count]
    odds, bid, offer = np.empty(edges), np.empty(edges), np.ones(edges)
    for e in range(edges):
        odds[e] = min(_odds(log_odds[e]), 1e12)  # beyond this, the subtractions below are noise
    for _ in range(ROUNDS):
        for j in range(rows):
            free[j] = 1.0
        for i in range(count):
            options = 1.0
            for e in range(start[i], start[i + 1]):
                options += odds[e] * offer[e]
            for e in range(start[i], start[i + 1]):
                bid[e] = odds[e] / max(options - odds[e] * offer[e], 1.0)
                free[detection[e]] += bid[e]
        change = 0.0
        for e in range(edges):
            new = 1 / max(free[detection[e]] - bid[e], 1.0)
            change, offer[e] = max(change, abs(new - offer[e]) / new), new
        if change < SETTLED:
            break
    total = 0.0  # the Bethe approximation
    for j in range(rows):
        total += math.log(free[j])
        free[j] = 1 / free[j]
    for i in range(count):
        options = shared = 1.0
        for e in range(start[i], start[i + 1]):
            options += odds[e] * offer[e]
            shared *= 1 + bid[e] * offer[e]  # at most one of a track's factors is above 2
        total += math.log(options / shared)
        held[i], best[i] = 1 - 1 / options, -1
        exists = max(held[i] + unseen[i] / options, 1e-300)
        for e in range(start[i], start[i + 1]):
            probability = odds[e] * offer[e] / options
            weight[e] = min(probability / exists, 1.0) if probability > 1e-9 else 0.0
            if probability > 0.5:
                best[i] = detection[e]
    return total


@kernel
def greedy(
    count: int,
    values: Floats,
    channels: Records,
    expected: Floats,
    gate: float,
    size_row: int,
    size_gate: float,
    start: Ints,
    detection: Ints,
    weight: Floats,
    held: Floats,
    best: Ints,
    free: Floats,
) -> None:
    """Repeatedly take the pair with the least sum of position z-scores, up to `gate`.

    A z-score is a residual over the sensor's standard deviation. A pair whose size z-score exceeds
    `size_gate` is refused. This rule looks at every pair and so needs no shortlist.
    """
    rows = values.shape[1]
    wish, cost = np.full(count, -2), np.zeros(count)  # −2: not yet looked for
    for j in range(rows):
        free[j] = 1.0
    for i in range(count):
        best[i] = -1
    while True:
        winner = -1
        for i in range(count):
            if best[i] >= 0:
                continue
            if wish[i] == -2 or (wish[i] >= 0 and not free[wish[i]]):
                wish[i], cost[i] = -1, math.inf
                for j in range(rows):
                    total = 0.0 if free[j] else math.inf
                    for c, channel in enumerate(channels):
                        difference = values[channel.row, j] - expected[channel.row, i]
                        z = abs(wrap(difference) if channel.angle else difference) / channel.noise
                        if c < 2:
                            total += z
                        elif channel.row == size_row and z > size_gate:
                            total = math.inf
                    if total <= gate and total < cost[i]:
                        wish[i], cost[i] = j, total
            if wish[i] >= 0 and (winner < 0 or cost[i] < cost[winner]):
                winner = i
        if winner < 0:
            break
        best[winner], free[wish[winner]] = wish[winner], 0.0
    e = 0
    for i in range(count):
        start[i], held[i] = e, 1.0 if best[i] >= 0 else 0.0
        if best[i] >= 0:
            detection[e], weight[e] = best[i], 1.0
            e += 1
    start[count] = e
