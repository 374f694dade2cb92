"""Which detections each track could have made, and at what odds.

Detections are sorted into a grid over their first two columns, so a track looks only at those
nearby and the cost grows with the number of tracks, not with its square.
"""

import math

import numpy as np

from tracker.arrays import Floats, Ints, Records
from tracker.numerics import inline, kernel
from tracker.numerics.functions import wrap

FEW = 24
"""With no more detections than this, a grid costs more than it saves."""


@inline
def _cell(value: float, origin: float, scale: float, side: int) -> int:
    return int(min(max((value - origin) * scale, 0.0), side - 1.0))


@kernel
def shortlist(
    count: int,
    values: Floats,
    channels: Records,
    expected: Floats,
    spread: Floats,
    gate: float,
    most: int,
    start: Ints,
    detection: Ints,
    distance: Floats,
) -> None:
    """Give each track the nearest `most` detections that lie within `gate` standard deviations
    on every column. `distance` is scratch space."""
    rows, m = values.shape[1], len(channels)
    side = int(math.sqrt(rows / 2)) if rows > FEW and m > 1 and not channels[0].angle else 1
    first, second = channels[0].row, channels[min(1, m - 1)].row
    circular = side > 1 and channels[1].angle

    # A counting sort: cell k holds the detections ordered[ends[k]:ends[k + 1]].
    left = bottom = math.inf
    right = top = -math.inf
    for j in range(rows):
        u, v = values[first, j], wrap(values[second, j]) if circular else values[second, j]
        left, right, bottom, top = min(left, u), max(right, u), min(bottom, v), max(top, v)
    across, up = side / (right - left + 1e-12), side / (top - bottom + 1e-12)
    index = np.zeros(2 * rows + side * side + 2, np.int64)
    home, ordered, ends = index[:rows], index[rows : 2 * rows], index[2 * rows :]
    for j in range(rows):
        v = wrap(values[second, j]) if circular else values[second, j]
        home[j] = _cell(values[first, j], left, across, side) * side + _cell(v, bottom, up, side)
        ends[home[j] + 2] += 1
    for k in range(side * side):
        ends[k + 2] += ends[k + 1]
    for j in range(rows):
        ordered[ends[home[j] + 1]] = j
        ends[home[j] + 1] += 1

    e, centre, sharpness = 0, np.empty(m), np.empty(m)
    for i in range(count):
        start[i], furthest = e, math.inf
        for c in range(m):
            centre[c], sharpness[c] = expected[channels[c].row, i], 1 / spread[i, c]
        u, reach = expected[first, i], gate * spread[i, 0]
        v, sweep = expected[second, i], gate * spread[i, min(1, m - 1)]
        low, high = _cell(v - sweep, bottom, up, side), _cell(v + sweep, bottom, up, side)
        if circular:
            v = wrap(v)
            whole = abs(v) + sweep >= math.pi  # the gate straddles ±π
            low = 0 if whole else _cell(v - sweep, bottom, up, side)
            high = side - 1 if whole else _cell(v + sweep, bottom, up, side)
        nearest = _cell(u - reach, left, across, side)
        for band in range(nearest, _cell(u + reach, left, across, side) + 1):
            for k in range(ends[band * side + low], ends[band * side + high + 1]):
                j, squared, largest = ordered[k], 0.0, 0.0
                for c in range(m):
                    difference = values[channels[c].row, j] - centre[c]
                    z = (wrap(difference) if channels[c].angle else difference) * sharpness[c]
                    squared, largest = squared + z * z, max(largest, z * z)
                if not (largest <= gate * gate and squared < furthest):
                    continue
                slot = e
                if e - start[i] < most:
                    e += 1
                else:
                    slot = _furthest(distance, start[i], e)
                detection[slot], distance[slot] = j, squared
                if e - start[i] == most:
                    furthest = distance[_furthest(distance, start[i], e)]
    start[count] = e


@inline
def _furthest(distance: Floats, first: int, end: int) -> int:
    worst = first
    for e in range(first + 1, end):
        worst = e if distance[e] > distance[worst] else worst
    return worst


@inline
def _below(z: float) -> float:
    """The standard normal distribution function."""
    return 1.0 if z > 6 else 0.0 if z < -6 else 0.5 * math.erfc(-z / math.sqrt(2))


@kernel
def visibility(
    count: int, channels: Records, expected: Floats, spread: Floats, visible: Floats
) -> None:
    """The probability that each track's reading falls inside the field of view."""
    for i in range(count):
        inside = 1.0
        for c, channel in enumerate(channels):
            if channel.width < math.inf:
                offset = expected[channel.row, i] - channel.middle
                offset, half = wrap(offset) if channel.angle else offset, channel.width / 2
                sigma = spread[i, c]
                inside *= _below((half - offset) / sigma) - _below((-half - offset) / sigma)
        visible[i] = inside


@kernel
def odds(
    count: int,
    rows: int,
    channels: Records,
    detects: float,
    clutter: float,
    newcomers: float,
    evidence: Floats,
    gate: float,
    existence: Floats,
    visible: Floats,
    start: Ints,
    detection: Ints,
    distance: Floats,
    log_density: Floats,
    log_odds: Floats,
    unseen: Floats,
    novelty: Floats,
) -> float:
    """Weigh each pair against a miss. Returns the sweep's log-likelihood with no pair made.

    A sweep holds `clutter` false detections and `newcomers` true ones of unknown targets, spread
    evenly. `evidence[j]` is how many times likelier detection j's score is if it is true. A track
    that exists with probability r, and is detected with probability p, has the odds
    r·p·density / ((1 − r·p) · background).
    """
    volume = 1.0
    for channel in channels:
        volume *= channel.span
    total, log_novelty = -clutter - newcomers, np.empty(rows)
    for j in range(rows):
        novelty[j] = newcomers / (newcomers + clutter / evidence[j])
        log_novelty[j] = math.log(novelty[j])
        total += math.log((newcomers * evidence[j] + clutter) / volume)
    for i in range(count):
        r, p = existence[i], detects * visible[i]
        unseen[i] = r * (1 - p) / (1 - r * p)
        total += math.log(1 - r * p)
        prior = math.log(r * detects * volume / ((1 - r * p) * newcomers))
        for e in range(start[i], start[i + 1]):
            within = distance[e] <= gate * gate
            log_odds[e] = log_density[e] + prior + log_novelty[detection[e]] if within else -1e3
    return total
