"""From the rows of reports to the paths of targets, which outlast a track that is briefly lost."""

import math
from collections.abc import Callable

from tracker.arrays import IndexRows, Indices, Matrix
from tracker.estimators.report import CONFIRMED, ID, NAME, STATUS, Report
from tracker.events.ledger import Ledger, enrol, find, index_targets
from tracker.events.passages import finish, move
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.readings.earth import Earth
from tracker.readings.names import name_hash
from tracker.readings.scan import NAME_EACH, Scan

COLUMNS = ("x", "y", "z", "vx", "vy", "vz", "speed", "heading", "cov_xx", "cov_xy", "cov_yy")
X, Y, Z, VX, VY, VZ, SPEED, HEADING, XX, XY, YY = range(len(COLUMNS))
PATIENCE = 3.0
"""For so many seconds, or intervals if that is longer, a new track may go on from a lost one."""
GATE = 3.0
"""It has to start within so many standard deviations of where that one was heading…"""
SWERVE = 0.5
"""…this share of the way that it would have gone, and the `slack`."""
SILENCES = 4
"""A named target is expected again within so many of its intervals."""
SWEEP = 0.5
"""Seconds between looks for targets that have ended."""


class Follower(Bundle):
    ledger: Ledger
    rows: IndexRows
    """For unnamed and for named targets: the report's row of each of `COLUMNS`, or −1…"""
    layouts: Indices
    """…and the `blank` of the report that they are of."""
    earth: Earth
    unplaced: bool
    """Whether boundaries in degrees wait for the Earth to be anchored."""
    lead: float
    """Intervals for which an unnamed target may have been in sight before it is first reported."""
    idle: float
    coast: float
    """The least `patience` with a named target, and with any other."""
    slack: float
    """The least of the boundaries' margins: a distance that is too small to matter."""
    stamp: int
    t: float
    interval: float
    """These three are of the reports of unnamed targets."""
    swept: float
    looked: float
    period: float
    """When approaches were last looked for, and the seconds from one look to the next."""
    poses: Matrix
    """By sensor: the time, x, y and z of its newest message."""

    observe: Callable[[Report, Scan], None]
    """Take the estimate that answers a scan."""
    prepare: Callable[[Report, int], None]
    """Fill in the `rows` of unnamed (0) or named (1) targets, and place the boundaries."""
    christen: Callable[[Scan, int, int], None]
    """Remember that this name of a scan has this key."""
    look_ahead: Callable[[float], None]


@routine
def observe(follower: Follower, report: Report, scan: Scan) -> None:
    pose = follower.poses[scan.sensor]
    pose[0], pose[1], pose[2], pose[3] = scan.t, scan.pose[0], scan.pose[1], scan.pose[3]
    ledger, before = follower.ledger, follower.ledger.waiting
    follow(follower, report, scan, 0, report.count)
    for e in range(before, ledger.waiting if report.named else 0):
        for i in range(report.count):
            key, event = report.integers[ID, i], ledger.events[e]
            if report.names.names[i, 0] and key in (event["key"], event["other_key"]):
                follower.christen(report.names, i, key)


@routine
def follow(follower: Follower, report: Report, scan: Scan, first: int, end: int) -> None:
    """Take these rows, which are all the unnamed targets or else some named ones."""
    ledger, t, named = follower.ledger, report.t, int(scan.naming > 0 and not report.named)
    if follower.layouts[named] != report.blank or (follower.unplaced and follower.earth.anchored):
        follower.prepare(report, named)
    if ledger.count + end - first > len(ledger.targets):
        ledger.grow(ledger.count + end - first)
    elif 2 * (ledger.filled + end - first) > len(ledger.table):
        index_targets(ledger)
    if follower.rows[named, X] >= 0:
        if named:
            _follow_named(follower, report, scan, first, end)
        else:
            _follow_unnamed(follower, report, first, end)
    if not abs(t - follower.swept) < SWEEP:
        follower.swept = t
        retire(follower, t, follower.t)
    if follower.period and not abs(t - follower.looked) < follower.period:
        follower.looked = t
        follower.look_ahead(t)


@routine
def _follow_named(follower: Follower, report: Report, scan: Scan, first: int, end: int) -> None:
    ledger = follower.ledger
    for i in range(first, end):
        name = report.integers[NAME, i] if scan.naming == NAME_EACH else 0
        key = -1 - (name_hash(scan.names, name) & (1 << 62) - 1)
        k = find(ledger, key)
        if _is_sound(follower, report, i, 1):
            if k < 0:
                k = _begin(ledger, key)
                follower.christen(scan, name, key)
            target = ledger.targets[k]
            silence = abs(report.t - target["t"]) if target["updates"] else 0.0
            target["pace"] = max(silence, target["pace"] / 2)
            target["patience"] = max(follower.idle, SILENCES * target["pace"])
            _update(follower, k, report, i, 1)
        elif k >= 0:
            ledger.targets[k]["seen"] = report.t


@routine
def _follow_unnamed(follower: Follower, report: Report, first: int, end: int) -> None:
    ledger, gap, fresh = follower.ledger, report.t - follower.t, 0
    if gap > 0:  # one long silence says little of the pace
        follower.interval = min(gap, 1.5 * follower.interval) if follower.interval else gap
    follower.t, follower.stamp = report.t, follower.stamp + 1
    for i in range(first, end):
        k, sound = find(ledger, report.integers[ID, i]), _is_sound(follower, report, i, 0)
        if k < 0:
            fresh += sound
        elif sound:
            _update(follower, k, report, i, 0)
        else:
            ledger.targets[k]["seen"] = report.t
    if fresh:
        _follow_fresh(follower, report, first, end)


