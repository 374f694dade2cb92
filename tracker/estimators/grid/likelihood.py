"""What a scan says of each cell: its log-likelihood there."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from tracker.arrays import Indices, Matrix, Vector
from tracker.errors import TrackerError
from tracker.estimators.grid.world import World
from tracker.geometry.geodesy import Frame, anchor, place_of
from tracker.jit import routine
from tracker.jit.native import copy_words
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.cells import CellLikelihood, WeighsCells
from tracker.models.sensing.compiled import POINTS, Points
from tracker.models.sensing.noise import deviation, log_peak
from tracker.models.sensing.observation import Observation, take_row, weigh_points
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.scan import Scan

_LOG_PEAK = log_peak(0.0)


def likelihood_of(name: str, sensor: Sensor, world: World, logs: Vector) -> CellLikelihood:
    """One that writes into `logs`. That of a sensor that steers has no `weigh`."""
    if Role.PREDICT in sensor.roles:
        likelihood: CellLikelihood = _Observed(name, cast(Observer, sensor), world, logs)
    elif isinstance(sensor, WeighsCells):
        likelihood = sensor.on_cells(world)
    elif Role.STEER in sensor.roles:
        likelihood = CellLikelihood()
    else:
        raise TrackerError(
            f"a grid cannot use the {sensor.type} sensor {name!r}: list the others under `sensors`"
        )
    likelihood.logs = logs
    return likelihood


class _Observed(CellLikelihood):
    """An observer of the cells' centres."""

    seen: Observation
    centres: Points
    blank: Vector
    pose: Vector
    """That for which `centres.expected` holds, or NaN. Cells never move, so it may serve again."""
    fix_rows: Indices
    """The sensor's, if it reads degrees and the cells are in degrees too. Then there are these:"""
    degrees: Matrix
    frame: Vector
    project: Callable[[Scan, int], None]

    def __init__(self, name: str, sensor: Observer, world: World, logs: Vector) -> None:
        if world.lonlat and {"range", "bearing"} & set(sensor.measured):
            raise TrackerError(
                f"the sensor {name!r} measures on a plane, and the grid is of longitude and "
                "latitude: project the map, or use a geodetic sensor"
            )
        super().__init__(seen=Observation(Binding(name, sensor, ("x", "y")), POINTS), weigh=_weigh)
        places = np.array(np.meshgrid(world.x.centres, world.y.centres)).reshape(2, -1)
        expected = np.zeros((len(sensor.measured), len(logs)))
        self.centres = Points(count=len(logs), state=places, expected=expected, log_weight=logs)
        self.blank, self.pose = world.blank, np.full(6, math.nan)
        self.fix_rows = np.array(getattr(sensor, "fix_rows", ()) if world.lonlat else (), np.int64)
        if len(self.fix_rows):
            self.assign(degrees=places.copy(), frame=Frame(0.0, 0.0).constants, project=_project)


@routine
def _weigh(observed: _Observed, scan: Scan) -> float:
    seen, centres, ideal, used = observed.seen, observed.centres, 0.0, False
    copy_words(observed.logs, 0, observed.blank, 0, centres.count)
    for j in range(scan.rows):
        if not take_row(seen, scan, j, 0.0, 0.0):
            continue
        stale = seen.mixed or seen.sensor.looks_by_row or len(observed.fix_rows) > 0
        for k in range(len(scan.pose)):
            stale |= observed.pose[k] != scan.pose[k]
        if len(observed.fix_rows):
            observed.project(scan, j)
        if stale:
            observed.pose[0] = math.nan  # in case a user's model raises
            seen.sensor.observe(centres)
        for k in range(0 if seen.mixed else len(scan.pose)):
            observed.pose[k] = scan.pose[k]
        weigh_points(seen, centres)
        for c in range(seen.sensor.size):
            ideal += _LOG_PEAK - math.log(deviation(seen.components[c], seen.distance))
        used = True
    return ideal if used else math.nan


@routine
def _project(observed: _Observed, scan: Scan, j: int) -> None:
    """Lay the centres on a plane that is true to scale about the fix in row j."""
    values, rows, degrees = scan.values, observed.fix_rows, observed.degrees
    anchor(observed.frame, values[rows[0], j], values[rows[1], j], 0.0)
    c, s, places = values[rows[2], j], values[rows[3], j], observed.centres.state
    for i in range(observed.centres.count):
        east, north, _ = place_of(observed.frame, degrees[1, i], degrees[0, i], 0.0, False)[0]
        places[0, i] = values[0, j] + c * east - s * north
        places[1, i] = values[1, j] + s * east + c * north
