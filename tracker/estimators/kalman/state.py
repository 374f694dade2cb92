"""What the Kalman filters of named and of unnamed targets have in common."""

from collections.abc import Mapping, Sequence

import numpy as np

from tracker.arrays import Indices, Matrices
from tracker.estimators.base import Context, Numbering
from tracker.estimators.consistency import add_nis
from tracker.estimators.filter import KALMAN_EFFORT, Filter
from tracker.estimators.kalman import ekf, sent_noise
from tracker.estimators.kalman.belief import Belief, Shape
from tracker.estimators.kalman.curvature import curve
from tracker.estimators.kalman.imm import Mixture
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.report import Report
from tracker.jit import subroutine
from tracker.jit.buffers import Buffer
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.compiled import CompiledSensor
from tracker.models.sensing.noise import wrapped
from tracker.readings.earth import Earth
from tracker.readings.scan import Scan


def new_belief(settings: Kalman, bindings: Mapping[str, Binding], earth: Earth | None) -> Belief:
    """With room for one track."""
    space, sensors = settings.state_space, [binding.sensor for binding in bindings.values()]
    measured = max((len(sensor.measured) for sensor in sensors), default=1)
    shape = Shape(len(space), measured, max((b.reads for b in bindings.values()), default=1))
    initial = {key: value for motion in settings.motions for key, value in motion.initial.items()}
    keys = [settings.motions[0].key(name, initial) for name in space.names]
    means = [settings.start.get(name, 0.0) for name in space.names]
    variances = [initial.get(key, 1.0) ** 2 for key in keys]
    prior = np.array([means, variances, [key in initial for key in keys]], float)
    for error in settings.errors:
        prior[:, space.names.index(error.name)] = error.configured, error.error.spread**2, 0.0
    if settings.motion:
        belief = Belief(space, shape, prior)
        belief.motion = settings.motion.compiled()
        ekf.equip(belief)
    else:
        dwell = settings.dwell
        dwells = [dwell[mode] if isinstance(dwell, dict) else dwell for mode in settings.modes]
        belief = Mixture(space, shape, prior, settings.motions, np.array(dwells))
    belief.errors = space.rows(error.name for error in settings.errors)
    if any(sensor.first_variance for sensor in sensors):
        sent_noise.equip(belief)
    belief.reserve(1)
    if earth and "y" in space.names:
        curve(belief, earth, bindings)
    return belief


def _new_belief(settings: Kalman, context: Context, bindings: Mapping[str, Binding]) -> Belief:
    if not settings.body:
        return new_belief(settings, bindings, context.earth)
    from tracker.estimators.kalman.inertial.factory import new_aligning  # few trackers need it

    return new_aligning(settings, context, bindings)


class KalmanFilter(Filter):
    belief: Belief
    sensors: tuple[CompiledSensor, ...]
    """By rank. One that steers does not predict."""
    numbering: Numbering
    entries: Indices
    """The row of the belief's table for each of the report's first rows."""
    velocity: Indices
    """The row of each axis's velocity. It is empty unless all have one."""
    acceleration: Indices
    heard: bool
    """Whether it has had any measurement."""
    log_likelihood: float
    diverged: int
    """How many beliefs have been given up for that."""
    nis: Matrices
    """(sensors, measured, 2): the sum and the count."""

    def __init__(self, settings: Kalman, context: Context, bindings: Mapping[str, Binding]) -> None:
        names, belief = sorted(context.sensors), _new_belief(settings, context, bindings)
        sensors = [bindings[n].compiled() if n in bindings else CompiledSensor() for n in names]
        super().__init__(belief=belief, sensors=tuple(sensors), numbering=context.numbering)
        self.settings, self.context, self.bindings = settings, context, bindings
        self.assign(ready=True, effort=KALMAN_EFFORT, commutes=True, noted=Buffer())
        self.report = self.new_report(settings.columns)
        self.entries = belief.entries(settings.covariance)
        velocity, self.acceleration = belief.space.derivative(1), belief.space.derivative(2)
        self.velocity = velocity[: len(velocity) * (velocity.min() >= 0)]
        self.nis = np.zeros((len(names), belief.shape.measured, 2))

    def new_report(self, columns: Sequence[str], classes: Sequence[str] = ()) -> Report:
        whole = {"covariance": (len(self.belief.space),) * 2} if self.settings.covariance else {}
        return Report(columns, whole, classes)


@subroutine
def note_nis(kalman: KalmanFilter, scan: Scan, i: int, j: int) -> None:
    """Count detection j as a reading of track i."""
    belief, sensor, nis = kalman.belief, kalman.sensors[scan.sensor], kalman.nis[scan.sensor]
    for c in range(sensor.size):
        row = sensor.components[c]["row"]
        z = scan.values[row, j] - belief.innovation.expected[row, i]
        z = wrapped(sensor.components[c], z) / belief.innovation.spread[c, i]
        nis[row, 0], nis[row, 1] = add_nis(nis[row, 0], nis[row, 1], z * z)
