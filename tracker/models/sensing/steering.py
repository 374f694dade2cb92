"""The control that odometry sets, for each of a tracker's targets.

A reading is held until the next. Once it is s seconds old and past its timeout T, the vehicle may
have stopped, turned or sped up unseen. With V and W the greatest speed and turn rate so far, the
variance of position has then gained V²·(s² − T²), and that of heading W²·T·(s − T).
"""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np

from tracker.arrays import Matrix, Records, Vector, grown
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.scan import Scan

SHORTEST_TIMEOUT = 2.0
PERIODS = 5
"""The default timeout, in the odometry's usual intervals."""
LEAST_TURN_RATE = 0.3
"""Radians a second: what a vehicle can do even if it has only gone straight so far."""

NEWEST, PERIOD, LASTS, OUTAGES = range(4)
NO_PACE = (-math.inf, 0.0, math.inf, 0)
"""A pace: the time of the newest reading, how often they come, how long that one lasts, and how
often one has come after the one before had gone stale."""
DUE, SPEED, TURN_RATE, TIMEOUT, SKID, LEFT, CHANGE = range(7)
"""A change of control: when it takes effect, and the variance that position gains as it does."""
PACE, FASTEST, HEARD, PENDING, HELD = 0, 4, 6, 7, 8
"""A target's row: its pace, its greatest speed and turn rate, the time to which `steer` has brought
it, and the number of changes that follow the one that is held."""
ODOMETRY = np.dtype([("steers", np.int64), ("delay", float), ("timeout", float), ("skid", float)])
_AT_REST = (*NO_PACE, 0.0, 0.0, math.inf, 0, 0.0, 0.0, 0.0, math.inf, 0.0, 0.0)


class Steering(Bundle, grows=True):
    table: Matrix
    """A row for each target."""
    blank: Vector
    sensors: Annotated[Records, ODOMETRY, 1]
    """By rank. A `timeout` of 0 is unset."""
    speed: float
    speed_left: float
    turn_rate: float
    """The mean control over the last `advance`…"""
    position_drift: float
    heading_drift: float
    """…and the variances that stale odometry and skids add over it."""
    lengthen: Callable[[], None]

    def __init__(self, sensors: Mapping[str, Sensor], rows: int = 1) -> None:
        ranked: list[Any] = [sensors[name] for name in sorted(sensors)]
        found = [
            (1, s.delay, s.timeout or 0.0, s.skid) if s.roles == Role.STEER else (0, 0, 0, 0)
            for s in ranked
        ]
        super().__init__(sensors=np.array(found, ODOMETRY), blank=np.array(_AT_REST))
        self.assign(table=np.zeros((0, HELD + 4 * CHANGE)), lengthen=_lengthen)
        self.reserve(rows)

    @property
    def control(self) -> tuple[float, float]:
        return self.speed, self.turn_rate

    @property
    def drift(self) -> tuple[float, float]:
        return self.position_drift, self.heading_drift

    def reserve(self, rows: int) -> None:
        if rows > (before := len(self.table)):
            self.table = grown(self.table, rows)
            self.table[before:, : len(self.blank)] = self.blank

    def snapshot(self, row: int = 0) -> list[Any]:
        state = self.table[row].tolist()
        held, *pending = (
            state[HELD + k * CHANGE :][:CHANGE] for k in range(int(state[PENDING]) + 1)
        )
        changes = [[c[DUE], _control(c), c[TIMEOUT], c[SKID]] for c in pending]
        pace = [*state[PACE : PACE + OUTAGES], int(state[PACE + OUTAGES])]
        return [_control(held), changes, held[DUE], held[TIMEOUT], state[FASTEST:HEARD], pace]

    def restore(self, state: list[Any], row: int = 0) -> None:
        control, pending, *rest = state  # the first release kept only these two
        due, timeout, fastest, pace = rest or (0.0, math.inf, (0.0, 0.0), NO_PACE)
        numbers = [*pace, *fastest, math.inf, len(pending), due]
        numbers += [*control[:2], timeout, 0.0, sum(control[2:])]
        for due, control, *more in pending:
            numbers += [due, *control[:2], *(more or (math.inf, 0.0)), sum(control[2:])]
        while len(numbers) > self.table.shape[1]:
            self.lengthen()
        self.table[row, : len(numbers)] = numbers


def _control(change: list[float]) -> list[float]:
    return change[SPEED:TIMEOUT] + [change[LEFT]] * bool(change[LEFT])


def _lengthen(steering: Steering) -> None:
    steering.table = grown(steering.table, 2 * steering.table.shape[1], axis=1)


