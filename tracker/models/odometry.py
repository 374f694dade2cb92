"""Wheel odometry. It steers the motion model, and is not compared with the state."""

from tracker.models.motion import Control
from tracker.models.sensor import Measurement, Sensor


class Odometry(Sensor):
    """Columns `speed` and `turn_rate`, held until the next message. Their noise is the motion's."""

    required = ("speed", "turn_rate")


def control_after(measurement: Measurement, held: Control) -> Control:
    """The control that holds after an odometry message: its last row, if it has one."""
    if not measurement.values.shape[1]:
        return held
    speed, turn_rate = measurement.values[:, -1].tolist()
    return speed, turn_rate
