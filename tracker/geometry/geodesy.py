"""Latitude and longitude on the WGS84 ellipsoid, as lengths from an origin, and back.

A place with a height has exact Cartesian coordinates (e, n, u): east, north and up at the origin.
One with none lies on the ellipsoid, and is projected stereographically,

    (x, y) = (e, n) · D / (D + u)

where u is counted from the surface, and D is the depth of the Earth below the origin. That keeps
shapes, has no seam at longitude 180 or at a pole, and stretches lengths by (d / D)² at the distance
d: 0.15% at 500 km. Latitude comes back by Bowring's iteration (1976).

The shared functions take numbers from a routine, and arrays from Python.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.geometry.attitude import Axes, composed, to_world, transposed
from tracker.geometry.state_space import AXES
from tracker.jit import shared
from tracker.numerics.triples import Triple

RADIUS = 6_378_137.0
"""Metres, at the equator."""
SQUASH = 1 - 1 / 298.257223563
"""The polar radius over that."""
DEGREES = ("lat", "lon", "alt")
TRUE_VELOCITY = ("v_east", "v_north")
FAR = 1e5
"""Metres from the origin, within which lengths are true to 6 parts in 100,000."""
LARGEST_DEGREES = {"lat": 90.0, "lon": 360.0}
_ECCENTRICITY = 1 - SQUASH**2
"""Its square."""
_STRETCH = SQUASH**-2
"""A point is on the ellipsoid if x² + y² + stretch·z² = radius²."""
METRES, SURFACE, EAST, NORTH, UP, DEPTH = 3, 4, 7, 10, 13, 16
"""A frame's constants, which start with its origin's latitude, longitude and altitude."""


class Placed(NamedTuple):
    """Some places in a frame, along two axes or three."""

    position: Floats
    """(places, axes)"""
    axes: Floats
    """(places, axes, axes): each column is a unit step east, north or up there."""


class Frame:
    """Lengths are in units of so many `metres`, but an altitude is always in metres."""

    def __init__(self, lat: float, lon: float, alt: float = 0.0, metres: float = 1.0) -> None:
        self.origin, self.metres = (lat, lon, alt), metres
        self.constants = np.full(DEPTH + 1, float(metres))
        anchor(self.constants, lat, lon, alt)

    @classmethod
    def of(cls, constants: Floats) -> "Frame":
        return cls(*constants[:SURFACE].tolist())

    @np.errstate(divide="ignore", invalid="ignore")  # the antipode has no place in the plane
    def place(self, lat: Any, lon: Any, alt: Any = None) -> Placed:
        """From arrays of degrees: in the plane, or with `alt` in space."""
        count = 2 if alt is None else 3
        lat, lon, alt = (np.asarray(a, float) for a in (lat, lon, 0.0 if alt is None else alt))
        position, axes = place_of(self.constants, lat, lon, alt, count == 3)
        columns = [_stacked(axis[:count]) for axis in axes[:count]]
        return Placed(_stacked(position[:count]), _stacked(columns))

    def degrees(self, position: Floats) -> tuple[Floats, ...]:
        """Latitude and longitude of positions, (places, axes), and with three axes altitude too."""
        x, y, z = (*np.moveaxis(position, -1, 0), 0.0)[:3]
        found: Any = degrees_of(self.constants, x, y, z, position.shape[-1] == 3)
        return found[: position.shape[-1]]

    def on_earth(self, estimate: Mapping[str, Any]) -> dict[str, Floats]:
        """`lat`, `lon` and any `alt` and `TRUE_VELOCITY` of an estimate, with the covariance
        of position turned to east, north and up there. Nothing, if it has no position here."""
        if not is_placeable(estimate):
            return {}
        axes = AXES[: 2 + ("z" in estimate)]
        found = self.degrees(np.array([estimate[axis] for axis in axes], float).T)
        columns = dict(zip(DEGREES, found, strict=False))
        names = covariance_names(axes)
        if all(name in estimate for row in names for name in row if name):
            given: Any = [[np.array(estimate[n], float) if n else 0.0 for n in r] for r in names]
            lat, lon, alt = (*np.nan_to_num(found), 0.0)[:3]
            turned: Any = local_covariance(self.constants, lat, lon, alt, len(axes) == 3, given)
            columns |= {
                n: turned[a][b] for a in range(3) for b in range(a + 1) if (n := names[a][b])
            }
        if (moving := velocity_names(estimate)) and "v_east" not in estimate:
            lat, lon, alt = (*np.nan_to_num(found), 0.0)[:3]
            u, v, w = (*(np.array(estimate[name], float) for name in moving), 0.0)[:3]
            true = true_velocity(
                self.constants, lat, lon, alt, len(axes) == 3, (u, v, w), "speed" in moving
            )
            columns |= dict(zip(TRUE_VELOCITY, true, strict=True))
        return columns


def is_placeable(columns: Collection[str]) -> bool:
    """Whether an estimate with these columns is in a frame, and so can be given degrees."""
    return "x" in columns and "y" in columns and "lat" not in columns


def velocity_names(columns: Collection[str]) -> tuple[str, ...]:
    """Those of an estimate's columns that give its velocity, if any do."""
    for names in (("vx", "vy", "vz"), ("vx", "vy"), ("speed", "heading")):
        if all(name in columns for name in names):
            return names
    return ()


