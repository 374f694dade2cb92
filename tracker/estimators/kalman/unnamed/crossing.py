"""Starting tracks where bearings cross, and ruling out the ghosts.

Each detector keeps the rays of its last scan that no track took. A new such ray is crossed with
each of the others', and every further detector then speaks for or against the place. With the
detection probability p, the density c of stray bearings, and the distance d from a detector, the
odds of a target at a crossing at the angle γ are

    births per area · (p₁d₁/c₁)(p₂d₂/c₂) / |sin γ| · Π max(p·d·N(offset; S)/c, 1 − p)

where the offset is that of the nearest ray from the place. This is the likelihood ratio of
Pattipati, Deb, Bar-Shalom and Washburn (1992), with crossings taken greedily, likeliest first.

The bearings of two targets cross too, and go on doing so. Such a ghost is told by the detectors
that keep missing it: a track needs `life.detectors` of those that can see its place. Where
detectors face each other, a ghost may have a bearing from each, but they keep pulling it different
ways. So the rays of a track whose residuals are biased are crossed afresh with the free ones, and
the track moves to the best crossing that has most of its rays.
"""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.kalman.belief import VARIANCE, start
from tracker.estimators.kalman.two_point import SHALLOWEST, azimuth_of
from tracker.estimators.kalman.unnamed.management import add_track, least_existence
from tracker.estimators.kalman.unnamed.tracks import BIAS, IN_VIEW, MISSED, Crossings, Tracks
from tracker.jit import routine, subroutine
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan

MOST_RAYS = 48
"""That a detector keeps, which bounds the work."""
DENIAL = 4
"""Misses in a row by which a detector denies a track."""
FADE = 0.15
"""The weight of the latest residual in a track's bias."""
BIASED = 0.4
"""The root mean square bias, in standard deviations, beyond which a track may be a ghost."""
T, PERIOD, X, Y, HEADING, NOISE, COUNT = range(7)
"""The columns of a detector."""
COSINE, SINE, ROW, FREE, ODDS, HOLDER, SLOPE = range(7)
"""The columns of a ray. `HOLDER` is the serial of the doubtful track that took it, or −1."""

Place = tuple[float, float, float, float, float]
"""x and y, and their covariance as xx, xy and yy."""


def new_crossings(sensors: int) -> Crossings:
    crossings = Crossings(detectors=np.zeros((sensors, 7)), rays=np.zeros((sensors, MOST_RAYS, 7)))
    crossings.detectors[:, T] = -math.inf
    crossings.place, crossings.members = np.zeros(5), np.zeros((2, sensors), np.int64)
    return crossings


def snapshot(crossings: Crossings) -> list[Floats]:
    return [
        crossings.detectors.copy(),
        crossings.rays[:, : int(crossings.detectors[:, COUNT].max(initial=0))].copy(),
    ]


def restore(crossings: Crossings, state: Sequence[Floats]) -> None:
    if len(crossings.detectors):
        crossings.rays[:] = 0.0
        crossings.detectors[:], crossings.rays[:, : state[1].shape[1]] = state


@routine
def cross(tracks: Tracks, scan: Scan) -> None:
    crossings = tracks.crossings
    detector, rays = crossings.detectors[scan.sensor], crossings.rays[scan.sensor]
    early = False
    for other in range(len(crossings.detectors) if detector[T] == -math.inf else 0):
        early |= other != scan.sensor and crossings.detectors[other, T] == -math.inf
    _rule_out(tracks, scan)
    _keep_rays(tracks, scan)
    count = 0 if early else int(detector[COUNT])  # at first, hear them all
    for k in range(count):
        rays[k, ODDS] = _best_crossing(tracks, scan, k)
    for _ in range(count):
        k = 0
        for other in range(count):
            k = other if rays[other, ODDS] > rays[k, ODDS] else k
        odds = _best_crossing(tracks, scan, k) if rays[k, ODDS] > 0 else 0.0
        r, rays[k, ODDS] = odds / (1 + crossings.total), 0.0
        if r > least_existence(tracks, scan):
            _settle(tracks, scan, int(rays[k, ROW]), r)


