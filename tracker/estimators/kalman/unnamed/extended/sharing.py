"""Sharing a sweep's returns among groups, by expectation and maximisation.

A group's returns are a Poisson process of the rate γ, spread as N(centre, X), whose range rates
scatter about the target's own. False returns have the density λ. So return j is group g's with the
probability

    wⱼ = γ·N(zⱼ; centre, X)·t(ṙⱼ − v·uⱼ) / (λ + the same summed over the groups)

Each centre then moves to the Kalman update of its prediction by the centroid Σ wⱼ zⱼ / Σ wⱼ, as in
the probabilistic multi-hypothesis tracker (Streit and Luginbuhl, 1995; Wieneke and Koch, 2012).
"""

import math

from tracker.arrays import Matrix
from tracker.estimators.kalman.belief import VARIANCE
from tracker.estimators.kalman.unnamed.extended.clouds import (
    CENTRE,
    CLUTTER,
    DOUBT,
    EXTENT,
    LINKS,
    NOISE,
    PLACE,
    PRECISION,
    PRIOR,
    SHAPE,
    SIGHT,
    SQUARES,
    STRENGTH,
    SUM,
    USUAL,
    VELOCITY,
    Clouds,
    ExtendedTracks,
    covariance_in,
    independent,
    usual_at,
)
from tracker.jit import routine, subroutine
from tracker.models.sensing.compiled import NEAREST, noise_of, select
from tracker.numerics.neighbours import Tree, build, nearest
from tracker.numerics.symmetric import (
    Symmetric,
    blend,
    determinant,
    inverse,
    outer,
    put,
    quadratic,
    symmetric,
    times,
)
from tracker.numerics.triples import ZERO, Triple, dot, gathered, plus, triple
from tracker.readings.scan import Scan

ROUNDS = 3
GATE = 4.5
"""Standard deviations of a group's extent, beyond which it has no returns."""
REACH = 10.0
"""Those of a usual extent, beyond which a point does not look for groups."""
LOST = 2.0
"""A track whose place is in doubt by so many usual extents would take its neighbours' returns. It
has to wait for a group that no track foresaw."""
ROUNDNESS = 0.15
"""The share of a usual extent that is mixed into a track's, so that it can always grow again."""


@routine
def locate(tracks: ExtendedTracks, scan: Scan) -> None:
    """Turn a sweep's returns into points in the world."""
    clouds, position = tracks.clouds, tracks.belief.position
    sensor, located, births = clouds.sensors[scan.sensor], clouds.located, clouds.births
    select(sensor, scan)
    clouds.rows, clouds.dopplers, density = scan.rows, False, clouds.clutter[scan.sensor]
    for c in range(sensor.size):
        doppler = sensor.components[c]["row"] == clouds.rate_row[scan.sensor]
        density /= sensor.components[c]["span"] if doppler or c < clouds.axes else 1.0
        clouds.dopplers |= doppler
    size, sensor.size = sensor.size, clouds.axes  # no state but position is wanted
    pose = scan.pose[0], scan.pose[1], scan.pose[3] * (clouds.axes > 2)
    for first in range(0, scan.rows, len(births.detection)):
        births.end = min(len(births.detection), scan.rows - first)
        for i in range(births.end):
            births.detection[i] = first + i
        sensor.locate(scan, located, births)
        for i in range(births.end):
            point, noise = clouds.points[first + i], covariance_in(located, position, i)
            sight = plus(gathered(located.mean, position, i), pose, -1.0)
            distance = max(math.sqrt(dot(sight, sight)), NEAREST)
            put(point, PLACE, gathered(located.mean, position, i))
            put(point, NOISE, noise)
            put(point, SIGHT, plus(ZERO, sight, 1 / distance))
            # A patch of noise holds as much clutter in the world as in the sensor's columns.
            patch = 1 / _volume(clouds, noise)
            for c in range(clouds.axes):
                patch *= noise_of(sensor, scan, first + i, c, c, distance) + scan.variance[c]
            x, y = point[PLACE], point[PLACE + 1]
            masked = tracks.screens and tracks.masks_point(scan, first + i, x, y)
            point[CLUTTER] = math.inf if masked else density * math.sqrt(patch)
    sensor.size = size


