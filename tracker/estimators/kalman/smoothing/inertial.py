"""Smoothing a body in space. An IMU sends too much for any pass to be left to Python.

1. The filter runs, and is cut into legs wherever it started afresh or lost its attitude.
2. From where it had settled in a leg, it runs backwards to the leg's start. That gives the
   attitude and the biases there, which the filter could not know at the time.
3. From those, with the prior's doubt, the Rauch-Tung-Striebel smoother takes the leg.

Its history would take 4 kB a message. So the way forwards keeps only the belief at the start of
each block, and the way back runs each block again from there (Griewank's checkpointing, 1992).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Columns, Floats, Matrix, Vector
from tracker.estimators.base import Progress
from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.belief import MEAN, VARIANCE
from tracker.estimators.kalman.inertial.bodies import Bodies, describe
from tracker.estimators.kalman.inertial.factory import new_bodies
from tracker.estimators.kalman.named.bank import FORESEEN, INCUMBENT, Bank
from tracker.estimators.kalman.named.filter import NamedTargetFilter
from tracker.estimators.kalman.smoothing.rts import History, RtsSmoother, finish, record
from tracker.estimators.roster import LONE
from tracker.geometry import body
from tracker.geometry.attitude import angles_of, axes_of, composed, rotation, turn_between
from tracker.geometry.body import ATTITUDE, HEADING, PITCH, ROLL
from tracker.jit import routine, subroutine
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.compiled import select
from tracker.readings.scan import UNNAMED, Scan
from tracker.readings.scans import Scans, load

SETTLING = 20.0
"""Seconds from finding the heading until the filter has settled."""
WIDENING = 100.0
"""The factor on the variances that have come backwards, so that their readings count only once."""
LINEAR = 0.1
"""Radians: the widest doubt of an attitude that has come backwards."""
STRETCH = 4096
"""Scans between two reports of progress."""
CURSOR = ("at", "now", "asked", "wanted", "shown")
"""The fields that say how far a pass has come."""


class BodyHistory(History):
    bank: Bank
    bodies: Bodies
    """The `belief`."""
    scans: Scans
    scan: Scan
    at: int
    """The next scan."""
    now: float
    foreseen: int
    """The last scan in which the filter foresaw a reading of where it is."""
    times: Vector
    asked: int
    """The next of the `times`."""
    every: bool
    """Whether a row is wanted at each scan, and not at the `times`."""
    wanted: bool
    recording: bool
    """Whether steps go into the history, and are not only counted."""
    rates: Matrix
    """By row of the result: the gyro's reading, and the seconds since it and between readings."""


@dataclass
class _Leg:
    first: int
    settled: int = -1
    column: Floats | None = None
    """The filter's belief after the scan `settled`."""
    resumed: bool = False
    """Whether that is instead the belief from before the first scan."""


class _Block(NamedTuple):
    """All that a block of the history is made from."""

    cursor: dict[str, Any]
    column: Floats
    detection: int
    end: int
    until: float


def smooth_body(
    bank: NamedTargetFilter,
    bindings: Mapping[str, Binding],
    scans: Scans,
    times: Floats | None,
    progress: Progress,
) -> Columns:
    """The bank is for the smoother alone, and its lone target is the one that the scans are of."""
    bodies = new_bodies(bank.settings, bank.context, bindings)
    passes = BodyHistory(bank=bank, bodies=bodies, scans=scans, scan=scans.roomy_scan())
    passes.assign(turns=True, subtract=_subtract, add=_add, every=times is None)
    rts = RtsSmoother(bodies, bank.settings.columns, 1, passes)
    passes.times = np.array([] if times is None else times, float)
    passes.rates = np.zeros((len(scans if times is None else times) + 1, 5))
    bank.reserve(passes.scan.values.shape[1] + 1)
    t, bodies.count, passes.detection[0] = scans.used["t"], 1, -1
    since = min(float(bank.roster.entries[LONE]["t"]), t[0])
    legs = _find_legs(passes, bank, lambda done: progress(done / 4))
    blocks = list[_Block]()
    for leg, end in zip(legs, [*(leg.first for leg in legs[1:]), len(scans)], strict=False):
        _start(passes, leg)
        passes.now = since if leg.resumed else t[leg.first]
        if not (leg.first or leg.resumed) and len(passes.times) and passes.times[0] < t[0]:
            _move(passes, passes.times[0], True)
        passes.at, until = leg.first, t[end] if end < len(scans) else math.inf
        done = False
        while not done:
            cursor = {name: getattr(passes, name) for name in CURSOR}
            blocks.append(
                _Block(cursor, bodies.table[:, 0].copy(), passes.detection[0], end, until)
            )
            done = _forwards(passes, end, until)
            progress((1 + passes.at / len(scans)) / 4)
    rows = rts.rewind(_recorded(passes, blocks, progress))
    return {name: column for name, column in rows.items() if name != "id"}


