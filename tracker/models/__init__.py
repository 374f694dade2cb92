"""Motion and sensor models. They hold settings and mathematics, but no state.

To add one, write its file and name it here.
"""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from tracker.models.motion.base import Motion
from tracker.models.sensing.matcher import Matcher
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Sensor
from tracker.settings import Registry

SENSORS = Registry(
    "type",
    {
        "range_bearing": "tracker.models.sensors.range_bearing:RangeBearing",
        "position": "tracker.models.sensors.position:Position",
        "box": "tracker.models.sensors.box:Box",
        "bearing": "tracker.models.sensors.bearing:Bearing",
        "geodetic": "tracker.models.sensors.geodetic:Geodetic",
        "odometry": "tracker.models.sensors.odometry:Odometry",
        "velocity": "tracker.models.sensors.velocity:Velocity",
        "landmarks": "tracker.models.sensors.landmarks:Landmarks",
        "laser": "tracker.models.sensors.laser:Laser",
        "ranges": "tracker.models.sensors.ranges:Ranges",
        "arrival_times": "tracker.models.sensors.arrival_times:ArrivalTimes",
        "cell": "tracker.models.sensors.cell:Cell",
        "field": "tracker.models.sensors.field:Field",
        "classes": "tracker.models.sensors.classes:Classes",
        "signals": "tracker.models.sensors.signals:Signals",
    },
    bases=(Observer, Matcher),
)

SPATIAL = Registry(
    "type",
    {
        "range_bearing": "tracker.models.sensors.spatial:SpatialRangeBearing",
        "position": "tracker.models.sensors.spatial:SpatialPosition",
        "box": "tracker.models.sensors.box:SpatialBox",
        "bearing": "tracker.models.sensors.spatial:SpatialBearing",
        "geodetic": "tracker.models.sensors.geodetic:SpatialGeodetic",
    },
)
"""What a sensor becomes when it has a noise for `z` or `elevation`."""

MOTIONS = Registry(
    "model",
    {
        "random_walk": "tracker.models.motion.kinematic:RandomWalk",
        "constant_velocity": "tracker.models.motion.kinematic:ConstantVelocity",
        "constant_acceleration": "tracker.models.motion.kinematic:ConstantAcceleration",
        "coordinated_turn": "tracker.models.motion.turn:CoordinatedTurn",
        "correlated_random_walk": "tracker.models.motion.correlated:CorrelatedRandomWalk",
        "unicycle": "tracker.models.motion.unicycle:Unicycle",
        "vehicle": "tracker.models.motion.vehicle:Vehicle",
        "beetle": "tracker.models.motion.beetle:Beetle",
    },
    bases=(Motion,),
)


def _sensor(table: Any, info: ValidationInfo) -> Any:
    match table:
        case {"type": str(kind), "noise": {"z": _} | {"elevation": _}} if kind in SPATIAL.kinds:
            return SPATIAL.parse(table, info)
    return SENSORS.parse(table, info)


AnySensor = Annotated[SerializeAsAny[Sensor], BeforeValidator(_sensor)]
AnyMotion = Annotated[SerializeAsAny[Motion], BeforeValidator(MOTIONS.parse)]
