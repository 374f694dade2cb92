"""Motion and sensor models. They hold settings and mathematics, but no state.

To add one, write its file and name it here.
"""

from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny

from tracker.models.motion import Motion
from tracker.models.observer import Observer
from tracker.models.sensor import Sensor
from tracker.settings import Registry

SENSORS = Registry(
    "type",
    {
        "range_bearing": "tracker.models.range_bearing:RangeBearing",
        "position": "tracker.models.position:Position",
        "bearing": "tracker.models.bearing:Bearing",
        "odometry": "tracker.models.odometry:Odometry",
        "landmarks": "tracker.models.landmarks:Landmarks",
        "cell": "tracker.models.cell:Cell",
        "field": "tracker.models.field:Field",
        "classes": "tracker.models.classes:Classes",
        "signals": "tracker.models.signals:Signals",
    },
    base=Observer,
)

MOTIONS = Registry(
    "model",
    {
        "random_walk": "tracker.models.kinematic:RandomWalk",
        "constant_velocity": "tracker.models.kinematic:ConstantVelocity",
        "constant_acceleration": "tracker.models.kinematic:ConstantAcceleration",
        "coordinated_turn": "tracker.models.turn:CoordinatedTurn",
        "unicycle": "tracker.models.unicycle:Unicycle",
        "beetle": "tracker.models.beetle:Beetle",
    },
    base=Motion,
)

AnySensor = Annotated[SerializeAsAny[Sensor], BeforeValidator(SENSORS.parse)]
AnyMotion = Annotated[SerializeAsAny[Motion], BeforeValidator(MOTIONS.parse)]
