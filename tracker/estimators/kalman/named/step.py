"""One step for targets that own their detections. It takes a batch of targets at a time."""

import math

from tracker.estimators.kalman.belief import has_diverged, rows_in_use
from tracker.estimators.kalman.ekf import mahalanobis
from tracker.estimators.kalman.named.alignment import reckon
from tracker.estimators.kalman.named.bank import (
    FORESEEN,
    INCUMBENT,
    REJECTED,
    RIVAL,
    SURPRISING,
    Bank,
)
from tracker.estimators.kalman.named.initiation import assume_start, initiate
from tracker.estimators.kalman.named.rivals import challenge, rival_believes
from tracker.estimators.kalman.state import note_nis
from tracker.estimators.report import COASTING, CONFIRMED, DETECTION, ID, NAME, STATUS
from tracker.estimators.rival import SURPRISE
from tracker.estimators.roster import claim, drop_idle, find, identify
from tracker.jit import routine, subroutine
from tracker.models.sensing.compiled import select
from tracker.models.sensing.noise import log_falloff, log_peak
from tracker.models.sensing.steering import HEARD, advance, come_to_rest, hear
from tracker.readings.scan import NAME_EACH, Scan, name_count

BATCH = 64


@routine
def step(bank: Bank, scan: Scan) -> None:
    belief, sensor = bank.belief, bank.sensors[scan.sensor]
    drop_idle(bank.roster, scan.t)
    done, rows = 0, _look_up(bank, scan)
    while done < rows:
        count = _gather(bank, scan, done, rows)
        if belief.transition.dt[0] > 0:
            belief.predict()
        for i in range(belief.count if belief.hears and scan.rows and not sensor.predicts else 0):
            belief.hear(scan, i, done + bank.targets[bank.owner[i]]["column"])
        if bank.reading[0] >= 0:
            initiate(bank, scan, count)
            belief.expect(sensor, scan)
            _gate(bank, scan, count)
            belief.update(sensor, scan, bank.hypotheses)
            challenge(bank, scan, count)
        _scatter(bank, scan, done, count)
        done += count


@subroutine
def _look_up(bank: Bank, scan: Scan) -> int:
    """Find each row's target. Returns the number of rows; a lone or named target with none has
    one, since it still moves on."""
    sensor, bank.heard = bank.sensors[scan.sensor], True
    rows = scan.rows if scan.naming == NAME_EACH else max(scan.rows, 1)
    if sensor.predicts:
        select(sensor, scan)
    for j in range(rows):
        bank.row_of[j], bank.verdict[j] = claim(bank.roster, scan, j), REJECTED
        target = bank.targets[bank.row_of[j]]
        if bank.roster.is_new:
            target["detection"] = target["column"] = -1
            target["coasting"] = target["hits"] = target["starts"] = target["rival_hits"] = 0
        if bank.steered:
            bank.steer(scan, j)
        target["coasting"] |= sensor.predicts
        if scan.fresh:
            target["detection"] = -1
    return rows


@routine
def steer(bank: Bank, scan: Scan, j: int) -> None:
    steering, row, control = bank.steering, bank.row_of[j], bank.control
    if bank.roster.is_new:
        come_to_rest(steering, row)
    heard, steering.table[row, HEARD] = steering.table[row, HEARD], scan.t
    control[0, j] = control[1, j] = control[2, j] = control[3, j] = control[4, j] = 0.0
    if scan.t > heard:
        advance(steering, row, heard, scan.t)
        control[0, j], control[1, j] = steering.speed, steering.turn_rate
        control[2, j] = steering.speed_left
        control[3, j], control[4, j] = steering.position_drift, steering.heading_drift
    if scan.naming == NAME_EACH or j == scan.rows - 1:
        hear(steering, row, scan, j)


@routine
def _gather(bank: Bank, scan: Scan, first: int, rows: int) -> int:
    """Bring targets into the belief, and after them their rivals. Returns how many targets.

    A batch holds each target once, and either all or none of them have to be moved on.
    """
    belief, sensor, count = bank.belief, bank.sensors[scan.sensor], 0
    usable = sensor.predicts and scan.rows > 0
    if usable and sensor.looks_by_row:
        usable, rows = sensor.look(scan, first) != 0, first + 1
    for j in range(first, min(rows, first + BATCH)):
        target = bank.targets[bank.row_of[j]]
        dt = scan.t - bank.roster.entries[bank.row_of[j]]["t"] if target["starts"] else 0.0
        if target["column"] >= 0 or (count and (dt > 0) != (belief.transition.dt[0] > 0)):
            break
        target["column"], bank.owner[count] = count, bank.row_of[j]
        bank.reading[count], belief.transition.dt[count] = j if usable else -1, dt
        for row in range(3):
            belief.transition.control[row, count] = bank.control[row, j]
        belief.drift[0, count], belief.drift[1, count] = bank.control[3, j], bank.control[4, j]
        if target["starts"]:
            _fetch(bank, count, INCUMBENT)
        else:
            assume_start(bank, count)
        count += 1
    belief.count = count
    for i in range(count):
        bank.rival[i] = k = belief.count if bank.targets[bank.owner[i]]["rival_hits"] else -1
        if k >= 0:
            bank.owner[k], bank.reading[k] = bank.owner[i], bank.reading[i]
            belief.transition.dt[k] = belief.transition.dt[i]
            for row in range(3):
                belief.transition.control[row, k] = belief.transition.control[row, i]
            for row in range(2):
                belief.drift[row, k] = belief.drift[row, i]
            _fetch(bank, k, RIVAL)
            belief.count += 1
    for i in range(belief.count if bank.steered else 0):
        side = INCUMBENT if i < count else RIVAL
        if bank.targets[bank.owner[i]]["aligning"][side]:
            reckon(bank, i, side)
    return count


