"""Estimates, as they are published, gathered into a table."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Columns
from tracker.messages import Estimate
from tracker.offline.results import constant, join, standard_form

SCALAR_TYPES = {"t": float, "run": int, "seq": int, "sensor": str, "target": str}
BULKY = ("belief", "particles")
"""Parts of an estimate that are pictures rather than columns."""


def tabulate(estimates: Iterable[tuple[str, Estimate]]) -> Columns:
    """Estimates, each with its tracker's name, as one table in the same order."""
    rows = Rows()
    for tracker, estimate in estimates:
        rows.add(tracker, estimate)
    return join([rows.table()])


class Rows:
    """Keeps the values and not the estimates, whose many lists would busy the garbage collector."""

    def __init__(self) -> None:
        self.count = 0
        """Of rows. An estimate with no track counts as one."""
        self._alike: dict[tuple[Any, ...], _Alike] = {}

    def add(self, tracker: str, estimate: Estimate) -> None:
        key = (tracker, type(estimate.get("target")), *estimate)
        alike = self._alike.get(key) or self._alike.setdefault(key, _Alike(tracker, estimate))
        tracks = len(estimate["id"])
        any(
            map(list.extend, alike.columns, alike.columns_of(estimate))
        )  # a loop, at the speed of C
        alike.scalars += (self.count, tracks, *alike.scalars_of(estimate))
        self.count += tracks or 1

    def table(self) -> Columns:
        """The rows in the order in which they came. A column of one value may be read-only."""
        parts, places = zip(*(alike.table() for alike in self._alike.values()), strict=True)
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(places), kind="stable")
        return {name: cells[order] for name, cells in join(parts).items()}


class _Alike:
    """The values of one tracker's estimates that have the same keys."""

    def __init__(self, tracker: str, first: Estimate) -> None:
        self._tracker = tracker
        self._names = [k for k, v in first.items() if isinstance(v, list) and k not in BULKY]
        self._scalar_names = [k for k in SCALAR_TYPES if k in first and k not in self._names]
        # With a spare key, a getter of one name gives a tuple too.
        self.columns_of = itemgetter(*self._names, "id")
        self.scalars_of = itemgetter(*self._scalar_names, "t")
        self.columns: list[list[Any]] = [[] for _ in self._names]
        self.scalars: list[Any] = []
        """For each estimate in turn: its place, its number of tracks, and `scalars_of` it."""

    def table(self) -> tuple[Columns, NDArray[Any]]:
        """The rows, and the place of each one's estimate among all."""
        stride = len(self._scalar_names) + 3
        places, counts, *scalars = (self.scalars[k::stride] for k in range(stride - 1))
        repeats = np.array(counts)
        table = dict(zip(self._names, map(_array, self.columns), strict=True))
        for name, values in zip(self._scalar_names, scalars, strict=True):
            kind = SCALAR_TYPES[name]
            if kind is str and len(set(values)) == 1:
                table[name] = constant(str(values[0]), repeats.sum())
            else:
                table[name] = np.repeat(np.array(values, kind), repeats)
        return standard_form(table, tracker=self._tracker), np.repeat(places, repeats)


def _array(values: list[Any]) -> NDArray[Any]:
    """As `np.array`, but spared its search of every value for the type."""
    if values and type(values[0]) is float:
        return np.fromiter(values, float, len(values))
    if values and type(values[0]) is str:
        return np.fromiter(values, object, len(values))
    return np.array(values)
