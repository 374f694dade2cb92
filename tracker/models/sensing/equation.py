"""A sensor's equation z = h(x), which stands once and is compiled for each estimator."""

import inspect
from collections.abc import Callable
from typing import Any

from tracker.arrays import Floats, Reals
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.jit.routines import variant
from tracker.models.derivatives import nudge_of
from tracker.models.sensing.compiled import Blocks, CompiledSensor, Points, Prediction
from tracker.numerics.functions import wrap


def equation(function: Callable[..., None]) -> dict[str, Any]:
    """The methods of a `CompiledSensor`, from `function(sensor, state, count, expected)`.

    `state` is (states, capacity) and `expected` is (measured, capacity), both of float64 or both of
    float32. Given a fifth parameter, it also writes H into that, (measured, reads, capacity),
    unless it is None. Otherwise H is taken by central differences.
    """
    constants, *rest = inspect.signature(function).parameters.values()
    kind: Any = constants.annotation
    h, exact = subroutine(function), len(rest) == 4

    if exact:

        def observe(sensor: kind, points: Points) -> None:
            h(sensor, points.state, points.count, points.expected, None)
            _copy(sensor, points.state, points.count, points.expected, None)

        def observe_block(sensor: kind, blocks: Blocks, b: int) -> None:
            h(sensor, blocks.state[b], blocks.state.shape[2], blocks.expected[b], None)
            _copy(sensor, blocks.state[b], blocks.state.shape[2], blocks.expected[b], None)
    else:

        def observe(sensor: kind, points: Points) -> None:
            h(sensor, points.state, points.count, points.expected)
            _copy(sensor, points.state, points.count, points.expected, None)

        def observe_block(sensor: kind, blocks: Blocks, b: int) -> None:
            h(sensor, blocks.state[b], blocks.state.shape[2], blocks.expected[b])
            _copy(sensor, blocks.state[b], blocks.state.shape[2], blocks.expected[b], None)

    def linearise(sensor: kind, states: Gaussians, out: Prediction) -> None:
        h(sensor, states.mean, states.count, out.expected, out.jacobian)
        _copy(sensor, states.mean, states.count, out.expected, out.jacobian)

    methods = {f.__name__: variant(f, function) for f in (observe, observe_block)}
    tangent = variant(linearise, function) if exact else differentiate
    return methods | {"linearise": tangent, "by_differences": not exact}


@subroutine
def _copy(
    sensor: CompiledSensor, state: Reals, count: int, expected: Reals, jacobian: Floats | None
) -> None:
    """The columns that are a state itself. An angle is read from the sensor's heading."""
    for k in range(len(sensor.copied)):
        row, read = sensor.copied[k, 0], sensor.copied[k, 1]
        turn = state.dtype.type(wrap(sensor.pose[2]) if sensor.copied[k, 2] else 0.0)
        for i in range(count if sensor.mapping[read] >= 0 else 0):
            expected[row, i] = state[sensor.mapping[read], i] - turn
            if jacobian is not None:
                jacobian[row, read, i] = 1.0


@routine
def differentiate(sensor: CompiledSensor, states: Gaussians, out: Prediction) -> None:
    """Column 0 of `nudged` is the mean, and columns 2k + 1 and 2k + 2 lie about it along read k."""
    mapping, nudged, seen = sensor.mapping, sensor.nudged.state, sensor.nudged.expected
    for i in range(states.count):
        for k in range(len(mapping)):
            for copy in range(sensor.nudged.count if mapping[k] >= 0 else 0):
                mean = states.mean[mapping[k], i]
                side = 1.0 if copy == 2 * k + 1 else -1.0 if copy == 2 * k + 2 else 0.0
                nudged[mapping[k], copy] = mean + side * nudge_of(mean)
        sensor.observe(sensor.nudged)
        for component in sensor.usable:
            row = component["row"]
            out.expected[row, i] = seen[row, 0]
            for k in range(len(mapping)):
                change = seen[row, 2 * k + 1] - seen[row, 2 * k + 2]
                change = wrap(change) if component["angle"] else change
                if mapping[k] >= 0:
                    out.jacobian[row, k, i] = change / (2 * nudge_of(states.mean[mapping[k], i]))
