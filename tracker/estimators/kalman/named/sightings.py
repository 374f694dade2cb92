"""Starting a belief where two bearings cross.

A tangent to a bearing is good only near the target, so an EKF that is far off may never come back.
The rays a + s·u and b + r·v meet at s = (b − a) × v / (u × v) and r = (b − a) × u / (u × v).
"""

import math

from tracker.estimators.kalman.belief import STATED, assume_prior
from tracker.estimators.kalman.named.bank import Bank
from tracker.estimators.kalman.two_point import SHALLOWEST, azimuth_of
from tracker.jit import routine
from tracker.readings.scan import Scan

X, Y, AZIMUTH, TIME = range(4)
"""A ray, in a target's `origin`. With none, the time is −∞."""
LEEWAY = 0.05
"""The share of its distance by which a crossing may be off, since the target moves between rays."""


@routine
def keep_ray(bank: Bank, scan: Scan, i: int) -> None:
    ray, (azimuth, _) = (
        bank.targets[bank.owner[i]]["origin"],
        azimuth_of(bank, scan, bank.reading[i]),
    )
    ray[X], ray[Y], ray[AZIMUTH], ray[TIME] = scan.pose[0], scan.pose[1], azimuth, scan.t


@routine
def cross(bank: Bank, scan: Scan, i: int, k: int) -> bool:
    """Start column k where column i's reading meets the ray that was kept, if it does."""
    belief, sensor, pose = bank.belief, bank.sensors[scan.sensor], scan.pose
    ray = bank.targets[bank.owner[i]]["origin"]
    azimuth, slope = azimuth_of(bank, scan, bank.reading[i])
    c, s, dx, dy = math.cos(azimuth), math.sin(azimuth), ray[X] - pose[0], ray[Y] - pose[1]
    sine, dt = math.sin(ray[AZIMUTH] - azimuth), scan.t - ray[TIME]
    if dt == math.inf or abs(sine) < SHALLOWEST:
        return False
    near = (dx * math.sin(ray[AZIMUTH]) - dy * math.cos(ray[AZIMUTH])) / sine
    far = (dx * s - dy * c) / sine
    if min(near, far) <= 0:
        return False
    assume_prior(belief, k, k + 1)
    belief.mean[0, k], belief.mean[1, k] = pose[0] + near * c, pose[1] + near * s
    if sensor.height:
        belief.mean[sensor.height, k] = pose[3] + near * slope
    share = max(LEEWAY, sensor.components[0]["noise"] / abs(sine))
    variance = (share * max(near, far)) ** 2
    for a in belief.position:
        belief.covariance[a, a, k] = variance
    for v in bank.velocity:
        if dt > 0 and not belief.prior[STATED, v]:
            belief.covariance[v, v, k] = variance / dt**2
    belief.adopt(k, k + 1)
    return True