@routine
def _follow_fresh(follower: Follower, report: Report, first: int, end: int) -> None:
    """Each new track goes on from the nearest lost one that could be the same target."""
    ledger, rows, lost = follower.ledger, follower.rows[0], 0
    for k in range(ledger.count):
        target = ledger.targets[k]
        if target["key"] >= 0 and target["stamp"] != follower.stamp:
            ledger.scratch[lost] = k
            lost += abs(report.t - target["seen"]) <= target["patience"]
    for i in range(first, end):
        key = report.integers[ID, i]
        if find(ledger, key) >= 0 or not _is_sound(follower, report, i, 0):
            continue
        x, y = _cell(report, rows[X], i), _cell(report, rows[Y], i)
        spread, k, least = _cell(report, rows[XX], i) + _cell(report, rows[YY], i), -1, 1.0
        for n in range(lost):
            old = ledger.targets[ledger.scratch[n]]
            dx, dy = old["vx"] * (report.t - old["t"]), old["vy"] * (report.t - old["t"])
            reach = GATE * math.sqrt((spread + old["xx"] + old["yy"]) / 2)
            reach += SWERVE * math.sqrt(dx * dx + dy * dy) + follower.slack + 1e-300
            share = math.sqrt((old["x"] + dx - x) ** 2 + (old["y"] + dy - y) ** 2) / reach
            if share < least and old["stamp"] != follower.stamp:
                k, least = ledger.scratch[n], share
        if k < 0:
            k = _begin(ledger, key)
        else:
            ledger.targets[k]["key"] = key
            enrol(ledger, k)
        _update(follower, k, report, i, 0)


@subroutine
def _cell(report: Report, row: int, i: int) -> float:
    return report.reals[row, i] if row >= 0 else 0.0


@subroutine
def _is_sound(follower: Follower, report: Report, i: int, named: int) -> bool:
    """A track that coasts over a line may have stopped short of it, so only readings count."""
    rows = follower.rows[named]
    placed = math.isfinite(_cell(report, rows[X], i) + _cell(report, rows[Y], i))
    return placed and report.integers[STATUS, i] == CONFIRMED


@routine
def _begin(ledger: Ledger, key: int) -> int:
    k, target = ledger.count, ledger.targets[ledger.count]
    target["key"], target["updates"], target["pace"] = key, 0, 0.0
    target["travelled"] = target["due"] = target["vx"] = target["vy"] = target["vz"] = 0.0
    for j in range(ledger.standings.shape[1]):
        standing = ledger.standings[k, j]
        standing["pending"] = standing["inside"] = 0
        ledger.dues[k, j] = standing["at"] = standing["since"] = standing["doubt"] = 0.0
    ledger.count += 1
    enrol(ledger, k)
    return k


@subroutine
def _update(follower: Follower, k: int, report: Report, i: int, named: int) -> None:
    target, rows, t = follower.ledger.targets[k], follower.rows[named], report.t
    x, y, z = _cell(report, rows[X], i), _cell(report, rows[Y], i), _cell(report, rows[Z], i)
    t0, x0, y0 = target["t"], target["x"], target["y"]
    if math.isnan(x0):
        t0, x0, y0 = t, x, y
    if rows[VX] >= 0:
        target["vx"], target["vy"] = _cell(report, rows[VX], i), _cell(report, rows[VY], i)
    elif rows[SPEED] >= 0 and rows[HEADING] >= 0:
        speed, heading = report.reals[rows[SPEED], i], report.reals[rows[HEADING], i]
        target["vx"], target["vy"] = speed * math.cos(heading), speed * math.sin(heading)
    elif target["updates"] and t > t0:
        target["vx"], target["vy"] = (x - x0) / (t - t0), (y - y0) / (t - t0)
    if not target["updates"]:  # it may have crossed while it was being confirmed
        lead = 0.0 if named else follower.lead * follower.interval
        t0, x0, y0 = t - lead, x - lead * target["vx"], y - lead * target["vy"]
    target["t"], target["x"], target["y"], target["z"] = t, x, y, z
    target["vz"], target["xx"] = _cell(report, rows[VZ], i), _cell(report, rows[XX], i)
    target["xy"], target["yy"] = _cell(report, rows[XY], i), _cell(report, rows[YY], i)
    target["id"], target["seen"], target["stamp"] = report.integers[ID, i], t, follower.stamp
    target["updates"] += 1
    if not named:
        target["patience"] = max(PATIENCE * max(follower.interval, 1.0), follower.coast)
    if target["updates"] > 1:
        target["travelled"] += math.sqrt((x - x0) ** 2 + (y - y0) ** 2)
    if target["travelled"] >= target["due"]:
        move(follower.ledger, k, t0, x0, y0)


@routine
def retire(follower: Follower, named_now: float, unnamed_now: float) -> None:
    """End the targets that have not been seen for too long before these times."""
    ledger, kept = follower.ledger, 0
    for k in range(ledger.count):
        target = ledger.targets[k]
        now = named_now if target["key"] < 0 else unnamed_now
        if abs(now - target["seen"]) > target["patience"]:
            finish(ledger, k)
            continue
        if kept < k:
            ledger.targets[kept] = target
            for j in range(ledger.standings.shape[1]):
                ledger.standings[kept, j] = ledger.standings[k, j]
                ledger.dues[kept, j] = ledger.dues[k, j]
        kept += 1
    if kept < ledger.count:
        ledger.count = kept
        index_targets(ledger)
