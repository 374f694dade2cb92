"""A sensor that names the cell of a grid in which it finds itself."""

import math

from tracker.arrays import Vector
from tracker.jit import routine
from tracker.models.sensing.cells import CellLikelihood, Cells
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Sensor
from tracker.readings.scan import Scan
from tracker.settings import NonNegative, Positive


class Cell(Sensor):
    """The column `cell`: a cell's number, from 0. Only the ratio of `hit` to `miss` counts."""

    required = ("cell",)
    profile = Profile(rank=100, needs=("cell",), estimator="grid")

    hit: Positive = 0.9
    """The likelihood of the cell that a reading names."""
    miss: NonNegative = 0.1
    """The likelihood of each other cell."""

    def on_cells(self, cells: Cells) -> CellLikelihood:
        total = self.hit + self.miss * (int(cells.open.sum()) - 1)
        hit = math.log(self.hit / total)
        miss = math.log(self.miss / total) if self.miss else -math.inf
        return _Named(weigh=_weigh, hit=hit, miss=miss, blank=cells.blank, ring=cells.is_ring)


class _Named(CellLikelihood):
    hit: float
    miss: float
    """Both are logarithms."""
    blank: Vector
    ring: bool


@routine
def _weigh(sensor: _Named, scan: Scan) -> float:
    logs = sensor.logs
    for j in range(scan.rows):
        before, reading = logs if j else sensor.blank, scan.values[0, j]
        if sensor.ring and reading == len(logs):  # once round
            reading = 0.0
        exists = 0 <= reading < len(logs) and reading == int(reading)
        cell, miss = int(reading) if exists else 0, sensor.miss if exists else -math.inf
        named = before[cell] + sensor.hit if exists else -math.inf
        for i in range(len(logs)):
            logs[i] = before[i] + miss
        logs[cell] = named
    return sensor.hit * scan.rows
