"""Stitching: reconsidering the filter's association with the whole run in hand.

Detections become points in the world's frame, and the links between them are improved forwards and
backwards in turn. A long run is taken in overlapping windows, to bound memory.
"""

import math

import numpy as np

from tracker.arrays import Flags, Floats, Indices, Ints, Matrix, Vector
from tracker.estimators.base import Progress
from tracker.estimators.kalman.belief import MEAN, STATED, VARIANCE, start
from tracker.estimators.kalman.imm import Mixture
from tracker.estimators.kalman.smoothing import doppler, motions, scoring
from tracker.estimators.kalman.smoothing.ownership import Owners, Ownership
from tracker.estimators.kalman.smoothing.scoring import READING, UNMEASURED, T
from tracker.estimators.kalman.smoothing.tracklets import CHOICES, Tracklets, filter_tails, improve
from tracker.estimators.kalman.unnamed.attributes import class_of
from tracker.estimators.kalman.unnamed.detection import find_evidence, spread_clutter
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.estimators.kalman.unnamed.returns import to_centroids
from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.estimators.kalman.unnamed.volume import view_volume
from tracker.jit import kernel, routine
from tracker.jit.bundles import Bundle
from tracker.jit.lanes import aligned
from tracker.models.sensing.compiled import CompiledSensor, select
from tracker.models.sensing.noise import COMPONENT, log_peak
from tracker.numerics.assignment import Graph
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans, load

WINDOW = 300_000
"""Detections, times the numbers in the belief of each. So few stay in the processor's cache."""
WIDEST = 10
"""A window grows to so many times that, where its margins would otherwise be much of the work."""
PASSES = 3
"""Each goes backwards and then forwards."""
AGILITIES = (1, 3, 10, 30, 100)
"""Multiples of the motion's noise to try, since a filter may follow targets that outdo it."""
JOIN_TAILS = 30.0
"""The degrees of freedom of a join's Student's t. At a sudden turn both the head and the tail lag,
and a Gaussian would part them."""
SWERVE = 0.1
"""Widens a gate to twice the step, which holds any turn."""
SURPLUS = -1e3
"""The log odds of a return that another stands for, which keep it out of every tracklet."""


class _Survey(Bundle):
    """What turns scans into points."""

    tracks: Tracks
    scans: Scans
    scan: Scan
    rows: Indices
    """The states that a point reads: position, and then features."""
    spans: Vector
    periods: Vector
    rates: Indices
    """By sensor: the row of its range rate, or −1."""
    angular: bool
    leader: Indices
    surplus: Vector
    points: Matrix


def stitch(
    tracks: MultiTargetFilter, scans: Scans, ownership: Ownership, progress: Progress
) -> None:
    """Change `ownership` to the likeliest association that is within reach of it."""
    times, first = ownership.times, ownership.first
    if not len(ownership.owner):
        return
    stitcher, after = _Stitcher(tracks, scans), _links(ownership.owner)
    odds, margin, since = np.zeros(len(after), np.float32), 2 * stitcher.tracklets.reach, 0
    usual = WINDOW // len(stitcher.tracklets.belief.table)
    while since < len(times):
        beside = first[np.searchsorted(times, times[since] + margin)] - first[since]
        size = max(np.clip(32 * beside, usual, WIDEST * usual), 2 * beside)
        until = min(max(int(np.searchsorted(first, first[since] + size)), since + 1), len(times))
        low = int(np.searchsorted(times, times[since] - margin))
        high = int(np.searchsorted(times, times[until - 1] + margin, "right"))
        start, end = first[low], first[high]
        outward = after[start:end] >= end
        links = np.where(outward | (after[start:end] < 0), -1, after[start:end] - start)
        known = ownership.leader[start:end], ownership.surplus[start:end]
        stitcher.open(low, first[low : high + 1] - start, links, *known)
        if since == 0:
            stitcher.choose_agility()
        links, score = stitcher.settle(times[low:high], range(since - low, until - low))
        after[start:end][~outward] = np.where(links < 0, -1, links + start)[~outward]
        odds[first[since] : first[until]] = score[first[since] - start : first[until] - start]
        since = until
        progress(since / len(times))
    ownership.owner = _owners(after)
    best = np.full(ownership.owner.max() + 1, -math.inf, np.float32)
    np.maximum.at(best, ownership.owner, odds)
    ownership.existence = 1 / (1 + np.exp(-np.abs(best), dtype=float))
    ownership.keep(np.flatnonzero(best > 0))


