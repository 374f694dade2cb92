"""From groups of returns to a scan with one detection for each, and from that to the extents.

A group of n returns, with the centroid z̄ and the covariance Z, is a reading of its target's centre
with the noise X / n, where X is the extent (Koch, 2008). The extent has an inverse Wishart
distribution and the rate a gamma distribution, both with exponential forgetting (Granström and
Orguner, 2012). With x the updated centre, and f = exp(−dt / memory), their means follow as

    ν ← f·ν + n;   X ← X + (n / ν)·(Z + (z̄ − x)(z̄ − x)ᵀ − X)
    β ← f·β + 1;   γ ← γ + (n − γ) / β

Here n counts in usual numbers of returns, so that each sensor has an equal say.
"""

import math

from tracker.estimators.kalman.belief import assume_prior
from tracker.estimators.kalman.unnamed import attributes
from tracker.estimators.kalman.unnamed.extended.clouds import (
    CENTRE,
    CENTROID,
    COUNT,
    EVIDENCE,
    EXTENT,
    FIRST_ROW,
    PROVEN,
    RETURNS,
    SCATTER,
    SHAPE,
    SQUARES,
    STRENGTH,
    SUM,
    SWEEPS,
    TAKEN,
    UNPROVEN,
    UPDATED,
    WEIGHT,
    Clouds,
    ExtendedTracks,
    fewest_returns,
    independent,
)
from tracker.jit import routine, subroutine
from tracker.models.sensing.compiled import select
from tracker.models.sensing.noise import wrapped
from tracker.numerics.symmetric import Symmetric, blend, outer, put, symmetric, times
from tracker.numerics.triples import ZERO, Triple, dot, gathered, plus, triple
from tracker.readings.scan import Scan

FAINT = 0.3
"""The share of the returns that could start a track, with which one is still detected."""
STEEPNESS, STRONGEST = 2.0, 20.0
"""A group's odds of being a target's rise as this power of its returns, by at most this factor."""


@routine
def condense(tracks: ExtendedTracks, scan: Scan) -> None:
    """After `share`: fill in `centroids`."""
    clouds, out = tracks.clouds, tracks.clouds.centroids
    out.sensor, out.t, out.seq = scan.sensor, scan.t, scan.seq
    out.fresh, out.absent = scan.fresh, scan.absent
    out.rows, out.columns = 0, len(out.values)
    for k in range(len(scan.pose)):
        out.pose[k] = scan.pose[k]
    for c in range(out.columns):
        out.variance[c] = scan.variance[c] if c < scan.columns else 0.0
    added, fewest = out.values[clouds.first_added :], fewest_returns(clouds, scan)
    for g in range(clouds.count):
        group, record, row = clouds.groups[g], clouds.records[g], out.rows
        count, record["row"] = record["count"], -1
        if not count >= max(fewest * (1.0 if record["track"] < 0 else FAINT), 0.5):
            continue
        record["row"], out.rows = row, row + 1
        for c in range(out.columns):
            out.values[c, row] = 0.0
        added[COUNT, row], added[FIRST_ROW, row] = count, -1.0
        added[EVIDENCE, row] = min((count / fewest) ** STEEPNESS, STRONGEST)
        mean = plus(ZERO, triple(group, SUM), 1 / count)
        put(added[:, row], CENTROID, plus(triple(group, CENTRE), mean, 1.0))
        put(added[:, row], SCATTER, blend(1 / count, symmetric(group, SQUARES), -1.0, outer(mean)))
    _average(tracks, scan)
    _read_centres(tracks)


@routine
def _average(tracks: ExtendedTracks, scan: Scan) -> None:
    """The columns beside position, such as range rate and score, are the means of the returns'.
    The class, and the row that stands for them, are those of the first that is probably theirs."""
    clouds, values = tracks.clouds, tracks.clouds.centroids.values
    sensor, added = clouds.sensors[scan.sensor], values[clouds.first_added :]
    score, label = tracks.detectors[scan.sensor].score_row, tracks.attributes.class_row[scan.sensor]
    totals, surest = clouds.cells[:, 0], clouds.cells[:, 1]
    for row in range(clouds.centroids.rows):
        totals[row] = surest[row] = 0.0
    for j in range(scan.rows):
        for k in range(clouds.linked[j]):
            row, w = clouds.records[clouds.links[j, k]]["row"], clouds.shares[j, k]
            if row < 0 or w == 0:
                continue
            totals[row] += w
            for c in range(clouds.axes, sensor.size):
                column = sensor.components[c]["row"]
                change = wrapped(sensor.components[c], scan.values[column, j] - values[column, row])
                values[column, row] += w / totals[row] * change
            if score >= 0:
                values[score, row] += w / totals[row] * (scan.values[score, j] - values[score, row])
            if surest[row] < min(w, 0.5):
                surest[row], added[FIRST_ROW, row] = w, j
                if label >= 0:
                    values[label, row] = scan.values[label, j]


