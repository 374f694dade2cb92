"""Targets that send the same name, as ships do with a copied MMSI, told apart by a speed gate."""

import math
from collections.abc import Mapping

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.errors import TrackerError
from tracker.geometry.geodesy import RADIUS
from tracker.tables import Table
from tracker.tables.times import usual_step

MOST = 20
"""Of one name. A further leap goes to the nearest of them."""


def told_apart(
    table: Table, t: Floats, speeds: Mapping[str, float], metre: float
) -> tuple[list[str], Ints]:
    """The targets' names and each row's index among them. `speeds` is `table.namesakes`."""
    names, target = table.categories_or_blank("target")
    points = positions(table, metre)
    for name in (name for name in speeds if name in names):
        rows = np.flatnonzero((target == names.index(name)) & np.isfinite(t + points.sum(axis=1)))
        rows = rows[np.argsort(t[rows], kind="stable")]
        member = namesake_of(t[rows], points[rows], speeds[name])
        target[rows[member > 0]] = len(names) - 1 + member[member > 0]
        names += [f"{name} ({k + 2})" for k in range(member.max(initial=0))]
    return names, target


def positions(table: Table, metre: float) -> Floats:
    """Of each row, (rows, axes), in any frame that keeps short distances."""
    columns, read = {*table.columns}, table.numbers
    if {"x", "y"} <= columns:
        return np.column_stack([read("x"), read("y")])
    if {"lat", "lon"} <= columns:
        lat, lon = np.radians([read("lat"), read("lon")])
        axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return RADIUS * metre * np.column_stack(axes)
    if {"range", "bearing"} <= columns:
        return (read("range") * np.array([np.cos(read("bearing")), np.sin(read("bearing"))])).T
    needs = "x and y, lat and lon, or range and bearing"
    raise TrackerError(f"{table.name}: table.namesakes needs the columns {needs}")


def namesake_of(t: Floats, points: Floats, speed: float) -> Ints:
    """Which target each of one name's rows is of, counting from 0. They are in time order."""
    pace, member = usual_step(t), np.zeros(len(t), int)
    last: list[tuple[float, list[float]]] = []
    for row, (now, point) in enumerate(zip(t.tolist(), points.tolist(), strict=True)):
        apart = [math.dist(point, place) for _, place in last]
        reached = [k for k, (then, _) in enumerate(last) if apart[k] <= speed * (now - then + pace)]
        if reached or len(last) == MOST:
            member[row] = nearest = min(reached or range(MOST), key=apart.__getitem__)
            last[nearest] = now, point
        else:
            member[row] = len(last)
            last.append((now, point))
    return member
