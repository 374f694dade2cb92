"""Each anchor's own bias and noise, where its ranges differ from the others'."""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.models.sensors.ranges import Ranges
from tracker.offline.tuning.changes import Changes, rounded
from tracker.offline.tuning.fitting import robust_spread

FEWEST = 100
RATIO = 1.5
"""An anchor gets its own noise if its errors are so many times wider or narrower than all."""


def calibrate_anchors(sensor: Ranges, anchors: Floats, errors: Floats, noise: float) -> Changes:
    """`errors` are what the whole sensor's calibration leaves, and `noise` is what that found."""
    changes: Changes = {}
    usual = robust_spread(errors)
    for name, index in sensor.labels.items():
        if len(own := errors[anchors == index]) < FEWEST or "." in name:  # keys are dotted
            continue
        bias = float(np.median(own))
        spread = robust_spread(own - bias)
        if abs(bias) > spread * max(4 / math.sqrt(len(own)), 0.25):
            total = sensor.anchor_bias.get(name, 0.0) + bias * sensor.scale.get("range", 1.0)
            changes[f"anchor_bias.{name}"] = rounded(total)
        if name in sensor.anchor_noise or not 1 / RATIO < spread / usual < RATIO:
            changes[f"anchor_noise.{name}"] = rounded(noise * spread / usual)
    return changes