def _recorded(passes: BodyHistory, blocks: list[_Block], progress: Progress) -> Iterator[None]:
    for done, block in enumerate(reversed(blocks)):
        passes.assign(recording=True, **block.cursor)
        passes.bodies.table[:, 0], passes.detection[0] = block.column, block.detection
        _forwards(passes, block.end, block.until)
        progress((1 + done / len(blocks)) / 2)
        yield


def _find_legs(passes: BodyHistory, bank: NamedTargetFilter, progress: Progress) -> list[_Leg]:
    t, brief, legs = passes.scans.used["t"], bank.belief.brief, list[_Leg]()
    due, founded = math.inf, False
    before = _standing(bank)
    if before[0] and not before[2]:
        legs, founded = [_Leg(0, 0, bank.beliefs[LONE, INCUMBENT, :brief].copy(), True)], True
        due = -math.inf
    while passes.at < len(t):
        foreseen = _filter(passes, min(passes.at + STRETCH, len(t)))
        now, k = _standing(bank), passes.at - 1
        jumped = now[1] > before[1] and not bank.sensors[passes.scan.sensor].placeless
        if now[0] and (not legs or now[0] > before[0] or jumped or now[2] > before[2]):
            first = min(foreseen + 1, k) if jumped else k
            first = int(t.searchsorted(t[first]))
            if not legs or (founded and first > legs[-1].first):
                legs.append(_Leg(first if legs else 0))
            due, founded = math.inf, False
        if now[0] and not now[2] and not founded:
            due, founded = t[k] + SETTLING, True
        if now[0] and due > -math.inf:
            legs[-1].settled, legs[-1].resumed = k, False
            legs[-1].column = bank.beliefs[LONE, INCUMBENT, :brief].copy()
            due = -math.inf if t[k] >= due else due
        passes.now, before = due, now
        progress(passes.at / len(t))
    return legs


def _standing(bank: NamedTargetFilter) -> tuple[int, int, bool]:
    """How often the filter has started and recovered, and whether it is unsure of its attitude."""
    return int(bank.targets[LONE]["starts"]), bank.recoveries, _is_unsure(bank)


@routine
def _is_unsure(bank: Bank) -> bool:
    held = bank.beliefs[LONE, INCUMBENT, bank.belief.brief - body.HELD :]
    tilt = held[1] + held[2]  # `var_roll` and `var_pitch`
    unseen = held[body.AGE] > 4 * held[body.PERIOD] > 0
    return held[body.FANNED] != 0 or (unseen and tilt > LINEAR**2)


@routine
def _filter(passes: BodyHistory, end: int) -> int:
    """Step until the filter's standing changes, or for one scan if it has yet to settle. Returns
    what `foreseen` was before the last step."""
    bank, scan, target = passes.bank, passes.scan, passes.bank.targets[LONE]
    standing, foreseen = (target["starts"], bank.recoveries, _is_unsure(bank)), passes.foreseen
    while passes.at < end:
        load(passes.scans, passes.at, scan)
        scan.naming, foreseen = UNNAMED, passes.foreseen
        bank.step(scan)
        sensor = bank.sensors[scan.sensor]
        if sensor.predicts and not sensor.placeless and scan.rows and bank.verdict[0] == FORESEEN:
            passes.foreseen = passes.at
        passes.at += 1
        unsettled = passes.now > -math.inf and sensor.predicts
        if unsettled or standing != (target["starts"], bank.recoveries, _is_unsure(bank)):
            break
    return foreseen


def _start(passes: BodyHistory, leg: _Leg) -> None:
    belief, t = passes.bodies, passes.scans.used["t"]
    belief.table[:, 0] = leg.column
    if leg.resumed:
        return
    belief.held[:] = 0.0  # each direction in time starts with no reading
    passes.now = t[leg.settled]
    _backwards(passes, leg.settled, leg.first)
    mean, prior = belief.mean[:, 0], belief.prior
    variance = WIDENING * belief.covariance[..., 0].diagonal()
    variance[body.VELOCITY :] = np.minimum(variance, prior[VARIANCE])[body.VELOCITY :]
    variance[belief.wraps] = np.minimum(variance[belief.wraps], LINEAR**2)
    variance[len(body.STATES) :] = prior[VARIANCE, len(body.STATES) :]
    mean[belief.errors] = prior[MEAN, belief.errors]
    given = np.flatnonzero(passes.bank.given * (not leg.first))
    mean[given], variance[given] = prior[MEAN, given], prior[VARIANCE, given]
    belief.covariance[..., 0], belief.held[:] = np.diag(variance), 0.0


