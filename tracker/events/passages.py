"""Crossings, entries and exits, with hysteresis: a Schmitt trigger whose band is the uncertainty.

The path through a target's estimates may cross a boundary many times. The net of those crossings is
pending, and counts once the target is clear of the boundary. Its time is that of the last of them.
"""

import math

from tracker.events.boundaries import contains, crossings, offset
from tracker.events.ledger import CROSSED, ENTERED, LEFT, Ledger, note
from tracker.jit import routine, subroutine

SURE = 4.0
"""Standard deviations at which a target is clear. One that stands on a line is estimated so far
off once in 16,000 independent estimates, and has to be so on both sides to count too often."""
LIKELY = 1.5
"""The same for a track that has ended, of which no more will be known."""
VAGUE = 4.0
"""A first crossing by an estimate so many times as uncertain as it then became was only the filter
finding its target."""


@routine
def move(ledger: Ledger, k: int, t0: float, x0: float, y0: float) -> None:
    """Target k has come straight from this time and place to its estimate."""
    dues, travelled, least = ledger.dues[k], ledger.targets[k]["travelled"], math.inf
    for j in range(len(dues)):
        if dues[j] <= travelled:
            if ledger.boundaries.closed[j]:
                free = _at_zone(ledger, k, j, t0, x0, y0)
            else:
                free = _at_line(ledger, k, j, t0, x0, y0)
            dues[j] = travelled + (0.0 if ledger.standings[k, j]["pending"] else 0.99 * free)
        least = dues[j] if dues[j] < least else least
    ledger.targets[k]["due"] = least


@routine
def finish(ledger: Ledger, k: int) -> None:
    """Settle what is pending of a target that has ended. It leaves a zone at its last estimate."""
    target = ledger.targets[k]
    for j in range(ledger.standings.shape[1]):
        standing = ledger.standings[k, j]
        if standing["pending"]:
            distance, sigma = _clearance(ledger, k, j, target["x"], target["y"])
            if standing["inside"] or distance > max(ledger.boundaries.margin[j], LIKELY * sigma):
                _count(ledger, k, j)
        if standing["inside"]:
            standing["pending"], standing["at"] = -1, target["t"]
            _count(ledger, k, j)


@subroutine
def _clearance(ledger: Ledger, k: int, j: int, x: float, y: float) -> tuple[float, float]:
    """The distance of a point from a boundary, and the target's standard deviation that way."""
    target = ledger.targets[k]
    distance, dx, dy = offset(ledger.boundaries, j, x, y)
    spread = dx * dx * target["xx"] + 2 * dx * dy * target["xy"] + dy * dy * target["yy"]
    return distance, math.sqrt(max(spread, 0.0) / (dx * dx + dy * dy + 1e-300))


@subroutine
def _at_line(ledger: Ledger, k: int, j: int, t0: float, x0: float, y0: float) -> float:
    target, standing = ledger.targets[k], ledger.standings[k, j]
    net, _, last = crossings(ledger.boundaries, j, x0, y0, target["x"], target["y"])
    distance, sigma = _clearance(ledger, k, j, target["x"], target["y"])
    if net:
        standing["pending"] = min(max(standing["pending"] + net, -1), 1)
        standing["at"] = t0 + last * (target["t"] - t0)
    if distance > max(ledger.boundaries.margin[j], SURE * sigma):
        if standing["pending"] and standing["doubt"] <= VAGUE * math.sqrt(_spread(ledger, k)):
            _count(ledger, k, j)
        standing["pending"], standing["doubt"] = 0, -1.0
    elif standing["doubt"] >= 0 and not standing["pending"]:
        standing["doubt"] = math.sqrt(_spread(ledger, k))
        return 0.0
    return distance


@subroutine
def _spread(ledger: Ledger, k: int) -> float:
    return ledger.targets[k]["xx"] + ledger.targets[k]["yy"]


@subroutine
def _at_zone(ledger: Ledger, k: int, j: int, t0: float, x0: float, y0: float) -> float:
    target, standing, zones = ledger.targets[k], ledger.standings[k, j], ledger.boundaries
    x, y, span = target["x"], target["y"], target["t"] - t0
    _, first, last = crossings(zones, j, x0, y0, x, y)
    inside = contains(zones, j, x, y)
    if first < last and not (inside or standing["inside"] or standing["pending"]):
        half = (first + last) / 2  # it may have gone right through, between two estimates
        mid_x, mid_y = x0 + half * (x - x0), y0 + half * (y - y0)
        if contains(zones, j, mid_x, mid_y) and _is_well_in(ledger, k, j, mid_x, mid_y):
            standing["pending"], standing["at"] = 1, t0 + first * span
            _count(ledger, k, j)
    pending = int(inside) - standing["inside"]
    if pending != standing["pending"]:
        standing["at"] = t0 + last * span if first <= last else target["t"]
    standing["pending"] = pending
    distance, sigma = _clearance(ledger, k, j, x, y)
    gone = pending < 0 and distance > max(zones.margin[j], SURE * sigma)
    if gone or (pending > 0 and _is_well_in(ledger, k, j, x, y)):
        _count(ledger, k, j)
    return distance


@routine
def _is_well_in(ledger: Ledger, k: int, j: int, x: float, y: float) -> bool:
    """A zone may be too narrow for any point in it to be clear of its edges."""
    zones = ledger.boundaries
    distance, sigma = _clearance(ledger, k, j, x, y)
    return distance > min(max(zones.margin[j], SURE * sigma), max(zones.depth[j], sigma / 2))


@routine
def _count(ledger: Ledger, k: int, j: int) -> None:
    standing = ledger.standings[k, j]
    way, at, standing["pending"] = standing["pending"], standing["at"], 0
    ledger.totals[j, int(way < 0)] += 1
    if not ledger.boundaries.closed[j]:
        place = note(ledger, k, CROSSED, j, at)
        ledger.events[place]["direction"] = way
    elif way > 0:
        note(ledger, k, ENTERED, j, at)
        standing["inside"], standing["since"] = 1, at
    else:
        place = note(ledger, k, LEFT, j, at)
        ledger.events[place]["duration"] = at - standing["since"]
        standing["inside"] = 0