@subroutine
def _volume(clouds: Clouds, a: Symmetric) -> float:
    """The determinant over the axes in use."""
    return determinant(a) if clouds.axes > 2 else a[0] * a[2] - a[1] * a[1]


@subroutine
def open_group(
    tracks: ExtendedTracks, scan: Scan, centre: Triple, usual: Symmetric, rate: float
) -> int:
    """Add one that no track foresaw, and return its number."""
    clouds, g = tracks.clouds, tracks.clouds.count
    group, record, clouds.count = clouds.groups[g], clouds.records[g], g + 1
    put(group, PRIOR, centre)
    put(group, DOUBT, usual)
    put(group, VELOCITY, ZERO)
    put(group, SHAPE, usual)
    put(group, USUAL, usual)
    record["track"], record["rate"], record["nearest"] = -1, rate, math.inf
    if clouds.dopplers:
        noise = clouds.sensors[scan.sensor].noise[clouds.rate_row[scan.sensor], 0]
        record["doppler"] = 1 / (noise**2 + tracks.belief.prior[VARIANCE, tracks.velocity[0]])
    return g


@routine
def foresee(tracks: ExtendedTracks, scan: Scan) -> None:
    """Open a group for each track that knows where it is."""
    kept = tracks.attributes.table[:, tracks.attributes.end :]
    clouds, belief, usual = tracks.clouds, tracks.belief, symmetric(tracks.clouds.usual, 0)
    clouds.count, pose = 0, (scan.pose[0], scan.pose[1], scan.pose[3] * (clouds.axes > 2))
    for i in range(belief.count):
        doubt, centre = (
            covariance_in(belief, belief.position, i),
            gathered(belief.mean, belief.position, i),
        )
        extent, r = symmetric(kept[i], EXTENT), tracks.records[i]["existence"]
        if (
            r == 0
            or not doubt[0] + doubt[2] < LOST**2 * (usual[0] + usual[2] + extent[0] + extent[2]) / 2
        ):
            continue
        rate = r * kept[i][STRENGTH] * clouds.returns[scan.sensor]
        g = open_group(tracks, scan, centre, usual, rate)
        group, record = clouds.groups[g], clouds.records[g]
        record["track"] = i
        put(group, DOUBT, doubt)
        put(group, SHAPE, blend(1 - ROUNDNESS, extent, ROUNDNESS, usual))
        if clouds.dopplers:
            put(group, VELOCITY, gathered(belief.mean, tracks.velocity, i))
            sight = plus(centre, pose, -1.0)
            along = quadratic(covariance_in(belief, tracks.velocity, i), sight)
            noise = clouds.sensors[scan.sensor].noise[clouds.rate_row[scan.sensor], 0]
            record["doppler"] = 1 / (noise**2 + along / max(dot(sight, sight), NEAREST))


@subroutine
def plant(clouds: Clouds, places: Matrix, count: int) -> None:
    """Put in the tree the places with which these rows start."""
    tree = clouds.tree
    tree.count, tree.axes = count, clouds.axes
    for a in range(clouds.axes):
        tree.period[a] = 0.0
        for k in range(count):
            tree.points[a, k] = places[k, a]
    build(tree)


@subroutine
def aim(tree: Tree, centre: Triple, spread: Symmetric, limit: float) -> None:
    """Have the tree search within so many standard deviations of a centre."""
    variances = spread[0], spread[2], spread[5]
    for a in range(tree.axes):
        tree.centre[a], tree.scale[a], tree.limit[a] = centre[a], 1 / math.sqrt(variances[a]), limit


@subroutine
def _shape(clouds: Clouds, g: int, centre: Triple, covariance: Symmetric, rate: float) -> None:
    put(clouds.groups[g], CENTRE, centre)
    put(clouds.groups[g], PRECISION, inverse(covariance))
    clouds.records[g]["peak"] = rate / math.sqrt(
        math.tau**clouds.axes * _volume(clouds, covariance)
    )


