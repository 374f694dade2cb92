"""Motion and sensor models. They hold settings and mathematics, but no state.

A sensor is found by the name of its file. To add a motion, write its file and name it here.
"""

from functools import cache
from pkgutil import iter_modules
from typing import Annotated, Any, cast

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from tracker.models import sensors
from tracker.models.motion.base import Motion
from tracker.models.sensing.matcher import Matcher
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Sensor
from tracker.settings import Registry

_TYPES = [module.name for module in iter_modules(sensors.__path__)]


def _homes(prefix: str) -> dict[str, str]:
    """The file `range_bearing.py` holds the class `RangeBearing`."""
    return {t: f"{sensors.__name__}.{t}:{prefix}{t.title().replace('_', '')}" for t in _TYPES}


SENSORS = Registry("type", _homes(""), bases=(Observer, Matcher))
SPATIAL = Registry("type", _homes("Spatial"))
"""What a sensor becomes with a noise for `z` or `elevation`, if its file has such a class."""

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
        "rigid_body": "tracker.models.motion.rigid_body:RigidBody",
        "strapdown": "tracker.models.motion.strapdown:Strapdown",
        "beetle": "tracker.models.motion.beetle:Beetle",
    },
    bases=(Motion,),
)


def _sensor(table: Any, info: ValidationInfo) -> Any:
    match table:
        case {"type": str(kind), "noise": {"z": _} | {"elevation": _}} if SPATIAL.has(kind):
            return SPATIAL.parse(table, info)
    return SENSORS.parse(table, info)


AnySensor = Annotated[SerializeAsAny[Sensor], BeforeValidator(_sensor)]
AnyMotion = Annotated[SerializeAsAny[Motion], BeforeValidator(MOTIONS.parse)]


@cache
def profiles() -> dict[str, Profile]:
    """Of the sensors that can be found in a table: by type, in order of rank."""
    found = {kind: cast(type[Sensor], SENSORS.load(kind)).profile for kind in _TYPES}
    return {kind: p for kind, p in sorted(found.items(), key=lambda pair: pair[1].rank) if p.rank}
