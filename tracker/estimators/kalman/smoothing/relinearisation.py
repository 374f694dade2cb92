"""Readings linearised about a smoothed path, for the iterated Kalman smoother (Bell, 1994).

With x̄ the last pass's state at a reading's time, the next pass fuses it as if

    z = h(x̄) + H(x̄)·(x − x̄) + noise

which makes each pass a Gauss-Newton step on the whole path. Student's t noise becomes a Gaussian of
covariance R / w, where w is the robust weight of the reading's distance from x̄.
"""

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.belief import Belief
from tracker.estimators.kalman.named.bank import Bank
from tracker.estimators.kalman.state import new_belief
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine
from tracker.models.sensing.compiled import CompiledSensor, Prediction, select
from tracker.models.sensing.noise import robust_weight
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan

SETTLED = 0.1
"""Passes end when the path moves less than so many standard deviations, as a root mean square."""


class Tangent(CompiledSensor):
    """A linear, Gaussian stand-in for one sensor, at the state in the one column of `about`."""

    about: Belief
    weight: float


class Path:
    """The result of one pass, with a row for the time of each measurement."""

    def __init__(self, bank: Bank, rows: Columns) -> None:
        self._about = about = new_belief(bank.settings, bank.bindings, bank.context.earth)
        about.count, space, n = 1, about.space, len(about.space)
        self._times, self._states = rows["t"], np.zeros((len(rows["t"]), n + n * n))
        self._states[:, :n] = np.transpose([rows[name] for name in space.names])
        for name, (a, b) in space.covariance_entries.items():
            self._states[:, n + a * n + b] = self._states[:, n + b * n + a] = rows[name]
        self.tangents = [
            Tangent(
                about=about,
                linearise=_linearise,
                mapping=sensor.mapping,
                components=sensor.components,
                pose=sensor.pose,
                noise=sensor.noise,
            )
            if sensor.predicts
            else None
            for sensor in bank.sensors
        ]
        """By the rank of a sensor. Each shares the arrays that `select` and `look` write."""

    def turn_to(self, t: float) -> Floats:
        """Take the tangents at this time. Returns the state there."""
        row = min(int(self._times.searchsorted(t)), len(self._times) - 1)
        self._about.table[: self._states.shape[1], 0] = self._states[row]
        return self._about.mean[:, 0]

    def is_near(self, other: "Path") -> bool:
        n, axes = len(self._about.space), self._about.position
        moved = (self._states[:, axes] - other._states[:, axes]) ** 2
        variance = np.maximum(self._states[:, n + axes * n + axes], 1e-300)
        return bool(np.mean(moved / variance) < SETTLED**2)


@routine
def fuse_tangent(bank: Bank, tangent: Tangent, scan: Scan, j: int) -> bool:
    """Update the belief's one column with a row, if that is within the gate of the path."""
    belief, sensor, pairs = bank.belief, bank.sensors[scan.sensor], bank.hypotheses
    select(sensor, scan)
    if sensor.looks_by_row and not sensor.look(scan, j):
        return False
    ekf.expect(tangent.about, sensor, scan)
    squared = ekf.mahalanobis(tangent.about, sensor, scan, 0, j)
    if not squared <= bank.gate**2:
        return False
    tangent.size, tangent.weight = sensor.size, 1.0
    if sensor.tails > 0:
        tangent.weight = min(1.0, robust_weight(squared, sensor.tails, sensor.size))
    belief.expect(tangent, scan)
    pairs.start[0], pairs.start[1], pairs.column[0], pairs.weight[0] = 0, 1, j, 1.0
    belief.update(tangent, scan, pairs)
    return True


@routine
def _linearise(tangent: Tangent, states: Gaussians, out: Prediction) -> None:
    about, mapping = tangent.about, tangent.mapping
    for c in range(tangent.size):
        row = tangent.components[c]["row"]
        out.expected[row, 0] = about.innovation.expected[row, 0]
        for k in range(len(mapping)):
            if mapping[k] >= 0:
                offset = states.mean[mapping[k], 0] - about.mean[mapping[k], 0]
                out.jacobian[row, k, 0] = slope = about.innovation.jacobian[row, k, 0]
                out.expected[row, 0] += slope * (
                    wrap(offset) if about.wraps[mapping[k]] else offset
                )
        for d in range(c + 1):
            out.noise[c, d, 0] = about.innovation.noise[c, d, 0] / tangent.weight
