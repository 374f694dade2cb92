"""A sensor model as routines see it."""

from collections.abc import Callable
from typing import Annotated

from tracker.arrays import Indices, Matrices, Matrix, Records, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.models.sensors.noise import COMPONENT
from tracker.models.sensors.scan import Scan
from tracker.numerics import routine, subroutine
from tracker.numerics.bundles import Bundle

Located = tuple[float, float, float, float, float]
"""x and y, and their covariance as xx, xy and yy."""


class Prediction(Bundle):
    """What a sensor would read from each column of states."""

    expected: Matrix
    """h(x), (measured, capacity)."""
    jacobian: Matrices
    """H, (measured, reads, capacity). The caller makes it zero."""


class Births(Bundle):
    """The columns `first` to `end` are to start, each at its `detection` of a scan."""

    first: int
    end: int
    detection: Indices


class CompiledSensor(Bundle):
    """A sensor tied to one state space. A subclass adds the model's constants."""

    predicts: bool
    locates: bool
    mapping: Indices
    """The row of each state that it reads, or −1."""
    direct: Indices
    """By measured column: the row of the state of the same name, or −1."""
    usable: Annotated[Records, COMPONENT, 1]
    """The columns that the state can explain."""
    components: Annotated[Records, COMPONENT, 1]
    """The first `size` are those of them that the scan in hand holds."""
    size: int
    tails: float
    pose: Vector
    """From where `linearise` looks."""
    linearise: Callable[[Gaussians, Prediction], None]
    locate: Callable[[Scan, Gaussians, Births], None]
    """Write what each detection measures over what its column holds."""
    looks_by_row: bool
    """Whether each row has a pose of its own, such as a landmark's, which `look` gives."""
    look: Callable[[Scan, int], int]
    """Set `pose` for one row. Returns whether the row is usable."""
    in_python: bool
    """Whether these methods call Python."""


@routine
def select(sensor: CompiledSensor, scan: Scan) -> None:
    """Take a scan's pose, and the components that it holds."""
    size = 0
    for component in sensor.usable:
        if not scan.absent >> component["row"] & 1:
            sensor.components[size] = component
            size += 1
    sensor.size = size
    for k in range(len(sensor.pose)):
        sensor.pose[k] = scan.pose[k]


@subroutine
def located(x: float, y: float, c: float, s: float, along: float, across: float) -> Located:
    """A place with these variances along and across the direction (c, s)."""
    xx, yy = along * c * c + across * s * s, along * s * s + across * c * c
    return x, y, xx, (along - across) * c * s, yy


@subroutine
def start_at(states: Gaussians, i: int, place: Located) -> None:
    mean, covariance = states.mean, states.covariance
    mean[0, i], mean[1, i], covariance[0, 0, i], xy, covariance[1, 1, i] = place
    covariance[0, 1, i] = covariance[1, 0, i] = xy