class _Stitcher:
    def __init__(self, tracks: MultiTargetFilter, scans: Scans) -> None:
        settings, space, spans = tracks.settings, tracks.belief.space, _feature_spans(tracks)
        read, axes = (*space.axes, *spans), len(space.axes)
        self._read, self._motions = read, motions.tracklet_motions(tracks, [*spans])
        self._tracks, heads = tracks, scans.used
        periods = [_period(heads["t"][heads["sensor"] == k]) for k in range(len(tracks.sensors))]
        widths = np.array([*[0.0] * axes, *spans.values()])
        self._survey = _Survey(tracks=tracks, scans=scans, scan=scans.roomy_scan(), spans=widths)
        self._survey.rows, self._survey.periods = space.rows(read), np.array(periods)
        self._survey.rates, self._survey.angular = _rate_rows(tracks), settings.angular
        tracks.belief.count = 0
        tracks.reserve(int(heads["rows"].max()), 0)

        pieces = self.tracklets = Tracklets(spans=widths, graph=Graph(), angular=settings.angular)
        self._move(1.0)
        pieces.has_rates = bool(self._survey.rates.max() >= 0)
        pieces.feature_odds, pieces.reach = np.log(widths[axes:]).sum(), tracks.rules.coast + 1e-6
        pieces.death = math.log(
            min(min(periods) / (settings.life.lifetime * tracks.rules.stretch), 0.5)
        )
        if (classes := len(tracks.attributes.names)) > 1:
            wrong = tracks.attributes.confusion[tracks.attributes.class_row >= 0].max()
            alike = (1 - wrong) ** 2 + wrong**2 / (classes - 1)
            pieces.same_class, pieces.other_class = np.log(
                classes * np.array([alike, (1 - alike) / (classes - 1)])
            )

    def _move(self, agility: float) -> None:
        """Give the tracklets their motion."""
        pieces, each = self.tracklets, [motions.livelier(m, agility) for m in self._motions]
        belief = pieces.belief = motions.new_belief(self._tracks, each)
        space, pieces.modes = belief.space, (*belief.parts()[1:],) or (belief,)
        if isinstance(belief, Mixture):
            pieces.assign(mixture=belief, blend=scoring.blend)
        velocity = space.derivative(1)
        velocity = pieces.velocity = velocity[velocity >= 0]
        pieces.of_point = _reader(space.rows(self._read))
        pieces.of_tail = _reader(np.append(pieces.of_point.mapping, velocity))
        pieces.of_tail.tails, readers = JOIN_TAILS, (pieces.of_point, pieces.of_tail)
        pieces.peaks = np.array([log_peak(reader.tails, reader.size) for reader in readers])
        pieces.unknown, prior = motions.unknown_velocity(belief), belief.prior[VARIANCE]
        prior[velocity] = np.minimum(prior[velocity], 3 * pieces.unknown)
        pieces.speed, pieces.cross = prior[velocity].max(initial=0.0), np.zeros(len(space))
        keys = "position", *motions.SCALED
        pieces.drift = np.array([max(m.noise.get(key, 0.0) for m in each) ** 2 for key in keys])
        bends = "turn_rate" in space.names or space.derivative(2).max() >= 0
        pieces.swerve = SWERVE * (bends or pieces.angular)
        pieces.pieces, pieces.purpose = np.zeros((2, 3, belief.capacity), np.int64)
        pieces.score = np.zeros(belief.capacity)
        pieces.density = aligned((len(pieces.modes), belief.capacity))

    def open(self, low: int, first: Ints, after: Ints, leader: Ints, surplus: Floats) -> None:
        """Take the window of scans that starts at `low`."""
        pieces, count, m = self.tracklets, len(after), len(self._survey.rows)
        width = READING + m + m * m + doppler.SIZE * pieces.has_rates
        pieces.points = self._survey.points = np.zeros((count, width))
        self._survey.leader, self._survey.surplus = leader, surplus
        source = self._survey.tracks.belief
        prior, source.prior = source.prior, source.prior.copy()
        source.prior[STATED] = 0.0  # here only what is measured counts
        _describe(self._survey, low, low + len(first) - 1)
        source.prior = prior
        pieces.filtered = np.zeros((2 * count, len(pieces.belief.table) + 1))
        pieces.first, pieces.after, pieces.ends = first, after, np.zeros((3, count), np.int64)
        pieces.before, pieces.reached, pieces.offers = np.zeros((3, count), np.int64)
        pieces.total, pieces.without, pieces.apart = np.zeros((3, count))
        pieces.bridged, pieces.active = np.zeros(count, bool), np.zeros(len(first) - 1, bool)
        pieces.graph.reserve(count, count, CHOICES * count)

    def choose_agility(self) -> None:
        """Raise it while that makes the steps of the filter's tracks likelier. No step counts for
        more than 1 in the log, or a few wild readings would decide it."""
        pieces, chosen, before = self.tracklets, 1.0, None
        linked = np.flatnonzero(pieces.after >= 0)
        for agility in AGILITIES:
            self._move(agility)
            improve(pieces)
            steps = pieces.filtered[pieces.after[linked], -1] - pieces.filtered[linked, -1]
            if before is not None and np.clip(steps - before, -1, 1).sum() <= 0:
                break
            chosen, before = agility, steps
        self._move(chosen)

    def settle(self, times: Floats, scans: range) -> tuple[Ints, Floats]:
        """Improve the links at these scans. Returns them, and the score of each point's tracklet.

        A later pass looks only near the links that the one before it changed.
        """
        pieces, wanted = self.tracklets, np.zeros(len(times), bool)
        wanted[scans.start : scans.stop] = True
        points, first, after, active = pieces.points, pieces.first, pieces.after, wanted
        mirrored = points[::-1].copy()
        mirrored[:, [T, doppler.RATE] if pieces.has_rates else T] *= -1
        for _ in range(PASSES):
            reverse = self._pass(
                mirrored, len(points) - first[::-1], _reversed(after), active[::-1]
            )
            was, after = after, self._pass(points, first, _reversed(reverse), active)
            changed = np.append(points[was != after, T], math.inf)
            nearest = changed[np.searchsorted(changed, times - 2 * pieces.reach)]
            active = wanted & (nearest <= times + 2 * pieces.reach)
            if not active.any():
                break
        return after, pieces.total

    def _pass(self, points: Floats, first: Ints, after: Ints, active: Flags) -> Ints:
        pieces = self.tracklets
        pieces.points, pieces.first, pieces.after, pieces.active = (
            points,
            first,
            after,
            active.copy(),
        )
        filter_tails(pieces)
        improve(pieces)
        return after


