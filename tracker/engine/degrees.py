"""Giving an estimate its latitude and longitude."""

from tracker.estimators.report import Report
from tracker.geometry.geodesy import degrees_of, local_covariance, true_velocity
from tracker.jit import subroutine
from tracker.numerics.triples import gathered
from tracker.readings.earth import Earth


@subroutine
def add_degrees(earth: Earth, report: Report) -> None:
    """As `Frame.on_earth`. Writers show these fields only while the Earth is anchored."""
    reals, position, spread = report.reals, report.position, report.spread
    axes, first = len(position), len(reals) - report.earthly
    rows = report.velocity
    for i in range(report.count if axes else 0):
        x, y, z = reals[position[0], i], reals[position[1], i], reals[position[-1], i]
        found = degrees_of(earth.constants, x, y, z, axes == 3)
        for a in range(axes):
            reals[first + a, i] = found[a]
        if len(rows):
            moving = reals[rows[0], i], reals[rows[1], i], reals[rows[-1], i] * (len(rows) == 3)
            lat, lon, alt = found
            true = true_velocity(earth.constants, lat, lon, alt, axes == 3, moving, report.polar)
            reals[first + axes, i], reals[first + axes + 1, i] = true
        if spread[0, 0] >= 0:
            given = (
                gathered(reals, spread[0], i),
                gathered(reals, spread[1], i),
                gathered(reals, spread[2], i),
            )
            turned = local_covariance(earth.constants, *found, axes == 3, given)
            for a in range(axes):
                for b in range(a + 1):
                    reals[spread[a, b], i] = turned[a][b]
