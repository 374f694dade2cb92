"""What a state is: its names, its position and its angles. It alone makes an estimate's columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Ints

AXES = ("x", "y", "z")
DIRECTION = ("ux", "uy", "uz")
"""The axes of a track in angle alone, which are a unit vector. See `directions.py`."""
BOX = ("length", "width", "height", "heading")


@dataclass(frozen=True)
class StateSpace:
    """`names` are a state's rows in order, and `angles` are those of them that wrap."""

    names: tuple[str, ...]
    angles: tuple[str, ...] = ()

    @classmethod
    def union(cls, spaces: Sequence["StateSpace"]) -> "StateSpace":
        names = dict.fromkeys(name for space in spaces for name in space.names)
        angles = dict.fromkeys(name for space in spaces for name in space.angles)
        return cls(tuple(names), tuple(angles))

    def __len__(self) -> int:
        return len(self.names)

    def rows(self, names: Iterable[str]) -> Ints:
        """The row of each of these states, or −1 for one that this space lacks."""
        return np.array([self.names.index(n) if n in self.names else -1 for n in names], np.int64)

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """The states that make up the position."""
        return tuple(
            axis for axis in (AXES if "x" in self.names else DIRECTION) if axis in self.names
        )

    @cached_property
    def position(self) -> Ints:
        """By axis: its row."""
        return self.rows(self.axes)

    def derivative(self, order: int) -> Ints:
        """By axis: the row of its velocity (order 1) or acceleration (order 2), or −1."""
        return self.rows("va"[order - 1] + axis for axis in self.axes)

    @cached_property
    def wraps(self) -> NDArray[np.bool_]:
        """By row: whether it is an angle."""
        return np.array([name in self.angles for name in self.names])

    @cached_property
    def covariance_entries(self) -> dict[str, tuple[int, int]]:
        """The columns that give the position's covariance, and the row and column of each."""
        placed = list(zip(self.axes, self.position.tolist(), strict=True))
        return {
            f"cov_{a}{b}": (i, j) for k, (b, j) in enumerate(placed) for a, i in placed[: k + 1]
        }

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """An estimate's columns: the states, and then the position's covariance."""
        return (*self.names, *self.covariance_entries)

    def estimate(self, mean: Any, covariance: Any) -> dict[str, Any]:
        """Those columns, from `mean[row]` and `covariance[row][column]`.

        These may be numbers, or arrays with an element for each row of the estimate. The covariance
        need reach only as far as the position's rows.
        """
        spread = {name: covariance[i][j] for name, (i, j) in self.covariance_entries.items()}
        return dict(zip(self.names, mean, strict=True)) | spread