@routine
def link(clouds: Clouds) -> None:
    """Find each point's groups, as they are predicted, and leave in `shares` the squared distance
    from each. A group learns the sensor's noise from its nearest point."""
    groups, tree = clouds.groups, clouds.tree
    for g in range(clouds.count):
        wide = blend(1.0, symmetric(groups[g], SHAPE), 1.0, symmetric(groups[g], DOUBT))
        _shape(clouds, g, triple(groups[g], PRIOR), wide, clouds.records[g]["rate"])
    few = clouds.count <= LINKS
    if not few:
        plant(clouds, groups, clouds.count)
    for j in range(clouds.rows):
        place, found, linked = triple(clouds.points[j], PLACE), clouds.count, 0
        if not few:
            aim(tree, place, usual_at(clouds, j), REACH)
            found = nearest(tree, LINKS, j)
        for k in range(found):
            g = k if few else tree.found[k]
            offset = plus(place, triple(groups[g], CENTRE), -1.0)
            squared = quadratic(symmetric(groups[g], PRECISION), offset)
            if squared < GATE**2:
                clouds.links[j, linked], clouds.shares[j, linked] = g, squared
                linked += 1
                if squared < clouds.records[g]["nearest"]:
                    clouds.records[g]["nearest"] = squared
                    put(groups[g], USUAL, usual_at(clouds, j))
        clouds.linked[j] = linked


@routine
def share(tracks: ExtendedTracks, scan: Scan) -> None:
    """After `link`: find the `shares`, and each group's count and sums."""
    clouds = tracks.clouds
    for _ in range(ROUNDS - 1):
        _weigh(clouds, scan)
        for g in range(clouds.count):
            group, record = clouds.groups[g], clouds.records[g]
            count, prior = max(record["count"], 1e-9), triple(group, PRIOR)
            shape, doubt = symmetric(group, SHAPE), symmetric(group, DOUBT)
            innovation = plus(
                plus(triple(group, CENTRE), triple(group, SUM), 1 / count), prior, -1.0
            )
            precision = inverse(blend(1.0, doubt, 1 / independent(clouds, count), shape))
            centre = plus(prior, times(doubt, times(precision, innovation)), 1.0)
            _shape(clouds, g, centre, shape, (record["rate"] + count) / 2)
    _weigh(clouds, scan)


@routine
def _weigh(clouds: Clouds, scan: Scan) -> None:
    groups, records, rate_row = clouds.groups, clouds.records, clouds.rate_row[scan.sensor]
    for g in range(clouds.count):
        records[g]["count"] = 0.0
        for k in range(SUM, groups.shape[1]):
            groups[g, k] = 0.0
    for j in range(clouds.rows):
        point, links, shares = clouds.points[j], clouds.links[j], clouds.shares[j]
        place, total = triple(point, PLACE), point[CLUTTER]
        for k in range(clouds.linked[j]):
            group, record = groups[links[k]], records[links[k]]
            offset = plus(place, triple(group, CENTRE), -1.0)
            density = record["peak"] * math.exp(-quadratic(symmetric(group, PRECISION), offset) / 2)
            if clouds.dopplers:
                miss = scan.values[rate_row, j] - dot(triple(group, VELOCITY), triple(point, SIGHT))
                density *= _student(miss, record["doppler"])
            shares[k], total = density, total + density
        for k in range(clouds.linked[j]):
            group, w = groups[links[k]], shares[k] / total
            offset, shares[k] = plus(place, triple(group, CENTRE), -1.0), w
            records[links[k]]["count"] += w
            put(group, SUM, plus(triple(group, SUM), offset, w))
            put(group, SQUARES, blend(1.0, symmetric(group, SQUARES), w, outer(offset)))


@subroutine
def _student(miss: float, precision: float) -> float:
    """Student's t with 3 degrees of freedom, since limbs and wheels outrun their bodies."""
    return 2 / math.pi * math.sqrt(precision / 3) / (1 + miss * miss * precision / 3) ** 2
