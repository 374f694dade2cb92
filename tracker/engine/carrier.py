"""The pose of a sensor whose `platform` is the target of a tracker."""

import math

from tracker.engine.tracker import Tracker
from tracker.errors import Refusal
from tracker.messages import Estimate
from tracker.models.sensing.sensor import Sensor
from tracker.readings.platform import Ride

MOMENT = 0.1
"""Seconds over which a motion that has no velocity among its states is seen to move."""


def motion_of(tracker: Tracker, t: float) -> tuple[dict[str, float], dict[str, float]]:
    """The `_moments` of a tracker's one target at this time, with a velocity. Raises `Refusal`."""
    found = tracker.predict(t, whole=True)
    if len(found["id"]) != 1:
        text = f"its platform, the tracker {tracker.name!r}, has {len(found['id'])} targets, not 1"
        raise Refusal("no_platform", text)
    mean, variances = _moments(found)
    if "vx" not in mean:
        later, _ = _moments(tracker.predict(t + MOMENT, whole=True))
        mean |= {f"v{axis}": (later[axis] - mean[axis]) / MOMENT for axis in "xy"}
    return mean, variances


def ride_on(tracker: Tracker, sensor: Sensor, t: float) -> Ride:
    """Where the sensor is at this time, by all that the tracker has heard. Raises `Refusal`."""
    mean, variances = motion_of(tracker, t)
    speed = math.hypot(mean["vx"], mean["vy"])
    turned = variances.get("heading", 0.0)
    unsure = variances.get("speed", 0.0) + speed * speed * turned
    unsure = (variances.get("vx", unsure) + variances.get("vy", unsure)) / 2
    if "heading" not in mean:  # it is taken to point the way it goes
        mean["heading"] = math.atan2(mean["vy"], mean["vx"])
        turned = min(unsure / max(speed * speed, 1e-300), math.pi**2)
    ahead, left, turn, *tilt = sensor.place
    c, s, rate = math.cos(mean["heading"]), math.sin(mean["heading"]), mean.get("turn_rate", 0.0)
    dx, dy = c * ahead - s * left, s * ahead + c * left
    if tilt:
        tilt[0] += mean.get("z", 0.0)
    return Ride(
        pose=(mean["x"] + dx, mean["y"] + dy, mean["heading"] + turn, *tilt),
        velocity=(mean["vx"] - rate * dy, mean["vy"] + rate * dx),
        place_variance=(mean["cov_xx"] + mean["cov_yy"] + (dx * dx + dy * dy) * turned) / 2,
        heading_variance=turned,
        rate_variance=unsure,
    )


def _moments(found: Estimate) -> tuple[dict[str, float], dict[str, float]]:
    """Of the one row: its columns, and the variance of each state."""
    mean = {name: cells[0] for name, cells in found.items() if isinstance(cells, list)}
    states = [*mean][[*mean].index("x") :]
    return mean, {
        name: row[k]
        for k, (name, row) in enumerate(zip(states, mean.get("covariance", ()), strict=False))
    }
