"""Direction finders: a bearing, and no range."""

from typing import Self

from pydantic import model_validator

from tracker.arrays import Floats, Ints, Reals
from tracker.models.sensors.base import Place
from tracker.models.sensors.observer import Observer
from tracker.models.sensors.range_bearing import NEAREST
from tracker.numerics import kernel
from tracker.numerics.functions import atan2, wrap


class Bearing(Observer):
    """The column `bearing`."""

    required = ("bearing",)
    angles = ("bearing",)

    @model_validator(mode="after")
    def _refuse_growth(self) -> Self:
        if any(self.noise_growth.values()):
            raise ValueError("noise_growth needs a range, and a bearing has none: leave it out")
        return self

    def observe(self, state: Reals, count: int, where: Ints, pose: Place, expected: Reals) -> None:
        _observe(state, count, where, *pose, NEAREST, expected, None)

    def linearise(
        self, state: Floats, count: int, where: Ints, pose: Place, expected: Floats, slope: Floats
    ) -> None:
        _observe(state, count, where, *pose, NEAREST, expected, slope)


@kernel
def _observe(
    state: Reals,
    count: int,
    where: Ints,
    at_x: float,
    at_y: float,
    heading: float,
    nearest: float,
    expected: Reals,
    slope: Floats | None,
) -> None:
    real = state.dtype.type
    x0, y0, turn = real(at_x), real(at_y), real(wrap(heading))
    x, y, bearings = state[where[0]], state[where[1]], expected[0]
    for i in range(count):
        dx, dy = x[i] - x0, y[i] - y0
        bearings[i] = wrap(atan2(dy, dx) - turn)
        if slope is not None:
            square = max(dx * dx + dy * dy, nearest * nearest)
            slope[i, 0, 0], slope[i, 0, 1] = -dy / square, dx / square
