"""The recursive Bayes filter on a grid, or histogram filter: move, measure, normalise.

    predicted[j] = Σᵢ belief[i]·T[i, j]
    belief[j] ∝ predicted[j]·p(reading | cell j)

See Thrun, Burgard and Fox, Probabilistic Robotics, 2005, section 4.1.

Readings that fit only far from the belief build a rival belief, which takes over if they go on.
"""

import math
from collections.abc import Callable

import numpy as np

from tracker.arrays import Flags
from tracker.estimators.base import Estimator
from tracker.estimators.grid.beliefs import (
    STEP,
    GridWorkspace,
    Sheet,
    copy,
    peak_of,
    reweigh,
    summarise,
)
from tracker.estimators.grid.transition.operator import FORWARD, Operator
from tracker.estimators.report import COASTING, CONFIRMED, DETECTION, NAME, STATUS, Report
from tracker.estimators.rival import prevails
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.cells import CellLikelihood
from tracker.models.sensing.steering import Steering
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan

GATE = 8.0
"""Standard deviations beyond which a reading is not believed."""
LOG_GATE = GATE**2 / 2
"""The same, as a fall in log-likelihood."""
LEAST_CHANCE = math.exp(-LOG_GATE)
BELIEVED, DOUBTED, NEW_RIVAL, TAKEN_OVER = 1, 2, 4, 8
"""Bits for what became of a scan: it went to the belief, or to the rival; the rival began with it;
the rival then replaced the belief. It has none if it changed no belief."""
SILENT = -1
"""The status outside the times of `start` and `end`."""
CELL = NAME + 1
"""A row of the report's integers."""


class GridModel(Bundle):
    """What the filters of all of a tracker's targets have in common."""

    work: GridWorkspace
    transition: Operator
    likelihoods: tuple[CellLikelihood, ...]
    steers: Flags
    """Both are by the rank of a sensor."""
    steered: bool
    lost_after: int
    lonlat: bool
    publishes_belief: bool
    between_cells: Callable[[int, float], int]


class Odometer(Steering, grows=True):
    """Its two routines are set, and so compiled, only if a sensor steers."""

    hear: Callable[[int, Scan, int], None]
    advance: Callable[[int, float, float], None]


class GridState(Estimator):
    model: GridModel
    belief: Sheet
    rival: Sheet
    rivalled: bool
    doubt: int
    """The readings in a row that the belief has not explained."""
    since: float
    until: float
    """The times of the start and the end, or infinite."""
    t: float
    """NaN until there is one."""
    sensor: int
    """The rank of the one heard last, if moves are by messages; or else −1."""
    status: int
    detection: int
    evidence: float
    """The log-likelihood of the readings so far."""
    outliers: int
    recoveries: int
    unused: int
    odometer: Odometer
    heading: float
    carried_x: float
    carried_y: float
    """Parts of a cell by which the target has been carried, and the belief not yet…"""
    columns: int
    rows: int
    """…and the whole cells of the last move."""
    carry: Callable[[float, float], int]


@routine
def step(grid: GridState, scan: Scan) -> None:
    if not grid.since <= scan.t <= grid.until:
        grid.unused, grid.status = grid.unused + 1, SILENT
        return
    detection = grid.detection
    predict(grid, scan.t, scan.sensor)
    update(grid, scan, False)
    if not scan.fresh:  # the row is of the message that arrived last
        grid.detection = detection


@routine
def predict(grid: GridState, t: float, sensor: int) -> bool:
    """Write `predicted`, for a message of this rank or for −1. Returns whether there was a move."""
    transition, work, before = grid.model.transition, grid.model.work, grid.t
    moves = t > before or (sensor >= 0 and sensor == grid.sensor and not transition.timed)
    grid.t, grid.sensor, grid.detection = t, -1 if transition.timed else sensor, -1
    if not moves:
        copy(grid.belief, work.predicted)
        return False
    parts = grid.carry(before, t) if transition.timed else 1
    if grid.rivalled:
        _move(grid.model, parts, grid.rival)
        copy(work.predicted, grid.rival)
    _move(grid.model, parts, grid.belief)
    return True


@subroutine
def _move(model: GridModel, parts: int, values: Sheet) -> None:
    """The parts take turns with two sheets, so that the last writes `predicted`."""
    for part in range(parts):
        out = model.work.predicted if (parts - part) % 2 else model.work.logs
        model.transition.apply(part, FORWARD, values, out)
        values = out


