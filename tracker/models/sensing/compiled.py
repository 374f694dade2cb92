"""A sensor model as routines see it."""

from collections.abc import Callable
from typing import Annotated

from tracker.arrays import Indices, Matrices, Matrix, Records, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.noise import COMPONENT, covariance_of
from tracker.readings.scan import Scan

Located = tuple[float, float, float, float, float]
"""x and y, and their covariance as xx, xy and yy."""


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


class CompiledSensor(Bundle):
    """A sensor tied to one state space. A subclass adds the model's constants."""

    predicts: bool
    locates: bool
    placeless: bool
    """Whether its readings do not depend on position."""
    curved: bool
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
    noise: Matrix
    """The sensor's `noise_table`."""
    first_variance: int
    """The row of a scan's values at which each detection's own covariance starts, or 0 for none."""
    height: int
    """The row of z if distances are along the slant, or else 0."""
    pose: Vector
    """From where `linearise` looks."""
    linearise: Callable[[Gaussians, Prediction], None]
    locate: Callable[[Scan, Gaussians, Births], None]
    """Write what each detection measures over what its column holds."""
    looks_by_row: bool
    """Whether each row has a pose of its own, such as a landmark's, which `look` gives."""
    look: Callable[[Scan, int], int]
    """Set `pose` for one row. Returns whether the row is usable."""
    region: Vector
    """The sensor's `region`."""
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
