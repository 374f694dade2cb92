"""An anchor's bias and noise, where its ranges differ from the others'."""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.models.sensors.ranges import Ranges
from tracker.offline.learning.changes import Changes, rounded
from tracker.offline.learning.truth.fitting import robust_spread

FEWEST = 100
RATIO = 1.5
"""An anchor gets a noise if its errors are so many times wider or narrower than most."""


def pooled(anchors: Floats, true: Floats, reading: Floats) -> tuple[Floats, Floats]:
    """Both with every anchor's middle moved to the same point, so that the bias of a far anchor
    does not pass for a scale."""
    values = np.array([true, reading - true])
    names, anchor = np.unique(anchors, return_inverse=True)
    middles = np.transpose([np.median(values[:, anchor == k], axis=1) for k in range(len(names))])
    true, error = values - middles[:, anchor] + np.median(middles, axis=1, keepdims=True)
    return true, true + error


def calibrate_anchors(sensor: Ranges, anchors: Floats, errors: Floats, noise: float) -> Changes:
    """`errors` are what the whole sensor's calibration leaves, and `noise` is what that found."""
    by_anchor = {name: errors[anchors == index] for name, index in sensor.labels.items()}
    by_anchor = {
        name: e for name, e in by_anchor.items() if len(e) >= FEWEST and "." not in name
    }  # in a key
    if not by_anchor:
        return {}
    spreads = {name: robust_spread(e - np.median(e)) for name, e in by_anchor.items()}
    usual, unit = float(np.median([*spreads.values()])), noise / robust_spread(errors)
    changes: Changes = {}
    for name, spread in spreads.items():
        bias = float(np.median(by_anchor[name]))
        if abs(bias) > spread * max(4 / math.sqrt(len(by_anchor[name])), 0.25):
            total = sensor.anchor_bias.get(name, 0.0) + bias * sensor.scale.get("range", 1.0)
            changes[f"anchor_bias.{name}"] = rounded(total)
        if name in sensor.anchor_noise or not 1 / RATIO < spread / usual < RATIO:
            changes[f"anchor_noise.{name}"] = rounded(unit * spread)
    return changes and changes | {"noise.range": rounded(unit * usual)}
