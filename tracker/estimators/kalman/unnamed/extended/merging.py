"""Merging the tracks of one target, and splitting the track of two.

One sweep cannot tell two targets from two parts of one, so both wait for the evidence to last.
Distances are in standard deviations of a usual target's returns.
"""

import math

from tracker.estimators.kalman.unnamed.extended.clouds import (
    APART,
    CENTRE,
    DIVIDED,
    DOUBT,
    EXTENT,
    PLACE,
    PRIOR,
    SHAPE,
    SQUARES,
    STRENGTH,
    SUM,
    USUAL,
    WEIGHT,
    Clouds,
    ExtendedTracks,
    fewest_returns,
)
from tracker.estimators.kalman.unnamed.extended.sharing import aim, open_group, plant
from tracker.estimators.report import TENTATIVE
from tracker.jit import routine, subroutine
from tracker.numerics.neighbours import nearest
from tracker.numerics.symmetric import (
    ENTRIES,
    blend,
    inverse,
    outer,
    put,
    quadratic,
    symmetric,
    times,
)
from tracker.numerics.triples import ZERO, Triple, dot, plus, triple
from tracker.readings.scan import Scan

TOGETHER = 2.0
"""Two tracks that share one target's returns settle within this distance."""
PART, MINOR = 3.5, 0.5
"""So near another, a track with under this share of its returns is of a part, such as an arm."""
GAP = 5.0
"""Standard deviations of their extents, beyond which tracks are of two targets anyway."""
RIVALS = 6
SEPARATE, BETWEEN = 3.0, 0.79
"""A group is of two targets if its halves are so far apart, and have more of its variance between
them than those of an even bar have, which is 0.75."""
PATIENCE = 0.25
"""The share of `memory` for which it must be so."""
WIDE = 1.4
"""A narrower group is not looked at."""


@routine
def merge(tracks: ExtendedTracks, dt: float) -> bool:
    """End each track that has been on top of an older one for as long as it was ever clear, up to
    `memory`. Returns whether any has ended."""
    kept = tracks.attributes.table[:, tracks.attributes.end :]
    clouds, ended = tracks.clouds, False
    groups, tree = clouds.groups, clouds.tree
    plant(clouds, groups, clouds.count)
    for g in range(clouds.count):
        i, covered = clouds.records[g]["track"], False
        aim(tree, triple(groups[g], PRIOR), symmetric(groups[g], USUAL), PART)
        for k in range(nearest(tree, RIVALS, g)):
            covered |= tree.found[k] != g and _covers(tracks, tree.found[k], g)
        record = kept[i]
        record[APART] = min(record[APART] + (-dt if covered else dt), clouds.memory)
        if record[APART] < 0:
            tracks.records[i]["existence"], ended = 0.0, True
    return ended


@subroutine
def _covers(tracks: ExtendedTracks, g: int, other: int) -> bool:
    """Whether the other group's track should give way to that of group g."""
    kept = tracks.attributes.table[:, tracks.attributes.end :]
    clouds = tracks.clouds
    i, j = clouds.records[g]["track"], clouds.records[other]["track"]
    one, two = clouds.groups[g], clouds.groups[other]
    offset = plus(triple(one, PRIOR), triple(two, PRIOR), -1.0)
    shapes = blend(0.5, symmetric(one, SHAPE), 0.5, symmetric(two, SHAPE))
    if tracks.records[i]["existence"] == 0 or quadratic(inverse(shapes), offset) > GAP**2:
        return False
    squared = quadratic(inverse(symmetric(one, USUAL)), offset)
    if squared < TOGETHER**2:
        sure, rival_sure = (
            tracks.records[i]["status"] != TENTATIVE,
            tracks.records[j]["status"] != TENTATIVE,
        )
        return sure if sure != rival_sure else i < j  # tracks are kept in order of age
    return squared < PART**2 and kept[j][STRENGTH] < MINOR * kept[i][STRENGTH]