@routine
def _settle(tracks: Tracks, scan: Scan, j: int, r: float) -> None:
    """Give the best crossing to the track that has most of its rays, or else to a new one."""
    crossings, belief, members = tracks.crossings, tracks.belief, tracks.crossings.members[1]
    serial, most, agreeing = -1.0, 1, 0
    for a in range(len(members)):
        if members[a] >= 0:
            ray, same = crossings.rays[a, members[a]], 0
            ray[FREE], agreeing = 0.0, agreeing + 1
            for b in range(len(members) if ray[HOLDER] >= 0 else 0):
                same += members[b] >= 0 and crossings.rays[b, members[b], HOLDER] == ray[HOLDER]
            serial, most = (ray[HOLDER], same) if same > most else (serial, most)
    if most == agreeing:
        return
    i = belief.count
    for other in range(belief.count):
        i = other if tracks.records[other]["serial"] == serial else i
    if i == belief.count:
        add_track(tracks, scan, j, r)
        if i == belief.count:
            return
        start(belief, tracks.sensors[scan.sensor], scan, i, i + 1)
    for a in range(2):
        for b in range(len(belief.mean)):
            belief.covariance[a, b, i] = belief.covariance[b, a, i] = (
                crossings.place[2 + a + b] if b < 2 else 0.0
            )
        belief.mean[a, i] = crossings.place[a]
    sensor, slope = (
        tracks.sensors[scan.sensor],
        crossings.rays[scan.sensor, members[scan.sensor], SLOPE],
    )
    if sensor.height:
        z = sensor.height
        distance = math.hypot(crossings.place[0] - scan.pose[0], crossings.place[1] - scan.pose[1])
        for b in range(len(belief.mean)):
            belief.covariance[z, b, i] = belief.covariance[b, z, i] = 0.0
        across = sensor.usable[1]["noise"] * distance * (1 + slope**2)
        belief.mean[z, i] = scan.pose[3] + slope * distance
        belief.covariance[z, z, i] = across**2 + slope**2 * (
            crossings.place[2] + crossings.place[4]
        )
    for v in tracks.velocity:
        belief.covariance[v, v, i] = max(belief.covariance[v, v, i], belief.prior[VARIANCE, v])
    belief.adopt(i, i + 1)
    for s in range(len(members)):
        tracks.visibility[i, s, MISSED] = tracks.visibility[i, s, BIAS] = 0.0
        for m in range(int(crossings.detectors[s, COUNT])):
            if crossings.rays[s, m, HOLDER] == serial:
                crossings.rays[s, m, HOLDER] = -1.0


@subroutine
def _keep_rays(tracks: Tracks, scan: Scan) -> None:
    detector, rays = tracks.crossings.detectors[scan.sensor], tracks.crossings.rays[scan.sensor]
    component, count = tracks.sensors[scan.sensor].components[0], 0
    if -math.inf < detector[T] < scan.t:
        detector[PERIOD] = scan.t - detector[T]
    detector[T], detector[NOISE] = scan.t, component["noise"] ** 2 + scan.variance[0]
    detector[X], detector[Y], detector[HEADING] = scan.pose[0], scan.pose[1], scan.pose[2]
    for k in range(MOST_RAYS):
        for column in range(rays.shape[1]):
            rays[k, column] = 0.0
    for j in range(scan.rows):
        if (tracks.hypotheses.unassigned[j] > 0.5 or tracks.holder[j] >= 0) and count < MOST_RAYS:
            ray = rays[count]
            angle, ray[SLOPE] = azimuth_of(tracks, scan, j)
            ray[COSINE], ray[SINE], ray[ROW], ray[FREE] = math.cos(angle), math.sin(angle), j, 1.0
            ray[HOLDER], count = tracks.holder[j], count + 1
    detector[COUNT] = count


