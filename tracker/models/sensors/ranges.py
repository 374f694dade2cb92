"""Ranges from the target to anchors whose places are known, as by UWB radios or acoustic beacons.

    range = |p − a|

for the target at p and the anchor at a (Thrun, Burgard and Fox, Probabilistic Robotics, 2005,
section 6.6, without the bearing).
"""

import math

from tracker.jit import routine
from tracker.models.calibration import BIAS, Calibration
from tracker.models.sensing.anchors import Anchored, CompiledAnchors, add_term
from tracker.models.sensing.compiled import CompiledSensor
from tracker.models.sensing.profile import Profile
from tracker.readings.scan import Scan


class Ranges(Anchored):
    """Columns `anchor` and `range`. An anchor that the map lacks is skipped."""

    required = ("anchor", "range")
    profile = Profile(
        rank=30,
        needs=("anchor", "range"),
        headings={"anchor": "anchor anchorid beacon beaconid receiver hydrophone"},
        map="a table of anchor, x, y and any z",
        least_noise={"range": 0.001},
        errors=({"bias": {"range": 0.1}}, {"scale": {"range": 0.05}}),  # both would trade off
    )

    def bounds(self, column: str) -> tuple[float, float]:
        if column == "range":  # noise can take a short range below zero, but not far
            return min(-1.0, self.bias.get(column, 0) - 10 * self.noise[column]), math.inf
        return super().bounds(column)

    def calibrations(self, name: str) -> list[Calibration]:
        found = super().calibrations(name)
        if not (error := self.learn.anchor_bias):
            return found
        for anchor, index in self.labels.items():
            share = self.anchor_noise.get(anchor, self.noise["range"]) / self.noise["range"]
            scaled = error.model_copy(update={"spread": share * error.spread})
            state, given = f"{name}_bias_anchor_{anchor}", self.anchor_bias.get(anchor, 0.0)
            found.append(Calibration(state, name, "range", BIAS, given, scaled, index))
        return found

    def compiled(self) -> CompiledSensor:
        return self.summing(_look)


@routine
def _look(sensor: CompiledAnchors, scan: Scan, row: int) -> int:
    sensor.pose_size = 0
    if scan.values[1, row] >= 0:
        add_term(sensor, int(scan.values[1, row]), 1.0)
    return sensor.pose_size
