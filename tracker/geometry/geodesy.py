"""Latitude and longitude on the WGS84 ellipsoid, as lengths from an origin, and back.

A place with a height has exact Cartesian coordinates (e, n, u): east, north and up at the origin.
One with none lies on the ellipsoid, and is projected stereographically,

    (x, y) = (e, n) · D / (D + u)

where u is counted from the surface, and D is the depth of the Earth below the origin. That keeps
shapes, has no seam at longitude 180 or at a pole, and stretches lengths by (d / D)² at the distance
d: 0.15% at 500 km. Latitude comes back by Bowring's iteration (1976).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.geometry.state_space import AXES

RADIUS = 6_378_137.0
"""Metres, at the equator."""
SQUASH = 1 - 1 / 298.257223563
"""The polar radius over that."""
LARGEST_DEGREES = {"lat": 90.0, "lon": 360.0}
_ECCENTRICITY = 1 - SQUASH**2
"""Its square."""
_STRETCH = np.array([1.0, 1.0, SQUASH**-2])
"""A point p is on the ellipsoid if Σ stretch·p² = radius²."""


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
        self._surface, self._axes = _centred(np.array(lat), np.array(lon), np.array(0.0))
        up = self._axes[:, 2]
        self._depth = 2 * (self._surface * _STRETCH) @ up / ((up * _STRETCH) @ up)

    @np.errstate(divide="ignore", invalid="ignore")  # the antipode has no place in the plane
    def place(self, lat: Any, lon: Any, alt: Any = None) -> Placed:
        """From arrays of degrees: in the plane, or with `alt` in space."""
        lat, lon = np.asarray(lat, float), np.asarray(lon, float)
        point, axes = _centred(lat, lon, np.zeros_like(lat) if alt is None else np.asarray(alt))
        point, axes = (point - self._surface) @ self._axes, self._axes.T @ axes
        if alt is not None:
            return Placed((point - (0.0, 0.0, self.origin[2])) / self.metres, axes)
        below = self._depth + point[..., 2:]
        flat = point[..., :2] * self._depth / below
        slopes = self._depth * axes[..., :2, :2] - flat[..., None] * axes[..., 2:, :2]
        return Placed(flat / self.metres, slopes / below[..., None])

    def degrees(self, position: Floats) -> tuple[Floats, ...]:
        """Latitude and longitude of positions, (places, axes), and with three axes altitude too."""
        position, up = position * self.metres, self._axes[:, 2]
        if position.shape[-1] == 3:
            return _geodetic(self._surface + self.origin[2] * up + position @ self._axes.T)
        # The ray from the far side of the Earth meets the ellipsoid just once more.
        far, ray = self._surface - self._depth * up, position @ self._axes.T[:2] + self._depth * up
        share = -2 * (ray * _STRETCH) @ far / (ray * ray @ _STRETCH)
        return _geodetic(far + share[..., None] * ray)[:2]

    def on_earth(self, estimate: Mapping[str, Any]) -> dict[str, Floats]:
        """`lat`, `lon` and any `alt` of an estimate's columns, with the covariance of position
        turned to east, north and up there. Nothing, if it has no position in this frame."""
        if "lat" in estimate or not {"x", "y"} <= estimate.keys():
            return {}
        axes = AXES[: 2 + ("z" in estimate)]
        found = self.degrees(np.array([estimate[axis] for axis in axes], float).T)
        columns = dict(zip(("lat", "lon", "alt"), found, strict=False))
        names = [[f"cov_{min(a, b)}{max(a, b)}" for a in axes] for b in axes]
        if all(name in estimate for row in names for name in row):
            back = np.linalg.inv(self.place(*np.nan_to_num(found)).axes)
            spread = (
                back @ np.array([[estimate[name] for name in row] for row in names]).T @ back.mT
            )
            columns |= {
                n: spread[:, a, b] for a, row in enumerate(names) for b, n in enumerate(row)
            }
        return columns


def _centred(lat: Floats, lon: Floats, alt: Floats) -> tuple[Floats, Floats]:
    """Places from the Earth's centre, in metres, and east, north and up at each as columns."""
    flat, steep = np.cos(np.radians(lat)), np.sin(np.radians(lat))
    c, s = np.cos(np.radians(lon)), np.sin(np.radians(lon))
    rows = [[-s, c, 0 * c], [-steep * c, -steep * s, flat], [flat * c, flat * s, steep]]
    axes, normal = np.array(rows).T, RADIUS / np.sqrt(1 - _ECCENTRICITY * steep * steep)
    return axes[..., 2] * (normal[..., None] / _STRETCH + alt[..., None]), axes


def _geodetic(point: Floats) -> tuple[Floats, Floats, Floats]:
    x, y, z = point.T
    out, bulge = np.hypot(x, y), RADIUS * _ECCENTRICITY
    lat = np.arctan2(z, out * SQUASH**2)
    for _ in range(2):  # enough for rounding alone to be left, out to the height of satellites
        reduced = np.arctan2(SQUASH * np.sin(lat), np.cos(lat))
        rise, run = z + bulge / SQUASH * np.sin(reduced) ** 3, out - bulge * np.cos(reduced) ** 3
        lat = np.arctan2(rise, np.abs(run))
    surface = RADIUS * np.sqrt(1 - _ECCENTRICITY * np.sin(lat) ** 2)
    return (
        np.degrees(lat),
        np.degrees(np.arctan2(y, x)),
        out * np.cos(lat) + z * np.sin(lat) - surface,
    )