@subroutine
def _is_live(tracks: Tracks, s: int) -> bool:
    """Whether a detector's next scan is not overdue."""
    detector, coast = tracks.crossings.detectors[s], tracks.rules.coast
    return tracks.t - detector[T] <= min(
        2.5 * detector[PERIOD] if detector[PERIOD] else coast, coast
    )


@subroutine
def _rule_out(tracks: Tracks, scan: Scan) -> None:
    """End the ghosts, and leave in `holder` the serial of each detection's doubtful track."""
    mean, noise = tracks.belief.mean, tracks.sensors[scan.sensor].components[0]["noise"]
    for j in range(scan.rows):
        tracks.holder[j] = -1
    for i in range(tracks.belief.count):
        track, seen, watching, denying = tracks.records[i], tracks.visibility[i], 0, 0
        if track["last_t"] == scan.t and track["last_sensor"] == scan.sensor:
            expected = math.atan2(mean[1, i] - scan.pose[1], mean[0, i] - scan.pose[0])
            residual = wrap(azimuth_of(tracks, scan, track["last_row"])[0] - expected) / noise
            squares = 0.0
            seen[scan.sensor, MISSED] = 0.0
            seen[scan.sensor, BIAS] += FADE * (residual - seen[scan.sensor, BIAS])
            for s in range(len(seen)):
                squares += seen[s, BIAS] ** 2
            if squares > len(seen) * BIASED**2:
                tracks.holder[track["last_row"]] = track["serial"]
        elif seen[scan.sensor, IN_VIEW] > 0.5:
            seen[scan.sensor, MISSED] += 1
        for s in range(len(seen)):
            if seen[s, IN_VIEW] > 0.5 and _is_live(tracks, s):
                watching, denying = watching + 1, denying + (seen[s, MISSED] >= DENIAL)
        # One that all have lost is no ghost, and may only be hidden.
        if 0 < watching - denying < min(tracks.rules.detectors, watching):
            track["existence"] = 0.0


@routine
def _best_crossing(tracks: Tracks, scan: Scan, k: int) -> float:
    """The odds of the likeliest target on the scan's ray k. Leaves its `place` and `members`, and
    the `total` odds of all."""
    crossings, a, best = tracks.crossings, scan.sensor, 0.0
    crossings.total = 0.0
    for b in range(len(crossings.detectors)):
        for m in range(int(crossings.detectors[b, COUNT]) if b != a and _is_live(tracks, b) else 0):
            if not crossings.rays[b, m, FREE]:
                continue
            for s in range(len(crossings.detectors)):
                crossings.members[0, s] = k if s == a else m if s == b else -1
            odds, place = _meet(tracks, a, b)
            agreeing = watching = 2
            for s in range(len(crossings.detectors) if odds > 0 else 0):
                if s != a and s != b and _is_live(tracks, s) and _sees(tracks, s, place):
                    factor, place = _consult(tracks, s, place)
                    odds, watching = odds * factor, watching + 1
                    agreeing += crossings.members[0, s] >= 0
            if agreeing < min(tracks.rules.detectors, watching):
                continue
            crossings.total += odds / (agreeing - 1)  # each partner leads to the same place
            if odds > best:
                best = odds
                for n in range(5):
                    crossings.place[n] = place[n]
                for s in range(len(crossings.detectors)):
                    crossings.members[1, s] = crossings.members[0, s]
    crossings.total = max(crossings.total, best)
    return best


@subroutine
def _variance(tracks: Tracks, s: int, distance: float) -> float:
    """Across a ray, with how far a target may have gone since."""
    detector, wander = tracks.crossings.detectors[s], tracks.rules.wander
    age, speed = tracks.t - detector[T], tracks.crossings.speed
    return detector[NOISE] * distance * distance + age * (wander[0] + age * speed)


