"""Three ways to share a scan's detections among tracks.

Each fills in `weight`, `detected`, `chosen` and `unassigned` of the hypotheses, and adds its pairs
to the log-likelihood.
"""

import math

from tracker.estimators.kalman.ekf import mahalanobis
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.unnamed.branching import branch
from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.jit import routine
from tracker.numerics.assignment import assign
from tracker.readings.scan import Scan

ROUNDS = 8, 200
"""The fewest and most rounds that belief propagation may take…"""
VISITS = 400_000
"""…and, between those, the visits to pairs that it may make."""
SETTLED = 1e-3


@routine
def optimal(tracks: Tracks, scan: Scan) -> None:
    """Global nearest neighbour (GNN): the pairing that makes the scan likeliest.

    A pair of odds w multiplies the likelihood by 1 + w, and is open if it beats a miss supposing
    that the track exists. That lets a doubtful track gather evidence; a detection that such a track
    takes is probably not its own, and so stays free to start another.
    """
    pairs = tracks.hypotheses
    for i in range(pairs.rows):
        for e in range(pairs.start[i], pairs.start[i + 1]):
            w = pairs.odds[e]
            pairs.gain[e] = math.log(1 + w) if w > 1e-4 else math.log1p(w)
            pairs.gain[e] = pairs.gain[e] if w > pairs.existence_if_missed[i] else -1.0
    assign(pairs)
    tracks.log_likelihood += _commit(pairs)
    for i in range(pairs.rows):
        if pairs.chosen[i] >= 0:
            w = pairs.odds[pairs.chosen[i]]
            pairs.detected[i] = w / (1 + w)
            pairs.unassigned[pairs.column[pairs.chosen[i]]] = 1 / (1 + w) if w < 1 else 0.0


@routine
def _commit(pairs: Hypotheses) -> float:
    """Make the chosen pairs certain. Returns their total gain."""
    total = 0.0
    for j in range(pairs.columns):
        pairs.unassigned[j] = 1.0
    for i in range(pairs.rows):
        chosen = pairs.chosen[i]
        pairs.detected[i] = chosen >= 0
        for e in range(pairs.start[i], pairs.start[i + 1]):
            pairs.weight[e] = e == chosen
        if chosen >= 0:
            pairs.unassigned[pairs.column[chosen]] = 0.0
            total += pairs.gain[chosen]
    return total


@routine
def probabilistic(tracks: Tracks, scan: Scan) -> None:
    """Joint probabilistic data association (JPDA)."""
    tracks.log_likelihood += marginalise(tracks.hypotheses)
    branch(tracks)


@routine
def marginalise(pairs: Hypotheses) -> float:
    """Each pair's probability, by loopy belief propagation (Williams and Lau, 2014).

    Each track bids for a detection by its odds, over its alternatives; each detection's offer to a
    track falls with the other tracks' bids. Returns the Bethe approximation of the log-likelihood.
    """
    start, column, odds, demand = pairs.start, pairs.column, pairs.odds, pairs.unassigned
    bid, offer, edges = pairs.gain, pairs.weight, pairs.start[pairs.rows]
    for e in range(edges):
        odds[e], offer[e] = min(odds[e], 1e12), 1.0  # beyond this, the subtractions are noise
    for _ in range(min(max(VISITS // (edges + 1), ROUNDS[0]), ROUNDS[1])):
        for j in range(pairs.columns):
            demand[j] = 1.0
        for i in range(pairs.rows):
            options = 1.0
            for e in range(start[i], start[i + 1]):
                options += odds[e] * offer[e]
            for e in range(start[i], start[i + 1]):
                bid[e] = odds[e] / max(options - odds[e] * offer[e], 1.0)
                demand[column[e]] += bid[e]
        change = 0.0
        for e in range(edges):
            others = max(demand[column[e]] - bid[e], 1.0)
            change, offer[e] = max(change, abs(1 - offer[e] * others)), 1 / others
        if change < SETTLED:
            break
    total = 0.0
    for j in range(pairs.columns):
        total += math.log(demand[j])
        pairs.unassigned[j] = 1 / demand[j]
    for i in range(pairs.rows):
        options = shared = 1.0
        for e in range(start[i], start[i + 1]):
            options += odds[e] * offer[e]
            shared *= 1 + bid[e] * offer[e]  # at most one of a track's factors is above 2
        total += math.log(options / shared)
        pairs.detected[i], pairs.chosen[i] = 1 - 1 / options, -1
        exists = max(pairs.detected[i] + pairs.existence_if_missed[i] / options, 1e-300)
        for e in range(start[i], start[i + 1]):
            probability = odds[e] * offer[e] / options
            pairs.weight[e] = min(probability / exists, 1.0) if probability > 1e-9 else 0.0
            if probability > 0.5:
                pairs.chosen[i] = e
    return total


@routine
def greedy(tracks: Tracks, scan: Scan) -> None:
    """Repeatedly take the pair with the least sum of position z-scores, up to the gate.

    A z-score is a residual over the sensor's standard deviation.
    """
    pairs, belief, sensor = tracks.hypotheses, tracks.belief, tracks.sensors[scan.sensor]
    for i in range(pairs.rows):
        for e in range(pairs.start[i], pairs.start[i + 1]):
            mahalanobis(belief, sensor, scan, i, pairs.column[e])
            cost = 0.0
            for c in range(min(sensor.size, 2)):
                cost += abs(belief.innovation.residual[0, c]) / sensor.components[c]["noise"]
            pairs.weight[e] = cost if cost <= tracks.rules.gate else math.inf
    take_cheapest(pairs)
    for i in range(pairs.rows):
        if pairs.chosen[i] >= 0:
            pairs.gain[pairs.chosen[i]] = math.log1p(pairs.odds[pairs.chosen[i]])
    tracks.log_likelihood += _commit(pairs)


@routine
def take_cheapest(pairs: Hypotheses) -> None:
    """Choose pairs greedily by the cost in `weight`, unsorted (Manne and Halappanavar, 2014).

    Each track proposes to the cheapest detection whose suitor it beats, and a suitor that is
    displaced proposes again.
    """
    cost, suitor, held = pairs.weight, pairs.links[0], pairs.price
    for j in range(pairs.columns):
        suitor[j], held[j] = -1, math.inf
    for first in range(pairs.rows):
        i = first
        while i >= 0:
            best, least = -1, math.inf
            for e in range(pairs.start[i], pairs.start[i + 1]):
                j = pairs.column[e]
                beats = cost[e] < held[j] or (cost[e] == held[j] and i < suitor[j])
                if beats and cost[e] < least:
                    best, least = e, cost[e]
            pairs.chosen[i] = best
            if best < 0:
                break
            j = pairs.column[best]
            held[j], suitor[j], i = least, i, suitor[j]