@routine
def carry(grid: GridState, start: float, end: float) -> int:
    """Plan the move, by the whole cells that odometry and drift have carried the target. The rest
    waits for later steps: sharing it between two cells would blur the belief. Returns its parts."""
    transition, odometer, axes = grid.model.transition, grid.odometer, grid.model.work.axes
    dt = end - start
    transition.foresee(dt)
    dx, dy = transition.drift_x, transition.drift_y
    if grid.model.steered:
        odometer.advance(0, start, end)
        half = odometer.turn_rate * dt / 2 if len(grid.belief.values) > 1 else 0.0
        sinc, bearing = math.sin(half) / half if half else 1.0, grid.heading + half
        chord, side = odometer.speed * dt * sinc, odometer.speed_left * dt * sinc
        c, s = math.cos(bearing), math.sin(bearing)
        dx, dy = dx + chord * c - side * s, dy + chord * s + side * c
        grid.heading = wrap(bearing + half)
    x, y = grid.carried_x + dx / axes[0, STEP], grid.carried_y + dy / axes[1, STEP]
    grid.carried_x, grid.carried_y = x - np.rint(x), y - np.rint(y)
    grid.columns, grid.rows = _whole(x), _whole(y)
    return transition.plan(dt, grid.columns, grid.rows, odometer.position_drift)


@subroutine
def _whole(cells: float) -> int:
    return int(np.rint(min(max(cells, -1e15), 1e15)))


@routine
def update(grid: GridState, scan: Scan, insist: bool) -> int:
    """Make the belief of `predicted` and a scan. With `insist`, one that is doubted takes over."""
    model, outcome = grid.model, 0
    if model.steers[scan.sensor]:
        grid.odometer.hear(0, scan, scan.rows - 1)
        grid.status = COASTING if grid.status == SILENT else grid.status
    else:
        grid.status = COASTING
        outcome = _measure(grid, scan, insist) if scan.rows else 0
    if outcome & (BELIEVED | TAKEN_OVER):
        grid.rivalled, grid.doubt, grid.status, grid.detection = False, 0, CONFIRMED, scan.rows - 1
    else:
        copy(model.work.predicted, grid.belief)
    return outcome


@subroutine
def _measure(grid: GridState, scan: Scan, insist: bool) -> int:
    model, work, likelihood = grid.model, grid.model.work, grid.model.likelihoods[scan.sensor]
    ideal = likelihood.weigh(scan)
    if math.isnan(ideal):
        grid.unused += 1
        return 0
    cell = peak_of(work.logs)
    best = likelihood.logs[cell]
    fits = best > ideal - LOG_GATE or (best > -math.inf and model.between_cells(cell, ideal) > 0)
    chance = reweigh(work, work.predicted, best, grid.belief) if fits else 0.0
    if chance > LEAST_CHANCE:
        grid.evidence += best + math.log(chance)
        return BELIEVED
    # An outlier costs what the least likely believed reading would.
    grid.outliers += 1
    grid.evidence += (best if fits else ideal) - LOG_GATE
    grid.doubt += fits
    return _challenge(grid, best, insist) if fits and grid.until == math.inf else 0


@subroutine
def _challenge(grid: GridState, best: float, insist: bool) -> int:
    """Give a doubted reading to the rival, or to a new one if that doubts it too. Each such
    reading has cost the belief `LOG_GATE`."""
    work, outcome = grid.model.work, DOUBTED
    if not (grid.rivalled and reweigh(work, grid.rival, best, grid.rival) > LEAST_CHANCE):
        reweigh(work, work.uniform, best, grid.rival)
        grid.rivalled, outcome = True, DOUBTED | NEW_RIVAL
    if not (insist or prevails(grid.doubt * LOG_GATE, grid.doubt, grid.model.lost_after)):
        return outcome
    copy(grid.rival, grid.belief)
    grid.recoveries += 1
    return outcome | TAKEN_OVER


@routine
def between_cells(model: GridModel, cell: int, ideal: float) -> int:
    """Whether a reading misses every centre only because the sensor is sharper than a cell."""
    logs, nearest, furthest = model.work.logs.values, math.inf, 0.0
    rows, columns = logs.shape
    for row in range(max(cell // columns - 1, 0), min(cell // columns + 2, rows)):
        for column in range(max(cell % columns - 1, 0), min(cell % columns + 2, columns)):
            if logs[row, column] > -math.inf:
                sigmas = math.sqrt(2 * (ideal - logs[row, column]))
                nearest, furthest = min(nearest, sigmas), max(furthest, sigmas)
    return int(nearest < GATE + (furthest - nearest))


@routine
def describe(grid: GridState, report: Report, column: int) -> int:
    if grid.status == SILENT:
        return 0
    summarise(grid.model.work, grid.belief)
    summary, reals, integers = grid.model.work.summary, report.reals, report.integers
    integers[STATUS, column], integers[DETECTION, column] = grid.status, grid.detection
    integers[CELL, column], at, belief = int(summary[0]), len(summary) - 1, grid.belief.values
    for k in range(at):
        reals[k, column] = summary[k + 1]
    if grid.model.lonlat:
        reals[at, column] = summary[2] - 360 * np.rint(summary[2] / 360)
        reals[at + 1, column], at = summary[3], at + 2
    for row in range(len(belief) if grid.model.publishes_belief else 0):
        for i in range(belief.shape[1]):
            reals[at + row * belief.shape[1] + i, column] = belief[row, i]
    return 1
