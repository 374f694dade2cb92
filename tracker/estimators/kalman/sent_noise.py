"""R for a sensor whose detections each have their own, so that S differs from pair to pair.

Gates take the widest R of the scan. A pair is then judged, and its track updated, with its own. A
track that is updated with several detections at once (PDA) takes their mean R, by weight.
"""

import math

from tracker.estimators.kalman.belief import Belief, in_plane
from tracker.estimators.kalman.ekf import factorise, factorise_groups
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.jit import routine, subroutine
from tracker.jit.lanes import WIDTH
from tracker.models.sensing.compiled import CompiledSensor, noise_of
from tracker.readings.scan import Scan


def equip(belief: Belief) -> None:
    for part in belief.parts():
        part.assign(widen_noise=_widen, take_noise=_take, pool_noise=_pool)


@routine
def _widen(belief: Belief, sensor: CompiledSensor, scan: Scan) -> None:
    r = belief.innovation.noise
    for c in range(sensor.size):
        widest = 0.0
        for j in range(scan.rows):
            widest = max(widest, noise_of(sensor, scan, j, c, c, 0.0))
        for i in range(belief.count):
            r[c, c, i] = max(r[c, c, i], widest + scan.variance[sensor.components[c]["row"]])


@routine
def _take(belief: Belief, sensor: CompiledSensor, scan: Scan, i: int, j: int) -> None:
    _blend(belief, sensor, scan, i, j, 1.0)
    factorise_groups(belief, sensor, i // WIDTH, i // WIDTH + 1)


@routine
def _pool(belief: Belief, sensor: CompiledSensor, scan: Scan, pairs: Hypotheses) -> None:
    for i in range(belief.count):
        total = 0.0
        for e in range(pairs.start[i], pairs.start[i + 1]):
            if pairs.weight[e] > 0:
                total += pairs.weight[e]
                _blend(belief, sensor, scan, i, pairs.column[e], pairs.weight[e] / total)
    factorise(belief, sensor)


@subroutine
def _blend(
    belief: Belief, sensor: CompiledSensor, scan: Scan, i: int, j: int, share: float
) -> None:
    """Move track i's R by this share of the way to that of detection j."""
    r, x, pose = belief.innovation.noise, belief.mean, sensor.pose
    rise = x[sensor.height, i] - pose[3] if sensor.height else 0.0
    east, north = in_plane(belief, i)
    distance = math.sqrt((east - pose[0]) ** 2 + (north - pose[1]) ** 2 + rise * rise)
    for c in range(sensor.size):
        row = sensor.components[c]["row"]
        left_out = belief.innovation.left_out[row, i] if sensor.curved else 0.0
        for d in range(c + 1):
            added = (scan.variance[row] + left_out) * (c == d)
            entry = noise_of(sensor, scan, j, c, d, distance) + added
            r[c, d, i] = share * entry + (1 - share) * r[c, d, i] if share < 1 else entry