@subroutine
def _fetch(bank: Bank, column: int, side: int) -> None:
    table, beliefs, owner = bank.belief.table, bank.beliefs, bank.owner[column]
    for row in range(rows_in_use(bank.belief, beliefs[owner, side])):
        table[row, column] = beliefs[owner, side, row]


@routine
def _gate(bank: Bank, scan: Scan, count: int) -> None:
    """Pair each belief with its reading, unless that is an outlier."""
    belief, sensor, pairs = bank.belief, bank.sensors[scan.sensor], bank.hypotheses
    peak, furthest = log_peak(sensor.tails, sensor.size), bank.gate**2
    for i in range(belief.count):
        j, target = bank.reading[i], bank.targets[bank.owner[i]]
        pairs.start[i], pairs.start[i + 1], pairs.column[i], pairs.weight[i] = i, i + 1, j, 0.0
        if j < 0:
            continue
        squared = mahalanobis(belief, sensor, scan, i, j)
        squared = squared if squared < 1e300 else 1e300
        # An outlier costs what a reading at the gate would, so that one cannot rule the sum.
        counted = squared if sensor.tails else min(squared, furthest)
        density = peak + log_falloff(counted, sensor.tails, sensor.size)
        density += math.log(belief.innovation.sharpness[i]) if squared < 1e300 else 0.0
        bank.fit[0, i], bank.fit[1, i] = squared, density
        if i >= count:
            reckons = sensor.placeless and not len(bank.velocity)  # as odometry would steer it
            ready = reckons or not target["rival_learning"]
            pairs.weight[i] = ready and rival_believes(bank, target["column"], i)
            continue
        bank.log_likelihood += density
        if squared <= furthest:
            pairs.weight[i] = 1.0
            bank.verdict[j] = FORESEEN if squared <= SURPRISE**2 else SURPRISING
            note_nis(bank, scan, i, j)
        else:
            bank.outliers += 1


@subroutine
def _scatter(bank: Bank, scan: Scan, first: int, count: int) -> None:
    table, beliefs = bank.belief.table, bank.beliefs
    for i in range(count):
        owner, rival = bank.owner[i], bank.rival[i]
        target = bank.targets[owner]
        bank.roster.entries[owner]["t"], target["column"] = scan.t, -1
        for row in range(rows_in_use(bank.belief, table[:, i])):
            beliefs[owner, INCUMBENT, row] = table[row, i]
        for row in range(rows_in_use(bank.belief, table[:, rival]) if target["rival_hits"] else 0):
            beliefs[owner, RIVAL, row] = table[row, rival]
        if has_diverged(bank.belief, i):
            target["starts"], target["rival_hits"], bank.diverged = 0, 0, bank.diverged + 1
        elif bank.verdict[first + i] != REJECTED:
            target["coasting"] = 0
            target["detection"] = first + i if scan.fresh else target["detection"]


@routine
def estimate(bank: Bank, scan: Scan) -> None:
    """Report each target that a scan names, once. One gets its id when it is first asked for."""
    report, roster, shown, t = bank.report, bank.roster, 0, scan.t
    names = name_count(scan) if scan.naming else 1
    for j in range(names):
        bank.row_of[j] = row = find(roster, scan, j)
        if row < 0 or bank.targets[row]["column"] >= 0:  # fallen idle since, or named twice
            continue
        target, t = bank.targets[row], max(t, roster.entries[row]["t"])
        target["column"], number = j, identify(roster, row)
        if target["starts"]:
            report.integers[ID, shown], report.integers[NAME, shown] = number, j
            report.integers[STATUS, shown] = COASTING if target["coasting"] else CONFIRMED
            report.integers[DETECTION, shown] = target["detection"]
            for k in range(len(bank.entries)):
                report.reals[k, shown] = bank.beliefs[row, INCUMBENT, bank.entries[k]]
            shown += 1
    for j in range(names):
        if bank.row_of[j] >= 0:
            bank.targets[bank.row_of[j]]["column"] = -1
    report.t, report.count = t, shown
