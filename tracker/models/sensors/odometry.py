"""Wheel odometry. It steers the motion model, and is not compared with the state.

A reading is held until the next. Once it is s seconds old and past its timeout T, the vehicle may
have stopped, turned or sped up unseen. With V and W the greatest speed and turn rate so far, the
variance of position has then gained V²·(s² − T²), and that of heading W²·T·(s − T).
"""

import math
from bisect import insort
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, cast

from tracker.messages import Message
from tracker.models.motion.base import AT_REST, CONTROLS, NO_DRIFT, Control
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.measurement import Measurement
from tracker.settings import Limits, NonNegative, Positive

SHORTEST_TIMEOUT = 2.0
PERIODS = 5
"""The default timeout, in the odometry's usual intervals."""
LEAST_TURN_RATE = 0.3
"""Radians a second: what a vehicle can do even if it has only gone straight so far."""


class Odometry(Sensor):
    """Columns `speed` and `turn_rate`, held until the next message. Their noise is the motion's."""

    required = CONTROLS

    delay: NonNegative = 0.0
    """Seconds until a reading takes effect, where it is the command and not the wheels' report."""
    timeout: Positive | None = None
    """Seconds after which a reading is stale, and the uncertainty grows as fast as the vehicle has
    ever gone. Unset: 5 of its usual intervals and at least 2 s, or 10 s after its first message."""
    skid: NonNegative = 0.0
    """Wheels slip when they start, stop or spin: the standard deviation that position gains for
    each unit by which the speed jumps between two readings."""
    partial: bool = False
    """Let a message hold only one of the columns, as from wheels or from a gyro. The other keeps
    the value that any odometry last gave it."""
    only: Literal["speed", "turn_rate"] | None = None
    """Read just this column, as of wheels whose turn rate is worse than a gyro's."""

    def read(
        self, name: str, message: Message, limits: Limits, previous: Measurement | None = None
    ) -> Measurement:
        if self.only:
            message = {k: own for k, own in message.items() if k == self.only or k not in CONTROLS}
        return super().read(name, message, limits, previous)

    @property
    def reads_plainly(self) -> bool:
        return not self.only

    @cached_property
    def needed(self) -> tuple[str, ...]:
        return (self.only,) if self.only else () if self.partial else CONTROLS

    @property
    def learnable(self) -> tuple[str, ...]:
        return (self.only,) if self.only else CONTROLS

    @cached_property
    def roles(self) -> Role:
        return Role.STEER


@dataclass(slots=True)
class Pace:
    """How often odometry comes, and so how long a reading lasts."""

    t: float = -math.inf
    period: float = 0.0
    timeout: float = math.inf
    """Of the newest reading."""
    outages: int = 0
    """How often a reading has come after the one before had gone stale."""

    def hear(self, sensor: Sensor, t: float) -> None:
        if t <= self.t:
            return
        if math.isfinite(interval := t - self.t):
            self.outages += interval > self.timeout
            usual = self.period or interval
            self.period = usual + (min(interval, self.timeout) - usual) / 8
        by_pace = max(PERIODS * (self.period or SHORTEST_TIMEOUT), SHORTEST_TIMEOUT)
        self.t, self.timeout = t, cast(Odometry, sensor).timeout or by_pace

    def snapshot(self) -> list[Any]:
        return [self.t, self.period, self.timeout, self.outages]


class _Change(NamedTuple):
    t: float
    """When it takes effect."""
    control: Control
    timeout: float = math.inf
    skid: float = 0.0
    """The variance that position gains as it does."""


class ControlInput:
    """The control that odometry has set, and the changes to it that are still to take effect."""

    def __init__(self) -> None:
        self.drift = NO_DRIFT
        """What stale odometry and skids add over the last `advance`."""
        self._held, self._pending = _Change(0.0, AT_REST), list[_Change]()
        self._pace, self._fastest = Pace(), AT_REST

    def hear(self, sensor: Sensor, measurement: Measurement) -> None:
        """Take note of a message from a sensor that steers: its last row, if it has one."""
        if measurement.values.shape[1]:
            last = (self._pending[-1] if self._pending else self._held).control
            given = zip(CONTROLS, last, measurement.values[:, -1].tolist(), strict=True)
            speed, turn_rate = (old if c in measurement.absent else new for c, old, new in given)
            self._pace.hear(sensor, measurement.t)
            due = measurement.t + cast(Odometry, sensor).delay
            skid = (cast(Odometry, sensor).skid * (speed - last[0])) ** 2
            change = _Change(due, (speed, turn_rate), self._pace.timeout, skid)
            insort(self._pending, change, key=lambda change: change.t)

    def advance(self, start: float, end: float) -> Control:
        """Move on to the time `end`. Returns the mean control since `start`."""
        distance, turn, since, pending, self.drift = 0.0, 0.0, start, self._pending, NO_DRIFT
        while pending and pending[0].t < end:
            change, (speed, turn_rate) = pending.pop(0), self._held.control
            if change.t > since:
                distance += speed * (change.t - since)
                turn += turn_rate * (change.t - since)
                self._age(since, change.t)
                since = change.t
            self._held, (speed, turn_rate), fastest = change, change.control, self._fastest
            self.drift = self.drift[0] + change.skid, self.drift[1]
            self._fastest = max(fastest[0], abs(speed)), max(fastest[1], abs(turn_rate))
        self._age(since, end)
        if since == start:
            return self._held.control
        (speed, turn_rate), rest, whole = self._held.control, end - since, end - start
        return (distance + speed * rest) / whole, (turn + turn_rate * rest) / whole

    def copy(self) -> "ControlInput":
        (other := ControlInput()).restore(self.snapshot())
        return other

    def snapshot(self) -> list[Any]:
        held, pending = self._held, [list(change) for change in self._pending]
        return [held.control, pending, held.t, held.timeout, self._fastest, self._pace.snapshot()]

    def restore(self, state: list[Any]) -> None:
        control, pending, *rest = state  # the first release kept only these two
        t, timeout, fastest, pace = rest or (0.0, math.inf, AT_REST, ())
        self._held, self._pace = _Change(t, tuple(control), timeout), Pace(*pace)
        self._pending = [_Change(due, tuple(own), *more) for due, own, *more in pending]
        self._fastest = fastest[0], fastest[1]

    def _age(self, start: float, end: float) -> None:
        """Add the drift of the held reading between these times."""
        t, _, timeout, _ = self._held
        if (last := end - t) > timeout:
            first, (speed, turn_rate) = max(start - t, timeout), self._fastest
            position = (speed or 1.0) ** 2 * (last - first) * (last + first)
            heading = max(turn_rate, LEAST_TURN_RATE) ** 2 * timeout * (last - first)
            # Beyond a radian in one step, a filter's tangent would say nothing.
            self.drift = self.drift[0] + position, min(self.drift[1] + heading, 1.0)
