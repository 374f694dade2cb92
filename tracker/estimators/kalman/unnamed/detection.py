"""The detection model: the odds of each pair, against a miss and a new or false detection.

A scan holds Poisson numbers of false detections and of new targets, spread evenly over the field of
view. A track that exists with probability r, and would be detected with probability p, has the odds

    r·p·density / ((1 − r·p) · background)

for a detection, as in the Poisson multi-Bernoulli filter (Williams, 2015).
"""

import math

from tracker.estimators.kalman.ekf import compare
from tracker.estimators.kalman.unnamed import visibility
from tracker.estimators.kalman.unnamed.gating import plant
from tracker.estimators.kalman.unnamed.tracks import DetectionModel, Rules, Tracks, score_of
from tracker.jit import routine, subroutine
from tracker.models.sensing.noise import log_falloff, log_peak
from tracker.models.sensing.observer import CLUTTER_SPAN
from tracker.numerics.functions import normal_cdf, wrap
from tracker.numerics.neighbours import nearest
from tracker.readings.scan import Scan

STRONGEST_SCORE = 6.0
"""The most that a score moves the log odds: detectors are sometimes sure and wrong."""
ECHO_SPREAD = 2.0
"""Standard deviations of noise."""
ECHO_NEIGHBOURS = 32
LONGEST_ODDS = math.exp(200)


@subroutine
def _begin(detector: DetectionModel, rules: Rules, t: float) -> None:
    """New targets are those that slipped past the last scan, and those that have come since."""
    detector.looked = t != detector.t
    if detector.looked:
        arrivals = rules.births * min(t - detector.t, max(1.0, 1 / rules.births))
        p = detector.probability
        detector.births, detector.t = detector.births * (1 - p) + p * arrivals + 1e-12, t


@subroutine
def _is_scored(detector: DetectionModel, scan: Scan) -> bool:
    return detector.score_row >= 0 and not scan.absent >> detector.score_row & 1


@routine
def spread_clutter(tracks: Tracks, scan: Scan, dt: float) -> None:
    """With no field of view, clutter spreads over many standard deviations: of the noise or, if
    that is larger, of how far a target wanders between scans. Otherwise the targets of a very
    precise sensor could never be told from clutter."""
    sensor = tracks.sensors[scan.sensor]
    powers = tracks.rules.wander
    dt = min(dt, tracks.rules.coast)
    wander = math.sqrt(dt * (powers[0] + dt * dt * (powers[1] / 3 + dt * dt * powers[2] / 20)))
    for c in range(min(sensor.size, len(tracks.belief.position))):
        component = sensor.components[c]
        if component["width"] == math.inf and not component["angle"]:
            component["span"] = max(component["span"], CLUTTER_SPAN * wander)


@routine
def find_evidence(tracks: Tracks, scan: Scan) -> None:
    detector, evidence = tracks.detectors[scan.sensor], tracks.evidence
    scored = _is_scored(detector, scan)
    for j in range(scan.rows):
        evidence[j] = 1.0
        if scored:
            log_odds = (score_of(detector, scan, j) - detector.neutral) / detector.width
            evidence[j] = math.exp(min(max(log_odds, -STRONGEST_SCORE), STRONGEST_SCORE))
    for j in range(scan.rows if detector.evidence_row else 0):
        evidence[j] *= scan.values[detector.evidence_row, j]
    for j in range(scan.rows if tracks.screens else 0):
        surplus = tracks.surplus[j]
        tracks.log_likelihood += math.log1p(surplus) if surplus < math.inf else 0.0
        evidence[j] /= 1 + min(surplus, LONGEST_ODDS)
    if detector.echoes:
        tracks.discount_echoes(scan)


