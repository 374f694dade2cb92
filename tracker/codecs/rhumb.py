"""Distance and bearing between nearby places on WGS84, by mid-latitude sailing.

An offset is east + i·north, in metres, along the directions at the first place.
"""

import cmath
import math

RADIUS, ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3
Place = tuple[float, float]
"""Latitude and longitude, in degrees."""


def offset(start: Place, end: Place) -> complex:
    middle, across = (start[0] + end[0]) / 2, math.remainder(end[1] - start[1], 360)
    east, north = _degree(middle)
    return complex(east * across, north * (end[0] - start[0])) * _convergence(middle, across)


def moved(start: Place, by: complex) -> Place:
    lat, across = start[0], 0.0
    for _ in range(4):
        middle = (start[0] + lat) / 2
        step, (east, north) = by / _convergence(middle, across), _degree(middle)
        lat, across = start[0] + step.imag / north, step.real / east
    return lat, math.remainder(start[1] + across, 360)


def _degree(lat: float) -> tuple[float, float]:
    """The metres in one of longitude, and in one of latitude."""
    bulge = 1 - ECCENTRICITY_SQUARED * math.sin(math.radians(lat)) ** 2
    normal = math.radians(RADIUS) / math.sqrt(bulge)
    return normal * math.cos(math.radians(lat)), normal * (1 - ECCENTRICITY_SQUARED) / bulge


def _convergence(lat: float, across: float) -> complex:
    """The turn from the rhumb line to the line of sight."""
    return cmath.rect(1, math.radians(across) * math.sin(math.radians(lat)) / 2)