@routine
def split(tracks: ExtendedTracks, scan: Scan, dt: float) -> bool:
    """After `share`: move a track of two targets to the stronger, and open a group for the other.
    Returns whether it has done so."""
    kept = tracks.attributes.table[:, tracks.attributes.end :]
    clouds, before = tracks.clouds, tracks.clouds.count
    fewest = fewest_returns(clouds, scan)
    _halve(clouds)
    for g in range(before):
        group, record, half = clouds.groups[g], clouds.records[g], clouds.cells[g]
        if record["track"] < 0:
            continue
        count, beyond, usual = record["count"], half[_BEYOND], symmetric(group, USUAL)
        history, two = kept[record["track"]], False
        if min(beyond, count - beyond) >= max(fewest, MINOR * count / (1 + MINOR)):
            far = plus(ZERO, triple(half, _SUM), 1 / beyond)
            near = plus(ZERO, plus(triple(group, SUM), far, -beyond), 1 / (count - beyond))
            line = plus(far, near, -1.0)
            between = dot(line, triple(half, _AXIS)) ** 2 * beyond * (count - beyond) / count**2
            two = (
                quadratic(inverse(usual), line) > SEPARATE**2
                and between > BETWEEN * half[_VARIANCE]
            )
        history[DIVIDED] = max(history[DIVIDED] + (dt if two else -dt), 0.0)
        if two and history[DIVIDED] > max(PATIENCE * clouds.memory, dt):
            stays, leaves = (far, near) if 2 * beyond > count else (near, far)
            centre = triple(group, CENTRE)
            open_group(tracks, scan, plus(centre, leaves, 1.0), usual, min(beyond, count - beyond))
            _move(tracks, g, plus(centre, stays, 1.0))
    return clouds.count > before


_AXIS, _VARIANCE, _MIDDLE, _BEYOND, _SUM = 0, 3, 4, 5, 6
"""The columns of `cells` while groups are halved: the direction in which one is widest, or zero;
the variance and the mean along that; and the count and the sum of the offsets beyond the mean."""


@routine
def _halve(clouds: Clouds) -> None:
    wanted = False
    for g in range(clouds.count):
        group, half, count = (
            clouds.groups[g],
            clouds.cells[g],
            max(clouds.records[g]["count"], 1e-9),
        )
        mean, usual = plus(ZERO, triple(group, SUM), 1 / count), symmetric(group, USUAL)
        scatter = blend(1 / count, symmetric(group, SQUARES), -1.0, outer(mean))
        precision, axis = inverse(usual), (1.0, 0.7, 0.3)
        for _ in range(6):  # the power method
            axis = times(precision, times(scatter, axis))
            axis = plus(ZERO, axis, 1 / math.sqrt(quadratic(usual, axis) + 1e-300))
        half[_VARIANCE], half[_MIDDLE], half[_BEYOND] = (
            quadratic(scatter, axis),
            dot(mean, axis),
            0.0,
        )
        put(half, _AXIS, axis)
        put(half, _SUM, ZERO)
        wanted |= half[_VARIANCE] > WIDE**2
    for j in range(clouds.rows if wanted else 0):
        for k in range(clouds.linked[j]):
            g, w = clouds.links[j, k], clouds.shares[j, k]
            half = clouds.cells[g]
            offset = plus(triple(clouds.points[j], PLACE), triple(clouds.groups[g], CENTRE), -1.0)
            if half[_VARIANCE] > WIDE**2 and dot(offset, triple(half, _AXIS)) > half[_MIDDLE]:
                half[_BEYOND] += w
                put(half, _SUM, plus(triple(half, _SUM), offset, w))


@subroutine
def _move(tracks: ExtendedTracks, g: int, centre: Triple) -> None:
    """Put a group's track at this centre, with a usual extent."""
    kept = tracks.attributes.table[:, tracks.attributes.end :]
    clouds, belief, group = tracks.clouds, tracks.belief, tracks.clouds.groups[g]
    i, usual, rows = clouds.records[g]["track"], symmetric(group, USUAL), belief.position
    for a in range(clouds.axes):
        belief.mean[rows[a], i] = centre[a]
    for k in range(3 * clouds.axes - 3):
        a, b = rows[ENTRIES[k][0]], rows[ENTRIES[k][1]]
        belief.covariance[a, b, i] = belief.covariance[b, a, i] = (
            belief.covariance[a, b, i] + usual[k]
        )
    belief.adopt(i, i + 1)
    history = kept[i]
    put(history, EXTENT, usual)
    history[WEIGHT], history[DIVIDED] = 1.0, 0.0
    put(group, PRIOR, centre)
    put(group, DOUBT, usual)
    put(group, SHAPE, usual)
