"""Direction finders: a bearing, and no range.

bearing = atan2(y − y₀, x − x₀) − heading₀,  for a sensor at (x₀, y₀, heading₀)
"""

from typing import ClassVar, Self

from pydantic import model_validator

from tracker.arrays import Floats, Ints, Reals
from tracker.geometry.gaussians import Gaussians
from tracker.jit import kernel, routine
from tracker.models.sensing.compiled import CompiledSensor, Prediction
from tracker.models.sensing.observer import Observer
from tracker.models.sensors.range_bearing import NEAREST
from tracker.numerics.functions import atan2, wrap
from tracker.readings.measurement import Place


class Bearing(Observer):
    """The column `bearing`, and optionally `elevation`."""

    required: ClassVar[tuple[str, ...]] = ("bearing",)
    angles = ("bearing",)

    @model_validator(mode="after")
    def _refuse_growth(self) -> Self:
        if any(self.noise_growth.values()):
            raise ValueError("noise_growth needs a range, and a bearing has none: leave it out")
        return self

    def observe(
        self, state: Reals, count: int, mapping: Ints, pose: Place, expected: Reals
    ) -> None:
        _observe(state, count, mapping, pose, expected, None)

    def linearise(
        self,
        state: Floats,
        count: int,
        mapping: Ints,
        pose: Place,
        expected: Floats,
        jacobian: Floats,
    ) -> None:
        _observe(state, count, mapping, pose, expected, jacobian.transpose(1, 2, 0))

    def compiled(self) -> CompiledSensor:
        return CompiledSensor(linearise=_linearise)


@kernel
def _observe(
    state: Reals,
    count: int,
    mapping: Ints,
    pose: Place,
    expected: Reals,
    jacobian: Floats | None,
) -> None:
    real = state.dtype.type
    x0, y0, turn = real(pose[0]), real(pose[1]), real(wrap(pose[2]))
    x, y, bearings = state[mapping[0]], state[mapping[1]], expected[0]
    for i in range(count):
        dx, dy = x[i] - x0, y[i] - y0
        bearings[i] = wrap(atan2(dy, dx) - turn)
        if jacobian is not None:
            square = max(dx * dx + dy * dy, NEAREST * NEAREST)
            jacobian[0, 0, i], jacobian[0, 1, i] = -dy / square, dx / square


@routine
def _linearise(sensor: CompiledSensor, states: Gaussians, out: Prediction) -> None:
    pose = sensor.pose[0], sensor.pose[1], sensor.pose[2]
    _observe(states.mean, states.count, sensor.mapping, pose, out.expected, out.jacobian)
