"""From a tracker's settings to its estimators."""

from tracker.errors import TrackerError
from tracker.estimators.base import Context, Estimator, Factory
from tracker.estimators.kalman.many import ManyTargets
from tracker.estimators.kalman.one import OneTarget
from tracker.estimators.kalman.settings import Kalman
from tracker.models.motion.base import Switching
from tracker.models.sensors.binding import Binding
from tracker.models.sensors.observer import Observer
from tracker.models.sensors.odometry import Odometry


class KalmanSettings(Kalman):
    """The extended Kalman filter. A message that names its `target` needs no association."""

    def prepare(self, context: Context) -> Factory:
        method = self.association.method
        bindings = {}
        for name, sensor in context.sensors.items():
            if isinstance(sensor, Observer):
                bindings[name] = Binding(name, sensor, self.names)
            elif not isinstance(sensor, Odometry):
                raise TrackerError(
                    f"a Kalman filter cannot use the {sensor.type} sensor {name!r}; "
                    "list the tracker's own `sensors`"
                )
        if any(isinstance(motion, Switching) for motion in self.motions):
            raise TrackerError("a motion with a discrete `mode` needs estimator = 'particle'")
        observers = [binding.sensor for binding in bindings.values()]
        own = len(bindings) < len(context.sensors) or any(s.label for s in observers)
        if any(s.label for s in observers) and not (
            self.start or any(s.locates for s in observers)
        ):
            raise TrackerError(
                "landmarks need `start`, the robot's first x, y and heading; "
                "if that is unknown, use estimator = 'particle'"
            )
        # Odometry, landmarks and bare bearings can only be of one target.
        single = method == "none" or own or not any(sensor.locates for sensor in observers)
        if single and method != "none" and "method" in self.association.model_fields_set:
            raise TrackerError(
                f"association {method!r} needs a sensor that gives positions, and no odometry or "
                "landmarks; use 'none'"
            )

        def make(target: str | None) -> Estimator:
            if single or target is not None:
                return OneTarget(self, context, bindings)
            return ManyTargets(self, context, bindings)

        return make