@subroutine
def keep_pace(pace: Vector, timeout: float, t: float) -> None:
    """Hear a reading at this time, from odometry whose `timeout` is 0 if unset."""
    if t <= pace[NEWEST]:
        return
    interval = t - pace[NEWEST]
    if interval < math.inf:
        pace[OUTAGES] += interval > pace[LASTS]
        usual = pace[PERIOD] if pace[PERIOD] else interval
        pace[PERIOD] = usual + (min(interval, pace[LASTS]) - usual) / 8
    by_pace = max(PERIODS * (pace[PERIOD] if pace[PERIOD] else SHORTEST_TIMEOUT), SHORTEST_TIMEOUT)
    pace[NEWEST], pace[LASTS] = t, timeout if timeout else by_pace


@subroutine
def come_to_rest(steering: Steering, row: int) -> None:
    """Give a row to a new target."""
    for k in range(len(steering.blank)):
        steering.table[row, k] = steering.blank[k]


@routine
def hear(steering: Steering, row: int, scan: Scan, j: int) -> None:
    """Take note of row j of a scan, if its sensor steers. A negative j stands for no row."""
    odometry, count = steering.sensors[scan.sensor], int(steering.table[row, PENDING])
    if j < 0 or not odometry["steers"]:
        return
    if HELD + (count + 2) * CHANGE > steering.table.shape[1]:
        steering.lengthen()
    state, due, at = steering.table[row], scan.t + odometry["delay"], HELD + count * CHANGE
    before = state[at + SPEED]
    speed = before if scan.absent & 1 else scan.values[0, j]
    turn_rate = state[at + TURN_RATE] if scan.absent & 2 else scan.values[1, j]
    left = state[at + LEFT] if scan.absent & 1 else 0.0  # it goes with the speed
    left = scan.values[2, j] if scan.columns > 2 and not scan.absent & 4 else left
    keep_pace(state, odometry["timeout"], scan.t)
    while at > HELD and state[at + DUE] > due:
        for k in range(CHANGE):
            state[at + CHANGE + k] = state[at + k]
        at -= CHANGE
    change, state[PENDING] = state[at + CHANGE :], count + 1
    change[DUE], change[SPEED], change[TURN_RATE] = due, speed, turn_rate
    change[LEFT] = left
    change[TIMEOUT], change[SKID] = state[LASTS], (odometry["skid"] * (speed - before)) ** 2


@routine
def advance(steering: Steering, row: int, start: float, end: float) -> None:
    """Move on from `start` to a later `end`, and leave the mean control and the drift."""
    state, distance, turn, since = steering.table[row], 0.0, 0.0, start
    aside = 0.0
    held, steering.position_drift, steering.heading_drift = state[HELD:], 0.0, 0.0
    while state[PENDING] and held[CHANGE + DUE] < end:
        due = held[CHANGE + DUE]
        if due > since:
            distance += held[SPEED] * (due - since)
            aside += held[LEFT] * (due - since)
            turn += held[TURN_RATE] * (due - since)
            _age(steering, state, since, due)
            since = due
        for k in range(int(state[PENDING]) * CHANGE):
            held[k] = held[CHANGE + k]
        state[PENDING] -= 1
        steering.position_drift += held[SKID]
        state[FASTEST] = max(state[FASTEST], math.hypot(held[SPEED], held[LEFT]))
        state[FASTEST + 1] = max(state[FASTEST + 1], abs(held[TURN_RATE]))
    _age(steering, state, since, end)
    steering.speed, steering.turn_rate = held[SPEED], held[TURN_RATE]
    steering.speed_left = held[LEFT]
    if since != start:
        steering.speed_left = (aside + held[LEFT] * (end - since)) / (end - start)
        steering.speed = (distance + held[SPEED] * (end - since)) / (end - start)
        steering.turn_rate = (turn + held[TURN_RATE] * (end - since)) / (end - start)


@subroutine
def _age(steering: Steering, state: Vector, start: float, end: float) -> None:
    """Add the drift of the held reading between these times."""
    timeout, last = state[HELD + TIMEOUT], end - state[HELD + DUE]
    if last > timeout:
        first, speed = max(start - state[HELD + DUE], timeout), state[FASTEST]
        steering.position_drift += (speed if speed else 1.0) ** 2 * (last - first) * (last + first)
        heading = max(state[FASTEST + 1], LEAST_TURN_RATE) ** 2 * timeout * (last - first)
        # Beyond a radian in one step, a filter's tangent would say nothing.
        steering.heading_drift = min(steering.heading_drift + heading, 1.0)
