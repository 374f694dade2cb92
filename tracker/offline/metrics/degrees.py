"""Truth in latitude and longitude: it and the estimates become metres in one frame."""

import numpy as np

from tracker.arrays import Columns
from tracker.geometry.geodesy import Frame
from tracker.geometry.state_space import AXES, StateSpace

DEGREES = ("lat", "lon", "alt")


def is_in_degrees(table: Columns) -> bool:
    """Whether x is itself the longitude, as on a grid of longitude and latitude."""
    if "lon" not in table or "x" not in table:
        return "lon" in table
    turns = (np.asarray(table["x"], float) - table["lon"]) / 360
    return not (abs(turns - np.rint(turns)) > 1e-7).any()


def needs_frame(estimates: Columns, truth: Columns) -> bool:
    return "x" not in truth and all(
        "lat" in table and "lon" in table for table in (estimates, truth)
    )


def in_one_frame(estimates: Columns, truth: Columns) -> tuple[Columns, Columns]:
    """With x east and y north of the middle of the truth, and any altitude as z."""
    lat, lon = (np.radians(np.asarray(truth[name], float)) for name in DEGREES[:2])
    x, y, z = np.nansum([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    frame = Frame(*np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).tolist())
    return _projected(estimates, frame), _projected(truth, frame)


def _projected(table: Columns, frame: Frame) -> Columns:
    position, slopes = frame.place(table["lat"], table["lon"])
    place = {"x": position[:, 0], "y": position[:, 1]}
    place |= {"z": table["alt"]} if "alt" in table else {}
    entries, n = StateSpace(tuple(place)).covariance_entries, len(place)
    if set(entries) <= set(table) and not is_in_degrees(table):  # it is along east, north and up
        covariance = np.zeros((len(position), n, n))
        for name, (i, j) in entries.items():
            covariance[:, i, j] = covariance[:, j, i] = table[name]
        turn = np.tile(np.eye(n), (len(position), 1, 1))
        turn[:, :2, :2] = slopes
        covariance = turn @ covariance @ turn.mT
        place |= {name: covariance[:, i, j] for name, (i, j) in entries.items()}
    stale = (*DEGREES, *StateSpace(AXES).columns)
    return {name: cells for name, cells in table.items() if name not in stale} | place
