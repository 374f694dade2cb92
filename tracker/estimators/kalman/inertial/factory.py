"""From a tracker's settings to the belief of its bodies."""

from collections.abc import Mapping

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import Context
from tracker.estimators.kalman import sent_noise
from tracker.estimators.kalman.belief import MEAN, STATED, VARIANCE, Shape
from tracker.estimators.kalman.curvature import curve
from tracker.estimators.kalman.inertial import constraints
from tracker.estimators.kalman.inertial.bodies import UNKNOWN, Bodies
from tracker.estimators.kalman.inertial.headings import Aligning
from tracker.estimators.kalman.inertial.readings import InertialBodies, hear
from tracker.estimators.kalman.settings import Kalman
from tracker.geometry.body import HEADING, PITCH, ROLL, VELOCITY
from tracker.models.motion.rigid_body import RigidBody
from tracker.models.motion.strapdown import Strapdown
from tracker.models.sensing.binding import Binding

ANY_HEIGHT = 1e4
GIVEN_VELOCITY = 1.0
"""Standard deviations: of a start that a barometer will place, and of a velocity in `start`."""


def new_bodies(settings: Kalman, context: Context, bindings: Mapping[str, Binding]) -> Bodies:
    """With one Gaussian for each, and room for one."""
    motion, space, errors = settings.body, settings.state_space, settings.errors
    assert motion
    observers = [binding.sensor for binding in bindings.values()]
    columns = {column for sensor in observers for column in sensor.measured}
    measured = max([3, *(len(sensor.measured) for sensor in observers)])
    shape = Shape(
        len(space), measured, max([constraints.READS, *(b.reads for b in bindings.values())])
    )
    given = space, shape, _prior(settings, motion, bindings), motion.derived
    driven = motion.driven(context.sensors, errors)
    belief: Bodies
    if not isinstance(motion, Strapdown):
        belief = Bodies(*given)
    elif motion.side_slip or motion.standstill:
        belief = vehicles = constraints.Vehicles(*given)
        vehicles.constrain_by(motion, "speed" in columns)
    else:
        belief = InertialBodies(*given)
    if isinstance(belief, InertialBodies):
        tilt = (motion.usual_initial | motion.initial)["tilt"]
        belief.assign(strapdown=driven, tilt=min(tilt, 0.5) ** 2, hears=True, hear=hear)
    belief.move_by(driven, errors)
    belief.errors = space.rows(error.name for error in errors)
    if any(sensor.first_variance for sensor in observers):
        sent_noise.equip(belief)
    belief.reserve(1)
    if context.earth:
        curve(belief, context.earth, bindings)
    return belief


def new_aligning(settings: Kalman, context: Context, bindings: Mapping[str, Binding]) -> Aligning:
    belief = Aligning(new_bodies(settings, context, bindings))
    if any(binding.sensor.first_variance for binding in bindings.values()):
        sent_noise.equip(belief)
    belief.reserve(1)
    if context.earth:
        curve(belief, context.earth, bindings)
    return belief


def _prior(settings: Kalman, motion: RigidBody, bindings: Mapping[str, Binding]) -> Floats:
    names, start = settings.state_space.names, settings.start
    initial = motion.usual_initial | ({"velocity": GIVEN_VELOCITY} if "vx" in start else {})
    initial |= motion.initial
    keys = [motion.key(name, initial) for name in names]
    prior = np.zeros((3, len(names)))
    prior[MEAN] = [start.get(name, 0.0) for name in names]
    prior[VARIANCE] = [initial.get(key, 1.0) ** 2 for key in keys]
    prior[STATED] = [row >= VELOCITY or key in initial for row, key in enumerate(keys)]
    for error in settings.errors:
        prior[:, names.index(error.name)] = error.configured, error.error.spread**2, 0.0
    columns = {column for binding in bindings.values() for column in binding.sensor.measured}
    if columns & {"z", "alt"} and "z" not in start and not prior[STATED, 2]:
        prior[VARIANCE, 2] = ANY_HEIGHT**2
    # With nothing to tell it, the heading at the start is what defines the frame.
    told = columns & {"heading", "vx", "vy"} or not all(b.placeless for b in bindings.values())
    if told and "heading" not in start:
        prior[VARIANCE, HEADING] = UNKNOWN
    if not {"roll", "pitch"} <= start.keys() and (
        isinstance(motion, Strapdown) or "roll" in columns
    ):
        prior[VARIANCE, [ROLL, PITCH]] = UNKNOWN
    return prior
