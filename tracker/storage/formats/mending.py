"""Undoing what a logger did to a table's times, and to its missing readings."""

from collections.abc import Iterable, Mapping

import numpy as np

from tracker.arrays import Flags, Floats, Ints
from tracker.tables import Table


def sweep_times(t: Floats, sensor: Ints, within: float) -> Floats:
    """Each row at the first time of its sweep."""
    order, merged = np.lexsort((t, sensor)), t.copy()
    joins = (np.diff(t[order]) <= within) & (np.diff(sensor[order]) == 0)
    first = np.maximum.accumulate(np.arange(len(t)) * np.r_[True, ~joins])
    merged[order] = t[order][first]
    return merged


def spread_times(t: Floats, tick: float) -> Floats:
    """The rows that share a time, evenly over the tick that follows it and in the file's order."""
    order, spread = np.argsort(t, kind="stable"), t.copy()
    _, first, counts = np.unique(t[order], return_index=True, return_counts=True)
    spread[order] += tick * (np.arange(len(t)) - first.repeat(counts)) / counts.repeat(counts)
    return spread


def blank_rows(table: Table, blanks: Iterable[Mapping[str, float]]) -> Flags:
    """Those that have all the values of any of these, which stand for no reading."""
    rows = np.zeros(len(table), bool)
    for blank in blanks:
        rows |= np.all([table.numbers(column) == value for column, value in blank.items()], axis=0)
    return rows