def _feature_spans(tracks: MultiTargetFilter) -> dict[str, float]:
    """The states, such as size, that some sensor reads directly, and the width of each."""
    space, spans = tracks.belief.space, dict[str, float]()
    moving = {*space.position, *space.derivative(1)}
    for sensor in tracks.sensors:
        for component in sensor.usable:
            row = sensor.direct[component["row"]]
            if row >= 0 and row not in moving and not space.wraps[row]:
                spans[space.names[row]] = max(spans.get(space.names[row], 0.0), component["span"])
    return spans


def _rate_rows(tracks: MultiTargetFilter) -> Ints:
    measured = (tracks.bindings[name].sensor.measured for name in sorted(tracks.bindings))
    moves = len(tracks.velocity) > 0
    return np.array(
        [names.index("range_rate") if moves and "range_rate" in names else -1 for names in measured]
    )


def _reader(rows: Ints) -> CompiledSensor:
    """A sensor that reads these states."""
    components = np.zeros(len(rows), COMPONENT)
    components["row"] = range(len(rows))
    return CompiledSensor(mapping=rows, components=components, size=len(rows))


def _period(times: Floats) -> float:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else 1.0


def _reversed(after: Ints) -> Ints:
    """The same links, for the points in the opposite order."""
    last, linked = len(after) - 1, np.flatnonzero(after >= 0)
    reverse = np.full(len(after), -1)
    reverse[last - after[linked]] = last - linked
    return reverse


