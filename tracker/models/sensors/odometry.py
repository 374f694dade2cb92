"""Wheel odometry. It steers the motion model, and is not compared with the state."""

from bisect import insort
from functools import cached_property
from typing import Any, cast

from tracker.models.motion.base import AT_REST, Control
from tracker.models.sensors.base import Measurement, Role, Sensor
from tracker.settings import NonNegative


class Odometry(Sensor):
    """Columns `speed` and `turn_rate`, held until the next message. Their noise is the motion's."""

    required = ("speed", "turn_rate")

    delay: NonNegative = 0.0
    """Seconds until a reading takes effect, where it is the command and not the wheels' report."""

    @cached_property
    def roles(self) -> Role:
        return Role.STEER


class ControlInput:
    """The control that odometry has set, and the changes to it that are still to take effect."""

    def __init__(self) -> None:
        self._held = AT_REST
        self.drift = 0.0, 0.0
        self._pending: list[tuple[float, Control]] = []

    def hear(self, sensor: Sensor, measurement: Measurement) -> None:
        """Take note of a message from a sensor that steers: its last row, if it has one."""
        if measurement.values.shape[1]:
            speed, turn_rate = measurement.values[:, -1].tolist()
            change = measurement.t + cast(Odometry, sensor).delay, (speed, turn_rate)
            insort(self._pending, change, key=lambda change: change[0])

    def advance(self, start: float, end: float) -> Control:
        """Move on to the time `end`. Returns the mean control since `start`."""
        distance, turn, since, pending = 0.0, 0.0, start, self._pending
        while pending and pending[0][0] < end:
            t, control = pending.pop(0)
            if t > since:
                distance += self._held[0] * (t - since)
                turn += self._held[1] * (t - since)
                since = t
            self._held = control
        if since == start:
            return self._held
        (speed, turn_rate), rest, whole = self._held, end - since, end - start
        return (distance + speed * rest) / whole, (turn + turn_rate * rest) / whole

    def snapshot(self) -> list[Any]:
        return [self._held, list(self._pending)]

    def restore(self, state: list[Any]) -> None:
        (speed, turn_rate), pending = state
        self._held = speed, turn_rate
        self._pending = [(t, (control[0], control[1])) for t, control in pending]
