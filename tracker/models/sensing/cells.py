"""The contract of a sensor that weighs a grid's cells, and predicts no reading."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Vector
from tracker.jit.bundles import Bundle
from tracker.maps.raster import Map
from tracker.readings.scan import Scan


class Cells(Protocol):
    """What such a sensor may know of the grid."""

    @property
    def open(self) -> NDArray[np.bool_]: ...

    @property
    def blank(self) -> Floats: ...

    @property
    def is_ring(self) -> bool: ...

    def places_on(self, chart: Map) -> tuple[Floats, Floats]: ...


class CellLikelihood(Bundle):
    """A subclass adds the sensor's constants."""

    logs: Vector
    """By cell, and −∞ or NaN at a closed one. The grid provides it."""
    weigh: Callable[[Scan], float]
    """Write the log-likelihoods of a scan that has rows. Returns that of a perfect fit, or NaN if
    the scan says nothing of where the target is."""


@runtime_checkable
class WeighsCells(Protocol):
    def on_cells(self, cells: Cells) -> CellLikelihood: ...


@runtime_checkable
class ReadsMap(Protocol):
    """A sensor whose map can give a grid its cells."""

    @property
    def chart(self) -> Map: ...