@routine
def _describe(survey: _Survey, low: int, high: int) -> None:
    tracks, scan, rows, at = survey.tracks, survey.scan, survey.rows, 0
    belief, m, axes = tracks.belief, len(survey.rows), len(tracks.belief.position)
    for k in range(low, high):
        load(survey.scans, k, scan)
        sensor, detector = tracks.sensors[scan.sensor], tracks.detectors[scan.sensor]
        select(sensor, scan)
        spread_clutter(tracks, scan, survey.periods[scan.sensor])
        for j in range(scan.rows if tracks.screens else 0):
            tracks.surplus[j] = survey.surplus[at + j]
        find_evidence(tracks, scan)
        if len(survey.leader):
            to_centroids(sensor, scan, survey.leader[at:], tracks.holder)
        for j in range(scan.rows):
            belief.births.detection[j] = j
        start(belief, sensor, scan, 0, scan.rows)
        for j in range(scan.rows):
            point, period = survey.points[at + j], survey.periods[scan.sensor]
            for a in range(m):
                point[READING + a] = belief.mean[rows[a], j]
                for b in range(m):
                    point[READING + m + a * m + b] = belief.covariance[rows[a], rows[b], j]
            for a in range(axes, m):
                measured = False
                for c in range(sensor.size):
                    measured |= sensor.direct[sensor.components[c]["row"]] == rows[a]
                point[scoring.FEATURE_ODDS] += math.log(
                    survey.spans[a] if measured else math.sqrt(math.tau * UNMEASURED)
                )
                if not measured:
                    point[READING + a] = belief.prior[MEAN, rows[a]]
                    point[READING + m + a * m + a] = UNMEASURED
            if survey.rates[scan.sensor] >= 0:
                doppler.describe(belief, sensor, scan, survey.rates[scan.sensor], j, point)
            depth = math.sqrt(math.tau * scoring.RADIAL) if survey.angular else 1.0
            volume = depth * view_volume(tracks, scan, j, j)
            point[T], point[scoring.PERIOD] = scan.t, period
            point[scoring.ODDS] = math.log(
                detector.probability * tracks.evidence[j] * volume / detector.clutter
            )
            if len(survey.leader) and survey.leader[at + j] >= 0:
                point[scoring.ODDS] = SURPLUS
            point[scoring.BIRTH] = math.log(
                tracks.rules.births * period / (detector.probability * volume)
            )
            point[scoring.CLASS] = class_of(tracks.attributes, scan, j)
            point[scoring.MISS] = math.log(1 - detector.probability)
        at += scan.rows


@kernel
def _links(owner: Owners) -> Ints:
    """For each detection, the next of the same track, or −1."""
    after, coming = np.full(len(owner), -1), np.full(owner.max() + 1, -1)
    for d in range(len(owner) - 1, -1, -1):
        if owner[d] >= 0:
            after[d], coming[owner[d]] = coming[owner[d]], d
    return after


@kernel
def _owners(after: Ints) -> Owners:
    owner, found = np.full(len(after), -1, np.int32), 0
    for d in range(len(after)):
        if owner[d] < 0:
            owner[d] = found
            found += 1
        if after[d] >= 0:
            owner[after[d]] = owner[d]
    return owner
