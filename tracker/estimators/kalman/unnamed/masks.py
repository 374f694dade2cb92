"""Masks: regions in which a sensor is taken to be blind."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.estimators.kalman.belief import in_plane
from tracker.estimators.kalman.clutter_settings import Mask
from tracker.estimators.kalman.unnamed.tracks import Masks, Tracks
from tracker.geometry.polygons import encloses
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.models.sensing.observer import Observer
from tracker.readings.earth import Earth
from tracker.readings.scan import Scan

LOW, WIDTH = range(2)


def new_masks(
    masks: Mapping[str, Mask], sensors: Sequence[Observer], space: StateSpace, earth: Earth | None
) -> Masks:
    """For sensors in order of rank."""
    shapes = [_corners(name, m, space, earth) for name, m in masks.items() if not m.limits]
    found = Masks(starts=np.cumsum([0, *map(len, shapes)]))
    found.corners = np.vstack([np.zeros((0, 2)), *shapes])
    limited = {name: mask.limits for name, mask in masks.items() if mask.limits}
    columns = max(len(sensor.measured) for sensor in sensors)
    found.limits = np.zeros((len(sensors), len(limited), 2 * columns))
    found.limits[..., WIDTH::2] = -1.0
    usable = [{c for c in s.measured if not s.lacks(c, space.names)} for s in sensors]
    for k, (name, limits) in enumerate(limited.items()):
        ranks = [rank for rank, columns in enumerate(usable) if limits.keys() <= columns]
        if not ranks:
            text = f"no sensor measures {' and '.join(limits)} in a way that the motion can use"
            raise TrackerError(f"clutter.masks.{name}: {text}")
        for rank in ranks:
            found.limits[rank, k, WIDTH::2] = math.inf
            for column, (low, high) in limits.items():
                width, at = high - low, 2 * sensors[rank].measured.index(column)
                found.limits[rank, k, at : at + 2] = low, width if width > 0 else width % math.tau
    return found


def _corners(name: str, mask: Mask, space: StateSpace, earth: Earth | None) -> Floats:
    corners = np.array([*(given := mask.points or mask.degrees), given[0]])
    if space.axes[:2] != ("x", "y"):
        raise TrackerError(f"clutter.masks.{name}: these tracks have no x and y, so give limits")
    if not mask.degrees:
        return corners
    if not (earth and earth.frame):
        raise TrackerError(f"clutter.masks.{name}.degrees needs the config's `origin`")
    lat, lon = corners.T
    return earth.frame.place(lat, lon, 0 * lat if "z" in space.axes else None).position[:, :2]


@subroutine
def _is_limited(tracks: Tracks, scan: Scan, readings: Floats, j: int) -> bool:
    sensor, limits = tracks.sensors[scan.sensor], tracks.masks.limits[scan.sensor]
    for k in range(len(limits)):
        inside = True
        for component in sensor.usable:
            row = component["row"]
            width, beyond = limits[k, 2 * row + WIDTH], readings[row, j] - limits[k, 2 * row + LOW]
            beyond = beyond % math.tau if component["angle"] else beyond
            inside &= width == math.inf or (0 <= beyond <= width and not scan.absent >> row & 1)
        if inside:
            return True
    return False


@subroutine
def _is_enclosed(tracks: Tracks, scan: Scan, x: float, y: float) -> bool:
    masks, inside = tracks.masks, False
    for k in range(len(masks.starts) - 1 if tracks.sensors[scan.sensor].locates else 0):
        inside |= encloses(masks.corners, masks.starts[k], masks.starts[k + 1], x, y)
    return inside


@routine
def hides_detection(tracks: Tracks, scan: Scan, j: int, x: float, y: float) -> bool:
    """Detection j is at this place, if its sensor locates it."""
    return _is_enclosed(tracks, scan, x, y) or _is_limited(tracks, scan, scan.values, j)


@routine
def hides_track(tracks: Tracks, scan: Scan, i: int) -> bool:
    (x, y), expected = in_plane(tracks.belief, i), tracks.belief.innovation.expected
    return _is_enclosed(tracks, scan, x, y) or _is_limited(tracks, scan, expected, i)
