"""Filling the blanks in a table's pose columns."""

import numpy as np

from tracker.arrays import Floats, Ints


def fill_blanks(cells: Floats, t: Floats, sensor: Ints, period: float | None) -> Floats:
    """One column of a pose, with each blank taken from the rows of the same sensor around it.

    A sensor that has no value in the column keeps its blanks. An angle has a `period`.
    """
    blank = np.isnan(cells)
    if not blank.any():
        return cells
    cells, order = cells.copy(), np.argsort(t, kind="stable")
    order = order[np.isfinite(t[order]) & ~np.isinf(cells[order])]
    for index in np.unique(sensor[blank]):
        rows = order[sensor[order] == index]
        known, wanted = np.flatnonzero(~blank[rows]), np.flatnonzero(blank[rows])
        if len(known):
            times, values = t[rows[known]], cells[rows[known]]
            following = np.searchsorted(known, wanted)
            cells[rows[wanted]] = _along(times, values, t[rows[wanted]], following, period)
    return cells


def _along(
    times: Floats, values: Floats, at: Floats, following: Ints, period: float | None
) -> Floats:
    """The line through the known values on either side. `following` is the index of the later.

    Beyond either end it goes on for one more step, and then stands.
    """
    last = len(times) - 1
    after = np.clip(following, min(1, last), last)
    before = np.maximum(after - 1, 0)
    step = times[after] - times[before]
    share = np.divide(at - times[before], step, out=1.0 * (following > last), where=step > 0)
    change = values[after] - values[before]
    change = np.remainder(change + period / 2, period) - period / 2 if period else change
    # From the nearer value, so that a row at a known time gets that very pose and joins its sweep.
    share, later = np.clip(share, -1, 2), share > 0.5
    found = np.where(later, values[after], values[before]) + (share - later) * change
    return np.fmod(found, period) if period == 360 else found  # a longitude has bounds