@routine
def _move(passes: BodyHistory, t: float, always: bool) -> None:
    passes.bodies.transition.dt[0] = t - passes.now
    if always or t != passes.now:
        passes.bodies.predict()
    passes.now = t


@routine
def _fuse(passes: BodyHistory) -> int:
    """Fuse the scan in hand. Returns the last of its rows that is believed, or −1."""
    bank, belief, scan, believed = passes.bank, passes.bodies, passes.scan, -1
    sensor, pairs = bank.sensors[scan.sensor], bank.hypotheses
    if sensor.predicts:
        select(sensor, scan)
    for j in range(scan.rows):
        if not sensor.predicts:
            belief.hear(scan, 0, j)
            if belief.constrained:
                belief.constrain()
        elif not sensor.looks_by_row or sensor.look(scan, j):
            belief.expect(sensor, scan)
            if ekf.mahalanobis(belief, sensor, scan, 0, j) <= bank.gate**2:
                pairs.start[0], pairs.start[1], pairs.column[0], pairs.weight[0] = 0, 1, j, 1.0
                belief.update(sensor, scan, pairs)
                believed = j
    return believed


@routine
def _backwards(passes: BodyHistory, last: int, first: int) -> None:
    for k in range(last, first - 1, -1):
        load(passes.scans, k, passes.scan)
        _move(passes, passes.scan.t, False)
        _fuse(passes)


@subroutine
def _keep_rate(passes: BodyHistory) -> None:
    rates, held = passes.rates[passes.shown], passes.bodies.held
    rates[0], rates[1], rates[2] = body.triple(held, body.RATE, 0)
    rates[3], rates[4] = held[body.AGE, 0], held[body.PERIOD, 0]


@routine
def _forwards(passes: BodyHistory, end: int, until: float) -> bool:
    """One block of the scans before `end`, and the times before `until`. Returns whether it is the
    last."""
    passes.used = 0
    while passes.used < len(passes.steps):
        measured = passes.scans.heads[passes.at]["t"] if passes.at < end else math.inf
        asked = passes.times[passes.asked] if passes.asked < len(passes.times) else math.inf
        t = min(measured, asked if asked < until else math.inf)
        if t > passes.now:
            _keep_rate(passes)
            shown, passes.wanted = passes.wanted, False
            if t == math.inf:
                finish(passes, 0, passes.now, shown)
                passes.detection[0] = -1
                return True
            passes.bodies.transition.dt[0] = t - passes.now
            if passes.recording:
                record(passes, passes.now, shown)
            else:
                passes.bodies.predict()
                passes.used, passes.shown = passes.used + 1, passes.shown + shown
                passes.detection[0] = -1
            passes.now = t
        if t < measured:
            passes.asked, passes.wanted = passes.asked + 1, True
        else:
            load(passes.scans, passes.at, passes.scan)
            passes.detection[0] = max(passes.detection[0], _fuse(passes))
            passes.at, passes.wanted = passes.at + 1, passes.wanted or passes.every
    return False


@routine
def _subtract(passes: BodyHistory, s: int) -> None:
    n = len(passes.bodies.mean)
    later, predicted = passes.later[0, n], passes.steps[s, 2 * n + 1]
    start = axes_of(predicted[HEADING], predicted[PITCH], predicted[ROLL])
    error = turn_between(start, axes_of(later[HEADING], later[PITCH], later[ROLL]))
    passes.state[ROLL], passes.state[PITCH], passes.state[HEADING] = error


@routine
def _add(passes: BodyHistory, s: int) -> None:
    belief, state, n = passes.bodies, passes.state, len(passes.bodies.mean)
    smoothed, step, error = passes.later[0, n], passes.steps[s], (0.0, 0.0, 0.0)
    for b in range(n):
        error = (
            error[0] + step[ATTITUDE, b] * state[b],
            error[1] + step[ATTITUDE + 1, b] * state[b],
            error[2] + step[ATTITUDE + 2, b] * state[b],
        )
    filtered = axes_of(step[2 * n, HEADING], step[2 * n, PITCH], step[2 * n, ROLL])
    smoothed[HEADING], smoothed[PITCH], smoothed[ROLL] = angles_of(
        composed(rotation(error), filtered)
    )
    for row in range(n + n * n):
        belief.table[row, 0] = smoothed[row] if row < n else state[row]
    rates = passes.rates[max(passes.shown - 1, 0)]
    body.put(belief.held, body.RATE, 0, (rates[0], rates[1], rates[2]))
    belief.held[body.AGE, 0], belief.held[body.PERIOD, 0] = rates[3], rates[4]
    describe(belief, 0)
    for row in range(body.FORCE):
        state[n + n * n + row] = belief.held[row, 0]
