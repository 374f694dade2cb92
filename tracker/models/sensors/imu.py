"""An inertial measurement unit. It drives the motion `strapdown`, and is not compared with the
state."""

from functools import cached_property
from typing import Self

from pydantic import model_validator

from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Pose, Role, Sensor
from tracker.settings import Positive

FASTEST_TURN = 1e3
HARDEST_PUSH = 1e6


class Imu(Sensor):
    """Columns `accel_x`, `accel_y`, `accel_z`, `gyro_x`, `gyro_y` and `gyro_z`, in m/s² and rad/s.
    x is ahead, y to the left and z up, where it reads +9.8 at rest. Their noise is the motion's."""

    required = tuple(f"{part}_{axis}" for part in ("accel", "gyro") for axis in "xyz")
    profile = Profile(
        rank=125,
        needs=required,
        takes=("turn_rate",),
        errors=({"scale": dict.fromkeys(required[3:], 0.01)},),
    )

    pose: Pose = Pose()
    """Its `heading`, `pitch` and `roll` on the vehicle. Other sensors' places count from it."""
    timeout: Positive | None = None
    """Seconds for which a reading is held. Unset: 3.5 of its usual intervals."""

    @model_validator(mode="after")
    def _check_mount(self) -> Self:
        if self.pose.model_fields_set - {"heading", "pitch", "roll"} or self.geographic:
            raise ValueError(
                "its pose takes only heading, pitch and roll: the position that is tracked is the "
                "IMU's, so give the other sensors' lever arms from there"
            )
        if self.learn.bias:
            raise ValueError("learn.bias: the motion 'strapdown' always learns an IMU's biases")
        return self

    @cached_property
    def roles(self) -> Role:
        return Role.STEER | Role.INERTIAL

    @cached_property
    def pose_keys(self) -> tuple[str, ...]:
        return ()

    @property
    def learnable(self) -> tuple[str, ...]:
        return self.required

    @property
    def rides(self) -> bool:
        return True

    def bounds(self, column: str) -> tuple[float, float]:
        largest = FASTEST_TURN if column.startswith("gyro") else HARDEST_PUSH
        return -largest, largest
