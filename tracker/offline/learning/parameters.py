"""The settings that a search may turn, found by walking the config.

Any number in a tracker's motion or life is one, so a new model needs nothing here.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Self

from tracker.config import Config
from tracker.config.unused import unused_keys
from tracker.models.sensing.observer import Observer, Score
from tracker.models.sensing.sensor import Role, Sensor
from tracker.models.sensors.odometry import Odometry
from tracker.offline.learning.changes import covers, rounded, value_at
from tracker.settings import Settings

PROCESS = ("motion", "modes", "dwell")
"""The keys of a tracker that describe how targets move."""
ARRIVALS = ("life.births", "life.lifetime", "life.occlusion", "life.coast")
"""The rest of `life` decides what is published, and only truth can judge that."""
SENSING = ("noise", "noise_growth", "sent_noise", "tails", "miss", "learn", "skid")
UNSEEN = ("anchor_noise", "clock_offset")
"""What truth measures or takes as given, and likelihood has to find."""
DETECTING = ("detection_probability", "clutter", "echoes")
KNOWN = (".motion.gravity", ".motion.latitude")
"""What is looked up, and not fitted."""
FEWEST_TAILS = 2.0
"""With fewer degrees of freedom, the filter would hardly follow a target that turns."""


class Scale(Enum):
    FACTOR = auto()
    ODDS = auto()
    WHOLE = auto()
    SHIFT = auto()


@dataclass(frozen=True)
class Parameter:
    """One setting, as a function of a coordinate that is 0 at its present value."""

    key: str
    start: float
    scale: Scale
    unit: float = 1.0
    """How far it moves for 1 in the coordinate: in its log, unless it shifts."""
    bounds: tuple[float, float] = (0.0, math.inf)
    """Of a factor's value."""

    @property
    def of_sensor(self) -> bool:
        return self.key.startswith("sensors.")

    @property
    def is_noise(self) -> bool:
        return any("noise" in part for part in self.key.split(".")[2:])

    def within(self, limits: Iterable[tuple[str, tuple[float, float]]]) -> Self:
        """Bounded by the limits whose key covers it. A value beyond them already may stay there."""
        found = [self.bounds, *(bounds for key, bounds in limits if covers(key, self.key))]
        low, high = max(low for low, _ in found), min(high for _, high in found)
        return replace(self, bounds=(min(low, self.start), max(high, self.start)))

    def value(self, coordinate: float) -> float:
        shift = self.unit * coordinate
        if self.scale is Scale.SHIFT:
            return rounded(self.start + shift)
        if self.scale is Scale.FACTOR:
            value = min(max(self.start * math.exp(shift), self.bounds[0]), self.bounds[1])
            return rounded(value, 3 if self.unit == 1 else 4)
        if self.scale is Scale.WHOLE:
            return round(self.start * math.exp(shift))
        odds = self.start / max(1 - self.start, 0.001) * math.exp(shift)
        return rounded(odds / (1 + odds)) if odds < 9 else round(1 - rounded(1 / (1 + odds), 2), 9)


def find_parameters(config: Config, tracker: str, *, many: bool, truth: bool) -> list[Parameter]:
    """The parameters of a tracker and its sensors that act. A noise that is unset or 0 stays so."""
    life = (("life",) if truth else ARRIVALS) if many else ()
    sensing = SENSING + (DETECTING + ("score",) * truth if many else ()) + UNSEEN * (not truth)
    keys = [f"trackers.{tracker}.{key}" for key in PROCESS + life]
    # A matcher's likelihood is no density, and so would only rise with its noise.
    fitted = [
        n
        for n, sensor in config.context(tracker).sensors.items()
        if truth or Role.MATCH not in sensor.roles
    ]
    keys += [f"sensors.{name}.{key}" for name in fitted for key in sensing]
    clouds = clouds_of(config, tracker) if many else {}
    keys += [f"trackers.{tracker}.extended" + ".correlation" * (not truth)] * bool(clouds)
    parameters = [parameter for key in keys for parameter in _under(config, key)]
    if clouds and not truth:
        parameters = _of_centroids(config.trackers[tracker], clouds, parameters)
    for name, sensor in config.context(tracker).sensors.items() if truth else ():
        parameters += _corrections(f"sensors.{name}", sensor)
    for name, sensor in () if truth else config.context(tracker).sensors.items():
        for key in (f"sensors.{name}.{setting}" for setting in sensor.profile.spans):
            parameters.append(Parameter(key, value_at(config, key), Scale.FACTOR, 0.03))
    parameters = [p for p in parameters if not p.key.endswith(KNOWN)]
    unused = unused_keys(config, keys=[parameter.key for parameter in parameters])
    return [parameter for parameter in parameters if parameter.key not in unused]


