"""From a tracker's settings to its filters."""

from collections.abc import Mapping

from tracker.errors import TrackerError
from tracker.estimators.base import Context
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.kalman.targets import KalmanTargets
from tracker.models.sensing.binding import bind
from tracker.models.sensing.sensor import Role, Sensor


class KalmanSettings(Kalman):
    """The extended Kalman filter. A message that names its `target` needs no association."""

    def follows_many(self, sensors: Mapping[str, Sensor]) -> bool:
        """Odometry, velocities and landmarks can only be of one target. So are bare bearings,
        unless a method is named and there are two detectors to cross."""
        models = sensors.values()
        located = any(Role.INITIATE in sensor.roles for sensor in models)
        shared = all(Role.PREDICT in sensor.roles and not sensor.label for sensor in models)
        shared = shared and not any(sensor.rides for sensor in models)
        crossed = len(models) > 1 and all(sensor.columns[0] == "bearing" for sensor in models)
        crossed &= "method" in self.association.model_fields_set
        shared = shared and not self.body
        return self.association.method != "none" and (located or crossed) and shared

    def pool(self, context: Context) -> KalmanTargets:
        method, settings = self.association.method, self.calibrating(context.sensors)
        bindings = bind(context.sensors, settings.state_space.names, "a Kalman filter")
        if self.body:
            self.body.check(context.sensors)
        if any(motion.switches for motion in self.motions):
            raise TrackerError("a motion with a discrete `mode` needs estimator = 'particle'")
        observers = [binding.sensor for binding in bindings.values()]
        placed = any(sensor.locates or len(sensor.region) for sensor in observers)
        if any(sensor.label for sensor in observers) and not (self.start or placed):
            raise TrackerError(
                "landmarks need `start`, the robot's first x, y and heading; "
                "if that is unknown, use estimator = 'particle'"
            )
        if observers and all(b.placeless for b in bindings.values()) and not self.start:
            raise TrackerError("no sensor says where the target is: give start.x and start.y")
        many = self.follows_many(context.sensors)
        if not many and method != "none" and "method" in self.association.model_fields_set:
            raise TrackerError(
                f"association {method!r} needs a sensor that gives positions, or two that give "
                "bearings, and no odometry, velocities, landmarks or anchors; use 'none'"
            )
        if self.association.join and not many:
            raise TrackerError(
                "association.join needs a sensor that gives positions, no odometry, velocities, "
                "landmarks or anchors, and a method other than 'none'"
            )
        return KalmanTargets(settings, context, bindings, many)
