"""Object detectors: a box's centre, as a `position` sensor reads it, with its sides and heading.

    length, width, height read = those states;   heading read = heading − heading₀,  modulo π

A detector often mistakes a box's front for its back, so a heading counts only up to a flip, as in
AB3DMOT (Weng, Wang, Held and Kitani, 2020). Boxes stand upright, whatever the sensor's tilt.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tracker.arrays import Floats, IndexRows, Ints, Reals
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import BOX
from tracker.jit import kernel, routine
from tracker.models.sensing.compiled import Births, CompiledSensor, Prediction
from tracker.models.sensors.position import Position
from tracker.models.sensors.spatial import SpatialPosition
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Place
from tracker.readings.scan import Scan

ROW, READ, TURNS = range(3)


class Box(Position):
    """Columns `x` and `y`, and optionally `z`, `length`, `width`, `height`, `heading`, `score` and
    `class`. The motion needs `box = true`."""

    optional: ClassVar = {name: (name,) for name in BOX}
    reads: ClassVar[tuple[str, ...]] = ("x", "y", *BOX)
    angles = folded = ("heading",)

    def observe(
        self, state: Reals, count: int, mapping: Ints, pose: Place, expected: Reals
    ) -> None:
        super().observe(state, count, mapping, pose, expected)
        _observe(state, count, mapping, pose[2], self._sides, expected, None)

    def linearise(
        self,
        state: Floats,
        count: int,
        mapping: Ints,
        pose: Place,
        expected: Floats,
        jacobian: Floats,
    ) -> None:
        super().linearise(state, count, mapping, pose, expected, jacobian)
        _observe(state, count, mapping, pose[2], self._sides, expected, jacobian.transpose(1, 2, 0))

    def compiled(self) -> CompiledSensor:
        centre = super().compiled()
        return _Compiled(linearise=_linearise, locate=_start, sides=self._sides, centre=centre)

    @cached_property
    def _sides(self) -> Ints:
        """For each measured column beyond the centre: its `ROW`, `READ` and whether it `TURNS`."""
        own = [
            (k, self.reads.index(c), c in self.angles)
            for k, c in enumerate(self.measured)
            if c in BOX
        ]
        return np.array(own, np.int64).reshape(-1, 3)


class SpatialBox(Box, SpatialPosition):
    required = ("x", "y", "z")
    reads = ("x", "y", "z", *BOX)


@kernel
def _observe(
    state: Reals,
    count: int,
    mapping: Ints,
    heading: float,
    sides: Ints,
    expected: Reals,
    jacobian: Floats | None,
) -> None:
    for k in range(len(sides)):
        row, read, turn = sides[k, ROW], sides[k, READ], wrap(heading) * sides[k, TURNS]
        for i in range(count if mapping[read] >= 0 else 0):
            expected[row, i] = state[mapping[read], i] - turn
            if jacobian is not None:
                jacobian[row, read, i] = 1.0


class _Compiled(CompiledSensor):
    sides: IndexRows
    centre: CompiledSensor
    """The position sensor, which shares what a binding sets."""

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in CompiledSensor._layout and "centre" in vars(self):
            setattr(self.centre, name, value)


@routine
def _linearise(sensor: _Compiled, states: Gaussians, out: Prediction) -> None:
    sensor.centre.linearise(states, out)
    mean, count, heading = states.mean, states.count, sensor.pose[2]
    _observe(mean, count, sensor.mapping, heading, sensor.sides, out.expected, out.jacobian)


@routine
def _start(sensor: _Compiled, scan: Scan, states: Gaussians, births: Births) -> None:
    """The sides have started as they were read. The heading has still to be turned."""
    sensor.centre.size = sensor.size
    sensor.centre.locate(scan, states, births)
    for c in range(sensor.size):
        row = sensor.direct[sensor.components[c]["row"]]
        for i in range(births.first, births.end if sensor.components[c]["angle"] else births.first):
            states.mean[row, i] = wrap(states.mean[row, i] + scan.pose[2])