def clouds_of(config: Config, tracker: str) -> dict[str, float]:
    """By each sensor that gives the tracker many returns of a target: the usual number."""
    settings: Any = config.trackers[tracker]
    return settings.clouds(config.context(tracker).sensors) if hasattr(settings, "clouds") else {}


def _of_centroids(settings: Any, clouds: Iterable[str], found: list[Parameter]) -> list[Parameter]:
    """Likelihood is of the centroids of a cloud's groups of returns, so it cannot judge the
    settings that decide which groups there are. And a target must be free to move by its `spread`
    within `memory`, or its movement would pass for extent."""
    held = ["trackers.*.initial", "trackers.*.life.births"]
    held += [f"sensors.{name}.{key}" for name in clouds for key in ("*noise*", "clutter")]
    least = settings.extended.spread * math.sqrt(3 / settings.extended.memory**3)
    limits = [(f"trackers.*.noise.{key}", (least, math.inf)) for key in ("velocity", "vz")]
    return [p.within(limits) for p in found if not any(covers(key, p.key) for key in held)]


def _corrections(key: str, sensor: Sensor) -> Iterator[Parameter]:
    if isinstance(sensor, Odometry):
        for column in sensor.required:
            yield Parameter(
                f"{key}.scale.{column}", sensor.scale.get(column, 1.0), Scale.FACTOR, 0.03
            )
    if isinstance(sensor, Observer):
        for column in (c for c in sensor.measured if c in sensor.inputs):
            step = sensor.noise[column] / 3
            yield Parameter(f"{key}.bias.{column}", sensor.bias.get(column, 0.0), Scale.SHIFT, step)
            unit = min(step, 0.1) if column in sensor.angles else 0.01
            yield Parameter(
                f"{key}.scale.{column}", sensor.scale.get(column, 1.0), Scale.FACTOR, unit
            )


def _under(config: Config, key: str) -> Iterator[Parameter]:
    above, _, name = key.rpartition(".")
    value, parent = value_at(config, key), value_at(config, above)
    parts: Any = ()
    if isinstance(value, Settings):
        parts = type(value).model_fields
    elif isinstance(value, dict):
        parts = value
    elif isinstance(parent, Score) and name == "neutral":
        yield Parameter(key, value, Scale.SHIFT, parent.width)
    elif type(value) is int and value > 0 and above.endswith(".life"):
        yield Parameter(key, value, Scale.WHOLE)
    elif name == "tails" and value:
        yield Parameter(key, value, Scale.FACTOR, bounds=(min(value, FEWEST_TAILS), math.inf))
    elif type(value) is float and value > 0:
        yield Parameter(key, value, Scale.ODDS if _is_probability(parent, name) else Scale.FACTOR)
    for part in parts:
        yield from _under(config, f"{key}.{part}")


def _is_probability(parent: Any, name: str) -> bool:
    if not isinstance(parent, Settings):
        return False
    bounds = type(parent).model_fields[name].metadata
    return any(1 in (getattr(bound, "le", None), getattr(bound, "lt", None)) for bound in bounds)
