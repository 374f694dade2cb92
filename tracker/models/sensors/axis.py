"""A sensor of one number for each target, such as a range alone or the frequency of a tone.

x read = x − x₀,  for a sensor at x₀
"""

from collections.abc import Collection, Mapping
from typing import ClassVar

from tracker.arrays import Floats, Reals
from tracker.errors import TrackerError
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import Births, CompiledSensor
from tracker.models.sensing.equation import equation
from tracker.models.sensing.noise import covariance_of
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Sensor
from tracker.readings.scan import Scan


class Axis(BuiltInObserver):
    """The column `x`, and optionally `score`. The motion has `dimensions = 1`."""

    required: ClassVar[tuple[str, ...]] = ("x",)
    reads: ClassVar[tuple[str, ...]] = ("x",)
    locates = True
    profile = Profile(rank=999, needs=("x",), takes=("score", "class"))

    def for_states(self, states: Collection[str], sensors: Mapping[str, Sensor]) -> Observer:
        if "y" in states:
            raise TrackerError("a sensor of the type 'axis' needs a motion with dimensions = 1")
        return self

    def compiled(self) -> CompiledSensor:
        return CompiledSensor(_offset, locate=_start)


@equation
def _offset(
    sensor: CompiledSensor, state: Reals, count: int, expected: Reals, jacobian: Floats | None
) -> None:
    for i in range(count):
        expected[0, i] = state[sensor.mapping[0], i] - sensor.pose[0]
        if jacobian is not None:
            jacobian[0, 0, i] = 1.0


@routine
def _start(sensor: CompiledSensor, scan: Scan, states: Gaussians, births: Births) -> None:
    row = sensor.mapping[0]
    for i in range(births.first, births.end):
        j = births.detection[i]
        noise = covariance_of(sensor.noise, scan.values, sensor.first_variance, j, 0, 0, 0.0)
        states.mean[row, i] = scan.pose[0] + scan.values[0, j]
        states.covariance[row, row, i] = noise + scan.variance[0]
