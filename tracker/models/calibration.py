"""Self-calibration: a sensor's errors as states, which a Kalman filter learns as it runs.

A reading is scale × the true value + bias. Each of the two, a delay, or an error of pose may be a
state b, which starts at its configured value b₀ with the standard deviation σ. It is constant or,
given a `memory` τ, a first-order Gauss-Markov process (Groves, Principles of GNSS, Inertial, and
Multisensor Integrated Navigation Systems, 2013, section 14.2.6). With φ = exp(−dt/τ),

    b ← b₀ + φ·(b − b₀);   Q = σ²·(1 − φ²)
"""

import math
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from tracker.errors import Refusal
from tracker.settings import Positive, Settings

BIAS, SCALE, DELAY, OFFSET = "bias", "scale", "delay", "offset"
POSE_PARTS = ("x", "y", "heading", "z", "pitch", "roll")
"""In the order of a scan's pose."""
EVERY_PLACE = -1
WILDEST_SCALE = 1000.0


class Error(Settings):
    """One error of a sensor. A bare number is its `spread`."""

    spread: Positive
    """Its standard deviation about the configured value."""
    memory: Positive | None = None
    """Seconds over which it wanders to a new value. Unset: it is constant."""


def _spread(value: Any) -> Any:
    return value if isinstance(value, dict | Error) else {"spread": value}


AnyError = Annotated[Error, BeforeValidator(_spread)]


class Learn(Settings):
    """The errors of a sensor that are states."""

    bias: dict[str, AnyError] = Field(default={})
    """By column: its `spread`, which is a standard deviation, or `{ spread, memory }` for one that
    wanders over so many seconds. It is published as `SENSOR_bias_COLUMN`."""
    scale: dict[str, AnyError] = Field(default={})
    """By column, as for `bias`. It is published as `SENSOR_scale_COLUMN`."""
    anchor_bias: AnyError | None = None
    """For `ranges`: a bias for each anchor, published as `SENSOR_bias_anchor_NAME`. Its
    spread is in proportion to any `anchor_noise`."""
    delay: AnyError | None = None
    """The seconds by which its stamps are late, beyond `clock_offset`, published as `SENSOR_delay`.
    It is for an `imu`, or for a sensor of where the target is if the motion has `vx` and `vy`."""
    pose_offset: dict[str, AnyError] = Field(default={})
    """By part of `pose_offset`, as for `bias`. It is published as `SENSOR_offset_PART`."""


class Calibration(NamedTuple):
    """One such state."""

    name: str
    sensor: str
    column: str
    kind: str
    """`BIAS` or `SCALE`; or else `DELAY` or `OFFSET`, which are of no column."""
    configured: float
    error: Error
    place: int = EVERY_PLACE
    """The index of the anchor whose readings it bears on."""

    @property
    def part(self) -> int:
        """Of an `OFFSET`: its index in `POSE_PARTS`."""
        return POSE_PARTS.index(self.name.rpartition("_")[2])

    @property
    def memory(self) -> float:
        return self.error.memory or math.inf

    def check(self, value: float) -> None:
        """Raise `Refusal` for a scale that no sensor could have. Readings are divided by it."""
        low, high = self.configured / WILDEST_SCALE, self.configured * WILDEST_SCALE
        if self.kind == SCALE and not low <= value <= high:
            text = (
                f"{self.name!r} is a scale, and should be from {low:g} to {high:g}, not {value:g}"
            )
            raise Refusal("out_of_range", text)
