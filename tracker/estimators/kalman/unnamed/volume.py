"""The size of a sensor's field of view, as a density in the world needs it."""

import math

from tracker.estimators.kalman.belief import in_plane
from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.jit import routine
from tracker.models.sensing.compiled import noise_of
from tracker.readings.scan import Scan


@routine
def view_volume(tracks: Tracks, scan: Scan, j: int, i: int) -> float:
    """At detection j, which has been started in column i. The view holds as many patches of noise
    in the world as in the sensor's own columns. That of directions is an arc, or a solid angle."""
    belief, sensor = tracks.belief, tracks.sensors[scan.sensor]
    p, position, axes = belief.covariance, belief.position, min(len(belief.position), sensor.size)
    if sensor.components[0]["angle"]:
        level = max(math.cos(scan.values[axes - 1, j]), sensor.components[0]["noise"])
        return sensor.components[0]["span"] * (
            sensor.components[1]["span"] * level if axes > 1 else 1
        )
    x, y = in_plane(belief, i)
    distance, work, volume = math.hypot(x - scan.pose[0], y - scan.pose[1]), belief.scratch, 1.0
    for a in range(axes):
        for b in range(axes):
            work[a, b, 0] = p[position[a], position[b], i]
    for a in range(axes):  # the determinant, by elimination
        patch = math.sqrt(work[a, a, 0] / noise_of(sensor, scan, j, a, a, distance))
        volume *= patch * sensor.components[a]["span"]
        for b in range(a + 1, axes):
            for c in range(a + 1, axes):
                work[b, c, 0] -= work[b, a, 0] / work[a, a, 0] * work[a, c, 0]
    return volume
