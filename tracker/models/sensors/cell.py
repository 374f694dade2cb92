"""A sensor that names the cell of a grid in which it finds itself."""

from tracker.models.sensing.sensor import Sensor
from tracker.settings import NonNegative, Positive


class Cell(Sensor):
    """The column `cell`: a cell's number, from 0. Only the ratio of `hit` to `miss` counts."""

    required = ("cell",)

    hit: Positive = 0.9
    """The likelihood of the cell that a reading names."""
    miss: NonNegative = 0.1
    """The likelihood of each other cell."""
