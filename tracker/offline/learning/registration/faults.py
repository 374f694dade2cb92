"""The faults that a sensor may have: how each bears on its readings, its keys, and words for it."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.models.calibration import POSE_PARTS
from tracker.offline.learning.changes import Changes, rounded, value_at
from tracker.offline.learning.registration.sightings import Sightings

KEYS = (
    *(f"pose_offset.{part}" for part in POSE_PARTS),
    *("bias.range", "bias.elevation", "scale.range", "clock_offset"),
)
"""A sensor's errors are a vector in this order. That of a scale is its log."""
CLOCK = KEYS.index("clock_offset")
LENGTHS = np.array([key.endswith((".x", ".y", ".z", "bias.range")) for key in KEYS])
STRETCHES = LENGTHS | (np.array(KEYS) == "scale.range")
"""The errors that can change the size of the whole scene."""
KINDS = {
    "heading": ("pose_offset.heading",),
    "clock": ("clock_offset",),
    "place": ("pose_offset.x", "pose_offset.y"),
    "height": ("pose_offset.z",),
    "tilt": ("pose_offset.pitch", "pose_offset.roll"),
    "zero of elevation": ("bias.elevation",),
    "zero of range": ("bias.range",),
    "scale of range": ("scale.range",),
}
LARGE = 0.1
"""A large error: in radians, as a share of a scale, or over the usual distance to a target."""


class Fault(NamedTuple):
    sensor: str
    kind: str

    def __str__(self) -> str:
        return f"the {self.kind} of {self.sensor}"

    @property
    def keys(self) -> list[str]:
        return [f"sensors.{self.sensor}.{key}" for key in KINDS[self.kind]]

    @property
    def errors(self) -> list[int]:
        """Their indices in `KEYS`."""
        return [KEYS.index(key) for key in KINDS[self.kind]]

    def changes(self, config: Config, errors: Floats) -> Changes:
        """What undoes these errors of its sensor, whose readings `config` has corrected so far."""
        changes = {}
        for key, error in zip(self.keys, errors[self.errors].tolist(), strict=True):
            if ".scale." in key:
                changes[key] = rounded((value_at(config, key) or 1.0) * math.exp(error), 5)
            else:
                scale = value_at(config, key.replace(".bias.", ".scale.")) if ".bias." in key else 1
                changes[key] = rounded((value_at(config, key) or 0.0) + error * (scale or 1.0), 4)
        return changes

    def words(self, errors: Floats, doubt: float, unit: str) -> str:
        """`doubt` is the standard error."""
        first, *second = errors[self.errors].tolist()
        angle = self.kind in ("heading", "tilt", "zero of elevation")
        factor, unit = (math.degrees(1), "°") if angle else (1.0, f" {unit}")
        factor, unit = {"clock": (1.0, " s"), "scale of range": (100.0, "%")}.get(
            self.kind, (factor, unit)
        )
        size = f"{_figure(factor * math.hypot(first, *second), 3)} ± {_figure(factor * doubt, 1)}"
        size, name, less = size + unit, self.sensor, first < 0
        match self.kind:
            case "heading":
                return f"{name} is turned {size} {'anti' * (not less)}clockwise from its pose"
            case "clock":
                return f"the stamps of {name} are {size} {'early' if less else 'late'}"
            case "place" | "tilt":
                verb, parts = (
                    ("stands", "xy") if self.kind == "place" else ("tilts", POSE_PARTS[4:])
                )
                pairs = zip(parts, (first, *second), strict=True)
                each = " and ".join(f"{_figure(factor * x, 3)}{unit} in {p}" for p, x in pairs)
                return f"{name} {verb} {size} from its pose, by {each}"
            case "height":
                return f"{name} stands {size} {'below' if less else 'above'} its pose"
            case "zero of elevation":
                return f"the elevations of {name} are {size} too {'low' if less else 'high'}"
        return f"the ranges of {name} are {size} too {'short' if less else 'long'}"


def _figure(value: float, digits: int) -> str:
    return f"{rounded(value, digits):g}"


def possible_faults(sightings: Mapping[str, Sightings]) -> Iterator[Fault]:
    for name, seen in sightings.items():
        parts = {*seen.sensor.pose_parts, *seen.columns, "clock_offset"}
        for kind, keys in KINDS.items():
            table, _, part = keys[0].rpartition(".")
            if part in (seen.sensor.pose_parts if table == "pose_offset" else parts):
                yield Fault(name, kind)


def large_errors(seen: Sightings, period: float) -> Floats:
    """By each of `KEYS`."""
    sizes = LARGE * np.where(LENGTHS, seen.distance or 1.0, 1.0)
    sizes[CLOCK] = max(1.0, 3 * period)
    return sizes


def misfit(seen: Sightings, places: Floats, errors: Floats) -> Floats:
    """The readings, less what a sensor with these errors would read of targets at these places."""
    expected = seen.expected(places, seen.pose + errors[: len(POSE_PARTS), None])
    by_key = dict(zip(KEYS, errors.tolist(), strict=True))
    for row, column in zip(expected, seen.columns, strict=True):
        row *= math.exp(by_key.get(f"scale.{column}", 0.0))
        row += by_key.get(f"bias.{column}", 0.0)
    return seen.difference(seen.values, expected)
