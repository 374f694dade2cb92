"""Whether speeds are along the body or along the world's axes, judged by the path of the fixes.

Over short windows, the velocity is integrated as it stands, and again turned by the heading. The
right one of the two matches the steps of the path, but for a constant turn and scale.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tracker.offline.learning.survey.dead_reckoning import HEADINGS, Reckoning, Series
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.survey.sensors import MOVING, Found
from tracker.tables import Table
from tracker.tables.units import convert

BODY, WORLD = ("speed", "speed_left", "speed_up"), ("vx", "vy", "vz")
WINDOW = 4.0
"""Seconds."""
FITS, FAILS = 0.1, 0.3
"""Shares of the steps' variance that are left unexplained."""
FASTEST = 2.0
"""Radians a second, at which a vehicle seldom turns."""


def settle_axes(
    table: Table, sensors: Mapping[str, Found], reckoning: Reckoning
) -> Iterator[tuple[dict[str, str], Note]]:
    """Renames the speeds that are along other axes than their names say. Gives entries for
    `table.columns`, and the words for them."""
    for stated, other in ((WORLD, BODY), (BODY, WORLD)):
        found = [(n, s) for n, s in sensors.items() if s.type in MOVING and stated[0] in s.columns]
        if len(found) != 1 or stated[1] not in table.columns or not reckoning.path:
            continue
        [(name, sensor)], values = found, table.numbers(stated[0]) + 1j * table.numbers(stated[1])
        if not (velocity := reckoning.series(stated[0], MOVING, values)):
            continue
        turned = (Series(velocity.t, velocity.values * v) for v in _facings(reckoning, velocity))
        errors = {WORLD: _error(reckoning.path, velocity)}
        errors[BODY] = min(_error(reckoning.path, each) for each in turned)
        if not (errors[other] < FITS and errors[stated] > FAILS):
            continue
        names = {new: old for new, old in zip(other, stated, strict=True) if old in table.columns}
        along = "the body" if other == BODY else "the world's axes"
        text = f"{', '.join(names.values())} of {name} fit the path only along {along}"
        sensor.type = "velocity"
        if names.keys() & {*table.columns}:
            for column in stated:
                sensor.leave_out(column, f"it is along {along}")
            yield {}, Note(f"{text}, and are left out; rename them {', '.join(names)}", True)
        else:
            sensor.columns = [*(c for c in sensor.columns if c not in stated), *names]
            yield names, Note(f"{text}, and are taken as {', '.join(names)}")
        return


def _facings(reckoning: Reckoning, velocity: Series) -> Iterator[Any]:
    """Where the body may point, as complex numbers: along its path, or by a compass or a gyro in
    any unit."""
    assert reckoning.path
    (times, places), t = reckoning.path, velocity.t
    course = np.interp(t + WINDOW / 2, times, places) - np.interp(t - WINDOW / 2, times, places)
    yield np.exp(1j * np.angle(course))
    if heading := reckoning.series("heading", MOVING):
        for unit in HEADINGS if max(abs(heading.values)) > 2.2 * np.pi else ["radians"]:
            yield np.interp(t, heading.t, np.exp(1j * convert(heading.values, unit, None)))
    if gyro := reckoning.series("turn_rate", MOVING) or reckoning.series("gyro_z", ("imu",)):
        in_degrees = np.quantile(abs(gyro.values), 0.95) > FASTEST
        for unit in ("degrees", "clockwise") if in_degrees else ("radians", "clockwise_radians"):
            angles = np.cumsum(convert(gyro.values, unit, None) * np.gradient(gyro.t))
            yield np.exp(1j * np.interp(t, gyro.t, angles))


def _error(path: Series, velocity: Series) -> float:
    """NaN if there are too few steps to tell."""
    inside = np.flatnonzero((path.t >= velocity.t[0]) & (path.t <= velocity.t[-1]))
    fixes = inside[np.unique(path.t[inside] // WINDOW, return_index=True)[1]]
    if len(fixes) < 8:
        return np.nan
    gone = np.cumsum(velocity.values * np.gradient(velocity.t))
    spans = np.diff(path.t[fixes])  # dividing by them keeps a gap from ruling the rest
    reckoned = np.diff(np.interp(path.t[fixes], velocity.t, gone)) / spans
    steps = np.diff(path.values[fixes]) / spans
    power = np.vdot(reckoned, reckoned).real * np.vdot(steps, steps).real
    return float(1 - abs(np.vdot(reckoned, steps)) ** 2 / power) if power else np.nan
