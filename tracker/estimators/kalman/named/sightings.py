"""Starting a belief where two bearings cross.

A tangent to a bearing is good only near the target, so an EKF that is far off may never come back.
The rays a + s·u and b + r·v meet at s = (b − a) × v / (u × v) and r = (b − a) × u / (u × v).
"""

import math

from tracker.estimators.kalman.belief import assume_prior
from tracker.estimators.kalman.named.bank import Bank
from tracker.geometry.attitude import axes_of, direction
from tracker.jit import routine
from tracker.readings.scan import Scan

X, Y, AZIMUTH, KEPT = range(4)
"""A ray, in a target's `origin`."""
SHALLOWEST = 0.05
"""The sine of the least angle at which rays fix a place."""
LEEWAY = 0.05
"""The share of its distance by which a crossing may be off, since the target moves between rays."""


@routine
def cross(bank: Bank, scan: Scan, i: int, k: int) -> bool:
    """Start column k where the ray of column i's reading meets the one that its target kept, if it
    does. Keep the new ray either way."""
    belief, sensor, pose = bank.belief, bank.sensors[scan.sensor], scan.pose
    target, j = bank.targets[bank.owner[i]], bank.reading[i]
    ray, azimuth, slope = target["origin"], scan.values[0, j] + pose[2], 0.0
    if sensor.height:
        axes = axes_of(pose[2], pose[4], pose[5])
        x, y, z = direction(axes, scan.values[0, j], scan.values[1, j])
        azimuth, slope = math.atan2(y, x), z / max(math.hypot(x, y), 1e-6)
    c, s, dx, dy = math.cos(azimuth), math.sin(azimuth), ray[X] - pose[0], ray[Y] - pose[1]
    sine, kept = math.sin(ray[AZIMUTH] - azimuth), ray[KEPT]
    near = (dx * math.sin(ray[AZIMUTH]) - dy * math.cos(ray[AZIMUTH])) / sine
    far = (dx * s - dy * c) / sine
    ray[X], ray[Y], ray[AZIMUTH], ray[KEPT] = pose[0], pose[1], azimuth, 1.0
    if not (kept and abs(sine) > SHALLOWEST and near > 0 and far > 0):
        return False
    assume_prior(belief, k, k + 1)
    belief.mean[0, k], belief.mean[1, k] = pose[0] + near * c, pose[1] + near * s
    if sensor.height:
        belief.mean[sensor.height, k] = pose[3] + near * slope
    share = max(LEEWAY, sensor.components[0]["noise"] / abs(sine))
    variance, dt = (share * max(near, far)) ** 2, scan.t - target["rival_t"]
    for a in belief.position:
        belief.covariance[a, a, k] = variance
    for v in bank.velocity:
        belief.covariance[v, v, k] += variance / dt**2 if dt > 0 else 0.0
    belief.adopt(k, k + 1)
    return True
