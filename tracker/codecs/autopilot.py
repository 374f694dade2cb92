"""An autopilot's readings as messages. It counts ahead, right and down, and from north."""

import math

from tracker.codecs.base import from_compass
from tracker.messages import Message

GRAVITY = 9.80665
Triple = tuple[float, float, float]


def fix(lat: float, lon: float, alt: float | None, horizontal: float, vertical: float) -> Message:
    """The errors are in metres, and 0 if they are not known."""
    found = {"lat": lat, "lon": lon} | ({} if alt is None else {"alt": alt})
    if 0 < horizontal < 1e5:
        found |= dict.fromkeys(("noise_lat", "noise_lon"), horizontal / math.sqrt(2))
    return found | ({"noise_alt": vertical} if 0 < vertical < 1e5 and alt is not None else {})


def imu(accel: Triple, gyro: Triple) -> Message:
    return {
        f"{name}_{axis}": sign * value
        for name, vector in (("accel", accel), ("gyro", gyro))
        for axis, sign, value in zip("xyz", (1, -1, -1), vector, strict=True)
    }


def attitude(roll: float, pitch: float, yaw: float) -> Message:
    return {"roll": roll, "pitch": -pitch, "heading": from_compass(math.degrees(yaw))}


def pressure_altitude(pascals: float) -> Message:
    """In the International Standard Atmosphere (ISO 2533)."""
    return {"alt": 44330.77 * (1 - math.pow(pascals / 101325, 0.190263))}
