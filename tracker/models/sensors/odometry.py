"""Wheel odometry. It steers the motion model, and is not compared with the state."""

from functools import cached_property
from typing import Literal

from tracker.messages import CONTROLS
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.reader import Schema
from tracker.settings import NonNegative, Positive


class Odometry(Sensor):
    """Columns `speed` and `turn_rate`, and for mecanum wheels `speed_left`, held until the next
    message. Their noise is the motion's."""

    required = CONTROLS
    profile = Profile(
        rank=120,
        needs=("speed", "turn_rate"),
        headings={"speed": "speed wheelspeed", "turn_rate": "turnrate yawrate gyroz"},
        errors=({"bias": {"turn_rate": 0.005}, "scale": {"speed": 0.03}},),
    )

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

    def message_schema(self) -> Schema:
        read = {None: self.columns, "speed": ("speed", "speed_left")}.get(self.only, ("turn_rate",))
        return super().message_schema()._replace(read=read)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return (*CONTROLS, "speed_left")

    @cached_property
    def needed(self) -> tuple[str, ...]:
        return (self.only,) if self.only else () if self.partial else CONTROLS

    @property
    def learnable(self) -> tuple[str, ...]:
        return (self.only,) if self.only else CONTROLS

    @cached_property
    def roles(self) -> Role:
        return Role.STEER