def covariance_names(axes: Sequence[str]) -> list[list[str]]:
    """The column for each entry of a position's 3 × 3 covariance, or "" if an axis is lacking."""
    return [[f"cov_{min(a, b)}{max(a, b)}" * (a in axes and b in axes) for a in AXES] for b in AXES]


def _stacked(parts: Sequence[Any]) -> Floats:
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


@shared
def _centred(lat: Any, lon: Any, alt: Any) -> tuple[Triple, Axes]:
    """A place from the Earth's centre, in metres, and east, north and up there."""
    flat, steep = np.cos(np.radians(lat)), np.sin(np.radians(lat))
    c, s = np.cos(np.radians(lon)), np.sin(np.radians(lon))
    up, normal = (flat * c, flat * s, steep), RADIUS / np.sqrt(1 - _ECCENTRICITY * steep * steep)
    point = up[0] * (normal + alt), up[1] * (normal + alt), up[2] * (normal / _STRETCH + alt)
    return point, ((-s, c, 0.0 * c), (-steep * c, -steep * s, flat), up)


@shared
def _triple(frame: Floats, first: int) -> Triple:
    return frame[first], frame[first + 1], frame[first + 2]


@shared
def _stretched(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + _STRETCH * a[2] * b[2]


@shared
def anchor(frame: Floats, lat: float, lon: float, alt: float) -> None:
    """Write the constants of a frame whose origin is here."""
    surface, axes = _centred(lat, lon, 0.0)
    frame[0], frame[1], frame[2] = lat, lon, alt
    for k in range(3):
        frame[SURFACE + k], frame[EAST + k] = surface[k], axes[0][k]
        frame[NORTH + k], frame[UP + k] = axes[1][k], axes[2][k]
    frame[DEPTH] = 2 * _stretched(surface, axes[2]) / _stretched(axes[2], axes[2])


@shared
def place_of(frame: Floats, lat: Any, lon: Any, alt: Any, solid: bool) -> tuple[Triple, Axes]:
    """A position, and unit steps east, north and up there. In the plane, z is 0 and up stays up."""
    (x, y, z), axes = _centred(lat, lon, alt if solid else 0.0)
    back = transposed((_triple(frame, EAST), _triple(frame, NORTH), _triple(frame, UP)))
    x, y, z = to_world(back, x - frame[SURFACE], y - frame[SURFACE + 1], z - frame[SURFACE + 2])
    apart = (lat != frame[0]) | (lon != frame[1])  # the origin is at 0, whatever the rounding
    x, y = x * apart + 0.0, y * apart + 0.0
    east, north, up = composed(back, axes)
    metres, depth = frame[METRES], frame[DEPTH]
    if solid:
        return (x / metres, y / metres, (z - frame[2]) / metres), (east, north, up)
    below = depth + z
    x, y = x * depth / below, y * depth / below
    east = (depth * east[0] - x * east[2]) / below, (depth * east[1] - y * east[2]) / below, 0.0
    north = (
        (depth * north[0] - x * north[2]) / below,
        (depth * north[1] - y * north[2]) / below,
        0.0,
    )
    return (x / metres, y / metres, 0.0), (east, north, (0.0, 0.0, 1.0))


@shared
def degrees_of(frame: Floats, x: Any, y: Any, z: Any, solid: bool) -> Triple:
    """Latitude, longitude and altitude."""
    axes = _triple(frame, EAST), _triple(frame, NORTH), _triple(frame, UP)
    x, y, up, share = x * frame[METRES], y * frame[METRES], axes[2], 1.0
    # In the plane, the ray from the far side of the Earth meets the ellipsoid just once more.
    lift, (u, v, w) = frame[2] if solid else -frame[DEPTH], _triple(frame, SURFACE)
    base = u + lift * up[0], v + lift * up[1], w + lift * up[2]
    ray = to_world(axes, x, y, z * frame[METRES] if solid else frame[DEPTH])
    if not solid:
        share = -2 * _stretched(ray, base) / _stretched(ray, ray)
    return _geodetic(base[0] + share * ray[0], base[1] + share * ray[1], base[2] + share * ray[2])


@shared
def _geodetic(x: Any, y: Any, z: Any) -> Triple:
    out, bulge = np.hypot(x, y), RADIUS * _ECCENTRICITY
    rise, run = z, out * SQUASH**2  # along the normal
    for _ in range(2):  # enough for rounding alone to be left, out to the height of satellites
        length = np.hypot(SQUASH * rise, run)
        s, c = SQUASH * rise / length, run / length  # of the reduced latitude
        rise, run = z + bulge / SQUASH * s * s * s, np.abs(out - bulge * c * c * c)
    length = np.hypot(rise, run)
    s, c = rise / length, run / length
    alt = out * c + z * s - RADIUS * np.sqrt(1 - _ECCENTRICITY * s * s)
    return np.degrees(np.arctan2(rise, run)), np.degrees(np.arctan2(y, x)), alt


@shared
def inverse(axes: Axes) -> Axes:
    """By cofactors."""
    (a, b, c), (d, e, f), (g, h, i) = axes
    first = e * i - f * h, c * h - b * i, b * f - c * e
    scale = 1 / (a * first[0] + d * first[1] + g * first[2])
    return (
        (first[0] * scale, first[1] * scale, first[2] * scale),
        ((f * g - d * i) * scale, (a * i - c * g) * scale, (c * d - a * f) * scale),
        ((d * h - e * g) * scale, (b * g - a * h) * scale, (a * e - b * d) * scale),
    )


@shared
def sandwiched(turn: Axes, covariance: Axes) -> Axes:
    """J·C·Jᵀ."""
    return composed(composed(turn, covariance), transposed(turn))


@shared
def local_covariance(
    frame: Floats, lat: Any, lon: Any, alt: Any, solid: bool, covariance: Axes
) -> Axes:
    """A covariance in the frame, along east, north and up at a place."""
    return sandwiched(inverse(place_of(frame, lat, lon, alt, solid)[1]), covariance)


@shared
def true_velocity(
    frame: Floats, lat: Any, lon: Any, alt: Any, solid: bool, given: Any, polar: bool
) -> tuple[Any, Any]:
    """East and north at a place, of a velocity in the frame. One that is `polar` is a true speed
    and a heading in the frame."""
    back, (u, v, w) = inverse(place_of(frame, lat, lon, alt, solid)[1]), given
    if polar:
        east, north, _ = to_world(back, np.cos(v), np.sin(v), 0.0)
        return u * east / np.hypot(east, north), u * north / np.hypot(east, north)
    east, north, _ = to_world(back, u, v, w)
    return east, north