@routine
def discount_echoes(tracks: Tracks, scan: Scan) -> None:
    """Add the density of duplicates of stronger detections to that of clutter.

    Each detection has a Poisson number of them, so it also costs the likelihood their mean.
    """
    detector, sensor, tree = tracks.detectors[scan.sensor], tracks.sensors[scan.sensor], tracks.tree
    peak, scored = detector.echoes / detector.clutter, _is_scored(detector, scan)
    plant(tree, sensor, scan)
    for c in range(sensor.size):
        tree.scale[c] = 1 / (ECHO_SPREAD * sensor.components[c]["noise"])
        tree.limit[c], tree.weight[c] = math.sqrt(60), 1.0
        peak *= sensor.components[c]["span"] * tree.scale[c] / math.sqrt(math.tau)
    for j in range(scan.rows):
        for c in range(sensor.size):
            value = scan.values[sensor.components[c]["row"], j]
            tree.centre[c] = wrap(value) if tree.period[c] else value
        duplicates = 0.0
        for n in range(nearest(tree, ECHO_NEIGHBOURS, j)):
            k, row = tree.found[n], detector.score_row
            lead = scan.values[row, k] - scan.values[row, j] if scored else 0.0
            if (lead > 0 or (lead == 0 and k < j)) and tree.distance[n] < 60:
                duplicates += peak * math.exp(-tree.distance[n] / 2)
        tracks.log_likelihood += math.log1p(tracks.evidence[j] * duplicates) - detector.echoes
        tracks.evidence[j] = 1 / (1 / tracks.evidence[j] + duplicates)


@subroutine
def _in_view(tracks: Tracks, scan: Scan, i: int) -> float:
    """The probability that a track's reading falls inside the field of view."""
    sensor, innovation, inside = tracks.sensors[scan.sensor], tracks.belief.innovation, 1.0
    for c in range(sensor.size):
        component = sensor.components[c]
        if component["width"] < math.inf:
            offset = innovation.expected[component["row"], i] - component["middle"]
            offset, half = wrap(offset) if component["angle"] else offset, component["width"] / 2
            scale = 1 / innovation.spread[c, i]
            inside *= normal_cdf((half - offset) * scale) - normal_cdf((-half - offset) * scale)
    return inside


@routine
def weigh(tracks: Tracks, scan: Scan) -> None:
    """Find the odds of the pairs, and add the scan's log-likelihood with no pair made."""
    detector, sensor = tracks.detectors[scan.sensor], tracks.sensors[scan.sensor]
    belief, pairs, evidence, rules = tracks.belief, tracks.hypotheses, tracks.evidence, tracks.rules
    hides, shows = visibility.transition(tracks, scan.t - detector.t)
    spread_clutter(tracks, scan, scan.t - detector.t if detector.t > -math.inf else 0.0)
    _begin(detector, rules, scan.t)
    find_evidence(tracks, scan)
    births, clutter, volume = detector.births, detector.clutter, 1.0
    for c in range(sensor.size):
        volume *= sensor.components[c]["span"]
    total, product = -clutter - births - scan.rows * math.log(volume), 1.0
    for j in range(scan.rows):
        pairs.novelty[j] = births * evidence[j] / (births * evidence[j] + clutter)
        total, product = _times(total, product, births * evidence[j] + clutter)
    peak = math.exp(log_peak(sensor.tails, sensor.size)) * volume / births
    furthest = math.inf if rules.greedy else rules.gate**2
    for i in range(belief.count):
        masked = tracks.screens and tracks.is_masked(scan, i)
        pairs.in_view[i] = 0.0 if masked else _in_view(tracks, scan, i)
        visible = visibility.predict(tracks, i, scan.sensor, pairs.in_view[i], hides, shows)
        r, p = tracks.records[i]["existence"], detector.probability * visible
        pairs.expected[i], pairs.existence_if_missed[i] = r * p, r * (1 - p) / (1 - r * p)
        total, product = _times(total, product, 1 - r * p)
        clear = min(visible / pairs.in_view[i], 1.0) if pairs.in_view[i] > 1e-9 else 1.0
        top = r * detector.probability * clear / (1 - r * p) * peak
        for e in range(pairs.start[i], pairs.start[i + 1]):
            j = pairs.column[e]
            squared, pairs.odds[e] = compare(belief, sensor, scan, i, j), 0.0
            if squared <= furthest:
                falloff = math.exp(log_falloff(squared, sensor.tails, sensor.size))
                density = belief.innovation.sharpness[i] * falloff
                pairs.odds[e] = min(top * density * pairs.novelty[j], LONGEST_ODDS)
    tracks.log_likelihood += total + math.log(product)


@subroutine
def _times(total: float, product: float, factor: float) -> tuple[float, float]:
    """Multiply exp(total)·product by a factor, and take a logarithm only when it is due."""
    product *= factor
    return (total, product) if 1e-100 < product < 1e100 else (total + math.log(product), 1.0)