@routine
def _read_centres(tracks: ExtendedTracks) -> None:
    """Give each centroid what the sensor would read there, and the covariance H·X·Hᵀ / n."""
    clouds, position = tracks.clouds, tracks.belief.position
    out, centres, seen = clouds.centroids, clouds.centres, clouds.centres.innovation
    sensor, added = tracks.sensors[out.sensor], out.values[clouds.first_added :]
    centres.count, first = out.rows, sensor.first_variance
    assume_prior(centres, 0, out.rows)
    for a in range(clouds.axes):
        for row in range(out.rows):
            centres.mean[position[a], row] = added[CENTROID + a, row]
    select(sensor, out)
    centres.expect(sensor, out)
    for g in range(clouds.count):
        row = clouds.records[g]["row"]
        for c in range(sensor.size if row >= 0 else 0):
            column, worth = sensor.components[c]["row"], independent(clouds, added[COUNT, row])
            entries = out.values[first + column * (column + 1) // 2 :]
            if c >= clouds.axes:
                entries[column, row] = seen.noise[c, c, row] / worth
                continue
            out.values[column, row] = seen.expected[column, row]
            spread = times(symmetric(clouds.groups[g], SHAPE), _slope(tracks, column, row))
            for other in range(column + 1):
                entries[other, row] = dot(spread, _slope(tracks, other, row)) / worth


@subroutine
def _slope(tracks: ExtendedTracks, column: int, i: int) -> Triple:
    """Of a sensor's column, by the position of centre i."""
    clouds, x, y, z = tracks.clouds, 0.0, 0.0, 0.0
    mapping, position = tracks.sensors[clouds.centroids.sensor].mapping, tracks.belief.position
    for k in range(len(mapping)):
        slope = clouds.centres.innovation.jacobian[column, k, i]
        x += slope if mapping[k] == position[0] else 0.0
        y += slope if mapping[k] == position[1] else 0.0
        z += slope if clouds.axes > 2 and mapping[k] == position[2] else 0.0
    return x, y, z


@subroutine
def _seen_about(clouds: Clouds, scan: Scan, j: int, centre: Triple) -> Symmetric:
    """The covariance of the returns of centroid j about a centre."""
    added = scan.values[clouds.first_added :, j]
    offset = plus(triple(added, CENTROID), centre, -1.0)
    return blend(1.0, symmetric(added, SCATTER), 1.0, outer(offset))


@routine
def fuse(tracks: ExtendedTracks, scan: Scan, j: int, i: int, row: int) -> None:
    """As `attributes.fuse`, and update the extent and the rate."""
    kept = tracks.attributes.table[:, tracks.attributes.end :]
    attributes.fuse(tracks, scan, j, i, row)
    clouds, record = tracks.clouds, kept[row]
    if not clouds.returns[scan.sensor]:
        return
    count = scan.values[clouds.first_added + COUNT, j]
    strength = count / clouds.returns[scan.sensor]
    record[PROVEN] *= record[SWEEPS] > 0
    fading = math.exp((record[UPDATED] - scan.t) / clouds.memory) if record[SWEEPS] else 1.0
    record[SWEEPS], record[WEIGHT] = fading * record[SWEEPS] + 1, fading * record[WEIGHT] + strength
    record[RETURNS] += (count - record[RETURNS]) / record[SWEEPS]
    record[STRENGTH] += (strength - record[STRENGTH]) / record[SWEEPS]
    record[PROVEN] += (strength - record[PROVEN]) / (record[SWEEPS] + UNPROVEN)
    seen = _seen_about(clouds, scan, j, gathered(tracks.belief.mean, tracks.belief.position, i))
    share, record[UPDATED], record[TAKEN] = strength / record[WEIGHT], scan.t, 1.0
    put(record, EXTENT, blend(1 - share, symmetric(record, EXTENT), share, seen))
