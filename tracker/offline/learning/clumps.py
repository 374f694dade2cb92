"""Whether a sensor's detections are clouds of returns, by their spacing alone.

In a cloud, many points have several others near them and then few more within twice the distance,
where even clutter would have four times as many (Ripley, 1977). So do the fish of a school. But a
fish is nearer to where it was in the last sweep than to the next fish, and a return is not.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tracker.arrays import Floats
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Sensor
from tracker.offline.learning.revisits import points_of
from tracker.readings.measurement import Measurement

FEWEST = 8
"""Returns of one target."""
COMPACT = 1.75
"""The most by which the neighbours of a point may multiply in twice the distance."""
SHARE = 0.35
"""Of the points, that must be in such clumps."""
AFRESH = 0.7
"""The least distance from the last sweep's nearest point, over that from this sweep's."""
LARGEST = 1 / 4, 1 / 3
"""Of the scene's width, and of its distance from the sensor. A larger clump is the view itself."""
SWEEPS, PROBES = 60, 50


class Clumps:
    """The distances between one sensor's detections in some of its sweeps, in the plane."""

    def __init__(self, sensor: Sensor, measurements: Sequence[Measurement]) -> None:
        self.radius = 0.0
        """The least at which they are clumps, or 0 if they are not clouds."""
        heard = [m for m in measurements if m.target is None and m.values.size]
        pairs = [(a, b) for a, b in pairwise(heard) if b.t > a.t]
        crowded = sum(b.values.shape[1] >= FEWEST for _, b in pairs) > len(pairs) / 4
        if not (crowded and isinstance(sensor, Observer) and sensor.reads[:2] == ("x", "y")):
            return
        self._sweeps, moved, scene, ranges = list[tuple[Floats, Floats]](), [], [], []
        for before, after in pairs[:: len(pairs) // SWEEPS + 1]:
            old, new = (points_of(sensor, m)[:, :2] @ [1, 1j] for m in (before, after))
            probes = new[:: len(new) // PROBES + 1, None]
            self._sweeps.append((abs(probes - new), after.values))
            moved.append(abs(probes - old).min(axis=1))
            scene.append(new)
            ranges.append(abs(new - complex(*after.pose[:2])))
        apart = [np.where(distances > 0, distances, np.inf) for distances, _ in self._sweeps]
        spacing = float(np.median(np.concatenate([each.min(axis=1) for each in apart])))
        if np.median(np.concatenate(moved)) >= AFRESH * spacing:
            radii = spacing * 2 ** np.arange(0, 8, 0.5)
            corners = np.quantile(
                np.concatenate(scene)[:, None].view(float), [0.001, 0.999], axis=0
            )
            sizes = math.dist(*corners), np.median(np.concatenate(ranges))
            radii = radii[radii < np.multiply(LARGEST, sizes).min()]
            self.radius = next((float(r) for r in radii if self._are_clumps(r)), 0.0)

    def neighbours(self, radius: float) -> Floats:
        """Of each point that was looked at, with itself."""
        return np.concatenate([(apart < radius).sum(axis=1) for apart, _ in self._sweeps])

    def usual_count(self, radius: float) -> float:
        """Of the neighbours of a point that is in a clump."""
        counts = self.neighbours(radius)
        return float(np.median(counts[counts >= np.quantile(counts, 1 - SHARE) / 4]))

    def rates(self, row: int, radius: float) -> tuple[float, float]:
        """Of the range rates in this row: their standard deviation within a clump, and a high one
        of the clumps' means."""
        variances, means = [], []
        for apart, values in self._sweeps:
            near = (near := apart < radius)[near.sum(axis=1) >= FEWEST]
            means.append(near @ values[row] / near.sum(axis=1))
            variances.append(near @ values[row] ** 2 / near.sum(axis=1) - means[-1] ** 2)
        variance, speeds = np.concatenate([[0], *variances]).mean(), np.concatenate([[0], *means])
        return float(np.sqrt(max(variance, 0))), float(np.quantile(abs(speeds), 0.9))

    def _are_clumps(self, radius: float) -> bool:
        near, far = self.neighbours(radius), self.neighbours(2 * radius)
        return bool(np.mean((near >= FEWEST) & (far < COMPACT * near)) > SHARE)
