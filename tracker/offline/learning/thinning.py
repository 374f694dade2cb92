"""Fewer messages of the sensors that would crowd the others out of a sample."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from tracker.messages import Message
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor
from tracker.numerics.functions import wrap

Inputs = list[tuple[str, Message]]

FINEST_IMU = 0.04
"""Seconds, over which an IMU's readings can be averaged with little harm."""
LONGEST_MEAN = 0.25
"""Seconds, in which a vehicle's speed and turn rate hardly change."""
HORIZON = 2.0
"""Seconds. Odometry is there to bridge more than an instant, so it is judged over so long."""


def places_target(sensor: Sensor) -> bool:
    """Whether it says where a target is, and not only how it moves."""
    if isinstance(sensor, Observer):
        return not sensor.placeless
    return Role.STEER not in sensor.roles


def thinned(run: Inputs, sensors: Mapping[str, Sensor]) -> Inputs:
    """With a fast sensor of movement replaced by its means between the readings of place, and with
    one fix in each `HORIZON` beside odometry."""
    if any(Role.STEER in sensor.roles for sensor in sensors.values()):
        fixes = {name for name, sensor in sensors.items() if Role.INITIATE in sensor.roles}
        slots: dict[Any, tuple[str, Message]] = {}
        for k, (name, m) in enumerate(run):
            slot = (name, str(m.get("target")), m["t"] // HORIZON) if name in fixes else k
            slots.setdefault(slot, (name, m))
        run = [*slots.values()]
    moving = {name: sensor for name, sensor in sensors.items() if not places_target(sensor)}
    placed = [message["t"] for name, message in run if name not in moving]
    if not moving or len(placed) < 2:
        return run
    period = min(float(np.median(np.diff(placed))) or math.inf, LONGEST_MEAN)
    merged, counts, means = Inputs(), Counter[Any](), dict[Any, Message]()
    for name, message in run:
        if name not in moving or not (read := _reading(message, moving[name])):
            merged.append((name, message))
            continue
        span = FINEST_IMU if Role.INERTIAL in moving[name].roles else period
        key = name, str(message.get("target")), (message["t"] - placed[0] + 1e-6) // span, *read
        counts[key] += 1
        if key not in means:
            merged.append((name, means.setdefault(key, message | read)))
        for column, value in read.items():
            change = value - means[key][column]
            turns = column in getattr(moving[name], "angles", ())
            means[key][column] += (math.remainder(change, math.tau) if turns else change) / counts[
                key
            ]
    if any(Role.INERTIAL in sensor.roles for sensor in moving.values()):
        merged.sort(key=lambda named: named[1]["t"])
    return merged


def scatter(run: Inputs, name: str, sensor: Observer) -> dict[str, float]:
    """By column: the noise that would explain all but the largest steps between readings. Means
    hide a vibration, which a filter that is given each reading has to allow for."""
    readings, found = [_reading(message, sensor) for n, message in run if n == name], {}
    for column in sensor.measured:
        steps = np.diff([reading[column] for reading in readings if column in reading])
        steps = wrap(steps) if column in sensor.angles else steps
        found[column] = float(np.quantile(np.abs(steps), 0.95)) / 2.77 if len(steps) else 0.0
    return found


def _reading(message: Message, sensor: Sensor) -> dict[str, float]:
    """What is averaged. Odometry holds from its first time on, and any other is of the middle."""
    try:
        cells = {c: message[c] for c in sensor.inputs if c in message}
        read = {c: float(x[-1] if isinstance(x, list) else x) for c, x in cells.items()}
    except (TypeError, ValueError, IndexError):  # it will be refused, or holds no reading
        return {}
    if not read or not math.isfinite(sum(read.values())):
        return {}
    return read if sensor.roles == Role.STEER else read | {"t": message["t"]}
