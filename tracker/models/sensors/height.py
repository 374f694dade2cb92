"""Barometers and depth gauges: a height, and nothing else.

The frame's z is that of a plane, from which the Earth falls away. So a target that is d from the
origin has the altitude alt₀ + √(d² + (R + z)²) − R.
"""

import math
from functools import cached_property
from typing import ClassVar, Self

from pydantic import model_validator

from tracker.arrays import Reals
from tracker.geometry.geodesy import METRES, RADIUS
from tracker.jit import routine
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import CompiledSensor
from tracker.models.sensing.equation import equation
from tracker.models.sensing.profile import Profile
from tracker.readings.earth import Earth
from tracker.readings.scan import Scan
from tracker.readings.stage import Stage
from tracker.settings import Limits


class Height(BuiltInObserver):
    """The column `z`, or else `alt`, whichever has a `noise`. Both count upwards, so a depth is
    negative. `alt` is in metres, and counts from where the `origin`'s does."""

    optional: ClassVar = {"z": (), "alt": ()}
    reads = ("x", "y", "z")
    profile = Profile(
        rank=140,
        needs=(),
        takes=("z", "alt"),
        least_noise={"z": 0.001, "alt": 0.001},
        errors=({"bias": {"z": 100.0, "alt": 100.0}},),
    )

    @model_validator(mode="after")
    def _check_column(self) -> Self:
        if len(self.noise) != 1:
            raise ValueError("needs either noise.z or noise.alt")
        if self.pose.model_fields_set:
            raise ValueError("takes no pose: give its place on the target as lever_arm")
        return self

    @cached_property
    def needed(self) -> tuple[str, ...]:
        return self.measured

    @cached_property
    def pose_keys(self) -> tuple[str, ...]:
        return ()

    @property
    def placeless(self) -> bool:
        return True

    def stages(self, limits: Limits, earth: Earth | None) -> list[Stage]:
        stages = super().stages(limits, earth)
        return stages + (
            [_Datum(earth=earth, apply=_lower)] if earth and "alt" in self.noise else []
        )

    def compiled(self) -> CompiledSensor:
        return _Compiled(_height, round="alt" in self.noise)


class _Datum(Stage):
    earth: Earth


@routine
def _lower(stage: _Datum, scan: Scan) -> int:
    frame = stage.earth.constants
    for j in range(scan.rows):
        scan.values[0, j] = (scan.values[0, j] - frame[2]) / frame[METRES]
    return 0


class _Compiled(CompiledSensor):
    round: bool


@equation
def _height(sensor: _Compiled, state: Reals, count: int, expected: Reals) -> None:
    x, y, z = state[sensor.mapping[0]], state[sensor.mapping[1]], state[sensor.mapping[2]]
    for i in range(count):
        squared, radius = float(x[i]) ** 2 + float(y[i]) ** 2, RADIUS + z[i]
        expected[0, i] = z[i] + sensor.round * squared / (radius + math.sqrt(radius**2 + squared))
