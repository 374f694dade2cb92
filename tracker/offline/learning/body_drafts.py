"""The parts of a first config that only a body in space has: its motion, and its barometer."""

from collections.abc import Mapping
from typing import Any

from tracker.models.sensing.observer import Observer
from tracker.offline.learning.changes import rounded
from tracker.offline.learning.scales import Scales

DATUM = 100.0
"""Metres by which the zero of a barometer or depth gauge may differ from that of other heights."""
BRISK = 1.0
"""Metres a second."""


def body_motion(
    model: str, observers: Mapping[str, Observer], scales: Mapping[str, Scales], metre: float
) -> dict[str, Any]:
    """A `strapdown` with a cheap IMU, whose biases may be large, or an agile `rigid_body`."""
    if model == "strapdown":
        noise = {"position": 0.03 * metre, "velocity": 0.03 * metre, "tilt": 2e-3, "heading": 2e-3}
        initial = {"accel_bias": 0.3 * metre, "gyro_bias": 0.02}
    else:
        noise = {"position": 0.03 * metre, "velocity": 0.3 * metre, "tilt": 0.1, "heading": 0.3}
        initial = {}
        if not any("pitch" in sensor.measured for sensor in observers.values()):
            noise["tilt"], initial["tilt"] = 1e-3, 0.03  # it is taken to stay level
    paces = [scales[name].step / scales[name].period for name, s in observers.items() if s.label]
    if paces and not any(sensor.locates for sensor in observers.values()):
        # Ranges are far from linear, and would lose a target that might start at any speed.
        initial["velocity"] = max(5 * min(paces), BRISK * metre)
    tables = {"noise": noise, "initial": initial}
    return {"model": model} | {n: {k: rounded(v) for k, v in t.items()} for n, t in tables.items()}


def datums(
    sensors: Mapping[str, dict[str, Any]], observers: Mapping[str, Observer], metre: float
) -> dict[str, dict[str, Any]]:
    """The tables of those sensors of height alone whose zero has to be learned. That is all of
    them, beside a sensor of place that has a height, and otherwise all but the first."""
    heights = sorted((s.placeless, name) for name, s in observers.items() if "z" in s.reads)
    found = {}
    for name in (name for _, name in heights[1:] if observers[name].type == "height"):
        [column] = observers[name].measured
        spread = DATUM * (metre if column == "z" else 1.0)
        found[name] = sensors[name] | {"learn": {"bias": {column: rounded(spread)}}}
    return found