@subroutine
def _gain(tracks: Tracks, s: int, distance: float) -> float:
    """p·d/c. The rays of other new targets are strays too."""
    model, others = tracks.detectors[s], max(tracks.crossings.detectors[s, COUNT] - 1, 0.0)
    span = tracks.sensors[s].usable[0]["span"]
    return model.probability * distance * span / (model.clutter + others)


@subroutine
def _meet(tracks: Tracks, a: int, b: int) -> tuple[float, Place]:
    """Where the member rays of two detectors cross. Targets are taken to lie as far off as that."""
    crossings = tracks.crossings
    u, v = crossings.rays[a, crossings.members[0, a]], crossings.rays[b, crossings.members[0, b]]
    dx, dy = (
        crossings.detectors[b, X] - crossings.detectors[a, X],
        crossings.detectors[b, Y] - crossings.detectors[a, Y],
    )
    sine = u[COSINE] * v[SINE] - u[SINE] * v[COSINE]
    if abs(sine) < SHALLOWEST:
        return 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
    d, e = (dx * v[SINE] - dy * v[COSINE]) / sine, (dx * u[SINE] - dy * u[COSINE]) / sine
    if min(d, e) <= 0:
        return 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
    along_v, along_u = _variance(tracks, a, d) / sine**2, _variance(tracks, b, e) / sine**2
    place = (
        crossings.detectors[a, X] + d * u[COSINE],
        crossings.detectors[a, Y] + d * u[SINE],
        along_u * u[COSINE] ** 2 + along_v * v[COSINE] ** 2,
        along_u * u[COSINE] * u[SINE] + along_v * v[COSINE] * v[SINE],
        along_u * u[SINE] ** 2 + along_v * v[SINE] ** 2,
    )
    births = tracks.detectors[a].births / max(dx * dx + dy * dy, d * d, e * e)
    return births * _gain(tracks, a, d) * _gain(tracks, b, e) / abs(sine), place


@subroutine
def _sees(tracks: Tracks, s: int, place: Place) -> bool:
    detector, component = tracks.crossings.detectors[s], tracks.sensors[s].usable[0]
    if component["width"] == math.inf:
        return True
    bearing = math.atan2(place[1] - detector[Y], place[0] - detector[X]) - detector[HEADING]
    return abs(wrap(bearing - component["middle"])) < component["width"] / 2


@subroutine
def _consult(tracks: Tracks, s: int, place: Place) -> tuple[float, Place]:
    """The factor on the odds from one more detector, and the place updated by its nearest ray."""
    crossings, (x, y, xx, xy, yy) = tracks.crossings, place
    dx, dy = x - crossings.detectors[s, X], y - crossings.detectors[s, Y]
    nearest, offset = -1, math.inf
    for m in range(int(crossings.detectors[s, COUNT])):
        ray = crossings.rays[s, m]
        across = ray[SINE] * dx - ray[COSINE] * dy
        if ray[FREE] and ray[COSINE] * dx + ray[SINE] * dy > 0 and abs(across) < abs(offset):
            nearest, offset = m, across
    missed = 1 - tracks.detectors[s].probability
    if nearest < 0:
        return missed, place
    nx, ny, distance = (
        -crossings.rays[s, nearest, SINE],
        crossings.rays[s, nearest, COSINE],
        math.hypot(dx, dy),
    )
    px, py = xx * nx + xy * ny, xy * nx + yy * ny
    spread = px * nx + py * ny + _variance(tracks, s, distance)
    density = math.exp(-offset * offset / spread / 2) / math.sqrt(math.tau * spread)
    factor = _gain(tracks, s, distance) * density
    if not factor > missed:
        return missed, place
    crossings.members[0, s], kx, ky = nearest, px / spread, py / spread
    return factor, (x + kx * offset, y + ky * offset, xx - kx * px, xy - kx * py, yy - ky * py)
