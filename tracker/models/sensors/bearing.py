"""Direction finders: a bearing, and no range.

bearing = atan2(y − y₀, x − x₀) − heading₀,  for a sensor at (x₀, y₀, heading₀)
"""

from typing import ClassVar, Self

from pydantic import model_validator

from tracker.arrays import Floats, Reals
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import NEAREST, CompiledSensor
from tracker.models.sensing.equation import equation
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.spatial import in_space
from tracker.numerics.functions import atan2, wrap


class Bearing(BuiltInObserver):
    """The column `bearing`, and optionally `elevation`."""

    required: ClassVar[tuple[str, ...]] = ("bearing",)
    angles = ("bearing",)
    profile = Profile(
        rank=80,
        needs=("bearing",),
        takes=("elevation", "score"),
        headings={
            "bearing": "bearing angle azimuth az theta phi direction aoa doa",
            "elevation": "elevation elev el",
        },
        errors=({"bias": {"bearing": 0.03}},),
    )

    @model_validator(mode="after")
    def _refuse_growth(self) -> Self:
        if any(self.noise_growth.values()):
            raise ValueError("noise_growth needs a range, and a bearing has none: leave it out")
        return self

    def compiled(self) -> CompiledSensor:
        return in_space(self) if self.spatial else CompiledSensor(_bearing)


class SpatialBearing(Bearing):
    spatial = True
    required = ("bearing", "elevation")
    reads = ("x", "y", "z")


@equation
def _bearing(
    sensor: CompiledSensor, state: Reals, count: int, expected: Reals, jacobian: Floats | None
) -> None:
    real, pose = state.dtype.type, sensor.pose
    x0, y0, turn = real(pose[0]), real(pose[1]), real(wrap(pose[2]))
    x, y, bearings = state[sensor.mapping[0]], state[sensor.mapping[1]], expected[0]
    for i in range(count):
        dx, dy = x[i] - x0, y[i] - y0
        bearings[i] = wrap(atan2(dy, dx) - turn)
        if jacobian is not None:
            square = max(dx * dx + dy * dy, NEAREST * NEAREST)
            jacobian[0, 0, i], jacobian[0, 1, i] = -dy / square, dx / square
