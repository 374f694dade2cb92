"""One row of a scan as a likelihood, by which particles and a grid's cells are weighed."""

import math
from typing import Annotated

import numpy as np

from tracker.arrays import Matrix, Reals, Records, Vector
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.compiled import Blocks, CompiledSensor, Points, noise_of, select
from tracker.models.sensing.noise import COMPONENT, add_log_likelihood
from tracker.numerics.functions import cos, sin
from tracker.readings.scan import Scan


class Observation(Bundle):
    """`take_row` fills it in. The reading is then `sensor.reading`, by measured column."""

    sensor: CompiledSensor
    components: Annotated[Records, COMPONENT, 1]
    """The first `sensor.size` count, each with this row's own noise."""
    distance: float
    mixed: bool
    """Whether the row's errors are correlated. With R = L·D·Lᵀ and ones on the diagonal of L, the
    reading and what is expected are then multiplied by L⁻¹, and the noises are √D."""
    lower: Matrix
    """L, by component."""
    arm: Vector
    heading: int
    """Its row, or −1 with no lever arm."""
    called_back: bool
    """Whether a user's model reads blocks. It is given them in float64 and in the world. What they
    expect then counts from the reading, since float32 may be too coarse for either alone."""
    given: Vector
    """If so: the reading…"""
    origin: Vector
    """…and, by state, what places a block in the world. The caller fills it in."""

    def __init__(self, binding: Binding, use: tuple[str, ...]) -> None:
        """`use` is `POINTS` or `BLOCKS`."""
        sensor, arm = binding.plain(use), binding.sensor.lever_arm
        super().__init__(sensor=sensor, components=sensor.usable.copy())
        self.lower = np.zeros((len(sensor.usable),) * 2)
        self.arm = np.array([arm.x, arm.y] if arm else [0.0, 0.0])
        self.heading = binding.space.names.index("heading") if arm else -1
        self.given, self.origin = np.zeros(len(sensor.reading)), np.zeros(len(binding.space))
        if "observe_block" in use and binding.sensor.compiled() is None:
            self.called_back, self._model = True, binding.sensor
            sensor.assign(observe_block=self._observe_block)

    def _observe_block(self, sensor: CompiledSensor, blocks: Blocks, b: int) -> None:
        state = blocks.state[b] + self.origin[:, None]
        expected = np.zeros((len(self.given), state.shape[1]))
        pose = tuple(sensor.pose[: len(self._model.place)].tolist())
        self._model.observe(state, state.shape[1], sensor.mapping, pose, expected)
        blocks.expected[b, : len(expected)] = expected - self.given[:, None]


@routine
def take_row(seen: Observation, scan: Scan, j: int, x: float, y: float) -> bool:
    """For states whose position counts from (x, y). Returns whether row j is usable."""
    sensor, squared, seen.mixed = seen.sensor, 0.0, False
    select(sensor, scan)
    if sensor.looks_by_row and not sensor.look(scan, j):
        return False
    for row in range(len(sensor.reading)):
        sensor.reading[row] = scan.values[row, j]
    for row in sensor.distance_rows:
        squared += scan.values[row, j] ** 2
    seen.distance = math.sqrt(squared)
    if seen.called_back:
        for row in range(len(sensor.reading)):
            seen.given[row], sensor.reading[row] = sensor.reading[row], 0.0
    elif (x or y) and not sensor.placeless:
        sensor.recentre(x, y)
    for c in range(sensor.size):
        seen.components[c] = sensor.components[c]
        component = seen.components[c]
        variance = component["noise"] ** 2
        if sensor.first_variance:
            variance, component["growth"] = noise_of(sensor, scan, j, c, c, seen.distance), 0.0
            for d in range(c):
                seen.mixed |= noise_of(sensor, scan, j, c, d, seen.distance) != 0
        component["noise"] = math.sqrt(variance + scan.variance[component["row"]])
    if seen.mixed:
        _factorise(seen, scan, j)
    return True


@subroutine
def _factorise(seen: Observation, scan: Scan, j: int) -> None:
    sensor, components, lower = seen.sensor, seen.components, seen.lower
    for c in range(sensor.size):
        rest = components[c]["noise"] ** 2 * (1 + 1e-12)  # however thin, it has a root
        for d in range(c):
            total = noise_of(sensor, scan, j, c, d, seen.distance)
            for e in range(d):
                total -= lower[c, e] * lower[d, e] * components[e]["noise"] ** 2
            lower[c, d] = total / components[d]["noise"] ** 2
            rest -= lower[c, d] * total
            sensor.reading[components[c]["row"]] -= (
                lower[c, d] * sensor.reading[components[d]["row"]]
            )
        components[c]["noise"] = math.sqrt(rest)


@subroutine
def weigh(seen: Observation, expected: Reals, log_weight: Reals) -> None:
    """Add the row's log-likelihood to each state's `log_weight`, given what each would read. If
    the row is `mixed`, so is `expected` afterwards."""
    sensor, components = seen.sensor, seen.components[: seen.sensor.size]
    for c in range(sensor.size if seen.mixed else 0):
        for d in range(c):
            row, other = expected[components[c]["row"]], expected[components[d]["row"]]
            factor = expected.dtype.type(seen.lower[c, d])
            for i in range(len(log_weight)):
                row[i] -= factor * other[i]
    add_log_likelihood(
        expected, sensor.reading, components, seen.distance, sensor.tails, log_weight
    )


@subroutine
def _shift(seen: Observation, state: Reals, before: Reals, count: int) -> None:
    """Put each position at the end of the lever arm, and keep it in `before`."""
    ahead, left = state.dtype.type(seen.arm[0]), state.dtype.type(seen.arm[1])
    for i in range(count):
        c, s = cos(state[seen.heading, i]), sin(state[seen.heading, i])
        before[0, i], before[1, i] = state[0, i], state[1, i]
        state[0, i] += ahead * c - left * s
        state[1, i] += ahead * s + left * c


@routine
def weigh_block(seen: Observation, blocks: Blocks, b: int) -> None:
    """Write one block's `expected`, and add to its `log_weight`. Threads may each take a block."""
    state, armed = blocks.state[b], blocks.state.shape[2] if seen.heading >= 0 else 0
    if armed:
        _shift(seen, state, blocks.shifted[b], armed)
    seen.sensor.observe_block(blocks, b)
    for i in range(armed):
        state[0, i], state[1, i] = blocks.shifted[b, 0, i], blocks.shifted[b, 1, i]
    weigh(seen, blocks.expected[b], blocks.log_weight[b])


@routine
def weigh_points(seen: Observation, points: Points) -> None:
    """Add to their `log_weight`, once `sensor.observe` has written what they expect."""
    weigh(seen, points.expected, points.log_weight[: points.count])
