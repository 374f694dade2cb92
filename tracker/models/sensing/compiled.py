"""A sensor model as routines see it."""

from collections.abc import Callable
from typing import Annotated, Any

from tracker.arrays import (
    IndexRows,
    Indices,
    Matrices,
    Matrix,
    Records,
    SingleBlocks,
    Singles,
    Vector,
)
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.noise import COMPONENT, covariance_of
from tracker.readings.scan import Scan

NEAREST = 1e-6
"""Closer than this, a target has no direction from the sensor."""

Located = tuple[float, float, float, float, float]
"""x and y, and their covariance as xx, xy and yy."""

FIX, RIDING = 1, 2
"""Readings that are along east and north where the target is: its position, or its movement."""

KALMAN = ("linearise", "locate", "look")
POINTS = ("observe", "look", "recentre")
BLOCKS = ("observe_block", "look", "recentre")
"""The methods that each use of a sensor needs. No other is compiled."""


class Prediction(Bundle):
    """What a sensor would read from each column of states."""

    expected: Matrix
    """h(x), (measured, capacity)."""
    jacobian: Matrices
    """H, (measured, reads, capacity). The caller makes it zero."""
    noise: Matrices
    """R, of which the lower triangle counts. The caller fills it in."""
    left_out: Matrix
    """(measured, capacity): the mean square of what the tangent leaves out, if it is `curved`."""


class Births(Bundle):
    """The columns `first` to `end` are to start, each at its `detection` of a scan."""

    first: int
    end: int
    detection: Indices


class Points(Bundle):
    """States in float64, such as the centres of a grid's cells."""

    count: int
    state: Matrix
    """(states, capacity)"""
    expected: Matrix
    """(measured, capacity)"""
    log_weight: Vector


class Blocks(Bundle):
    """States in float32, such as particles, in blocks that threads can share."""

    state: SingleBlocks
    """(blocks, states, size)"""
    expected: SingleBlocks
    """(blocks, measured, size)"""
    log_weight: Singles
    """(blocks, size)"""
    shifted: SingleBlocks
    """(blocks, 2, size): scratch, for a sensor with a lever arm."""


class CompiledSensor(Bundle):
    """A sensor tied to one state space. A subclass adds the model's constants."""

    predicts: bool
    locates: bool
    placeless: bool
    """Whether its readings do not depend on position."""
    curved: bool
    earthly: int
    """`FIX`, `RIDING` or 0."""
    movement: Indices
    """The rows of the measured `speed`, `heading`, `vx` and `vy`, or −1."""
    mapping: Indices
    """The row of each state that it reads, or −1."""
    direct: Indices
    """By measured column: the row of the state of the same name, or −1."""
    copied: IndexRows
    """For each column that is `copied`: its row, its place in `mapping`, and 1 for an angle."""
    usable: Annotated[Records, COMPONENT, 1]
    """The columns that the state can explain."""
    components: Annotated[Records, COMPONENT, 1]
    """The first `size` are those of them that the scan in hand holds."""
    size: int
    tails: float
    noise: Matrix
    """The sensor's `noise_table`."""
    first_variance: int
    """The row of a scan's values at which each detection's own covariance starts, or 0 for none."""
    height: int
    """The row of z if distances are along the slant, or else 0."""
    distance_rows: Indices
    """The columns whose norm is a detection's distance."""
    region: Vector
    """The sensor's `region`."""
    pose: Vector
    """From where it looks: x, y, heading, z, pitch and roll, or what `look` makes of it."""
    pose_size: int
    reading: Vector
    """By measured column: the row in hand, for `recentre`."""
    nudged: Points
    """Scratch, for a Jacobian by central differences."""

    observe: Callable[[Points], None]
    observe_block: Callable[[Blocks, int], None]
    linearise: Callable[[Gaussians, Prediction], None]
    locate: Callable[[Scan, Gaussians, Births], None]
    """Write what each detection measures over what its column holds."""
    looks_by_row: bool
    """Whether each row has a pose of its own, such as a landmark's, which `look` gives."""
    look: Callable[[Scan, int], int]
    """Set `pose` for one row. Returns whether the row is usable."""
    recentre: Callable[[float, float], None]
    """Change `pose` and `reading` to suit states whose position counts from this x and y. That
    keeps float32 away from large coordinates."""

    def __init__(self, equation: dict[str, Any] | None = None, **fields: Any) -> None:
        """`equation` is a function under `@equation`. Its methods, and any among the `fields`, then
        wait for `equip`."""
        methods = {name: fields.pop(name) for name in {*KALMAN, *POINTS, *BLOCKS} & fields.keys()}
        self.methods = {"recentre": _move_pose} | (equation or {}) | methods
        super().__init__(locates="locate" in methods, looks_by_row="look" in methods, **fields)
        if not equation:
            self.assign(**methods)

    def equip(self, wanted: tuple[str, ...]) -> None:
        """Compile those of these methods that it has."""
        differences = self.methods.get("by_differences", False)
        for name in (*wanted, *["observe"] * (differences and "linearise" in wanted)):
            if name in self.methods and name not in vars(self):
                setattr(self, name, self.methods[name])


@routine
def _move_pose(sensor: CompiledSensor, x: float, y: float) -> None:
    sensor.pose[0] -= x
    sensor.pose[1] -= y


@routine
def select(sensor: CompiledSensor, scan: Scan) -> None:
    """Take a scan's pose, and the components that it holds."""
    size = 0
    for component in sensor.usable:
        if not scan.absent >> component["row"] & 1:
            sensor.components[size] = component
            size += 1
    sensor.size = size
    for k in range(len(scan.pose)):
        sensor.pose[k] = scan.pose[k]


@subroutine
def noise_of(sensor: CompiledSensor, scan: Scan, j: int, c: int, d: int, distance: float) -> float:
    """The covariance of the components c and d of detection j."""
    a, b = sensor.components[c]["row"], sensor.components[d]["row"]
    return covariance_of(sensor.noise, scan.values, sensor.first_variance, j, a, b, distance)


@subroutine
def located(
    x: float, y: float, c: float, s: float, along: float, across: float, both: float
) -> Located:
    """A place with these variances along and across the direction (c, s), and this covariance."""
    xx, yy, skew = along * c * c + across * s * s, along * s * s + across * c * c, 2 * both * c * s
    return x, y, xx - skew, (along - across) * c * s + both * (c * c - s * s), yy + skew


@subroutine
def start_at(states: Gaussians, i: int, place: Located) -> None:
    mean, covariance = states.mean, states.covariance
    mean[0, i], mean[1, i], covariance[0, 0, i], xy, covariance[1, 1, i] = place
    covariance[0, 1, i] = covariance[1, 0, i] = xy
