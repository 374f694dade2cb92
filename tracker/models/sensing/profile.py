"""What a kind of sensor tells `tracker init` about itself, so that `init` need not know it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

_SPEEDS = ("speed", "speed_left", "speed_up", "vx", "vy", "vz")
LENGTHS = ("x", "y", "z", "range", "range_rate", *_SPEEDS)
"""The columns, and settings, that scale with the unit of length."""


class Span(NamedTuple):
    """What physics allows a setting to be."""

    usual: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Profile:
    """Figures are in metres, seconds and radians."""

    rank: int
    """Rows that have the columns of several kinds are taken for that of the lowest rank."""
    needs: tuple[str, ...]
    """The columns of a table by which it is known."""
    takes: tuple[str, ...] = ()
    """Those that it can also use."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """By column: what files call it, in letters and digits alone, the likeliest first."""
    map: str = ""
    """Words for the map that it needs, if any."""
    estimator: str = "kalman"
    """The one that suits it."""
    least_noise: Mapping[str, float] = field(default_factory=dict)
    """By column: what the best of its kind attain."""
    spans: Mapping[str, tuple[Span, ...]] = field(default_factory=dict)
    """By a further setting that has to be learned: the stretches in which it may lie."""
    unknowns: int = 0
    """What a fix from anchors has to solve for, beside the position."""
    errors: tuple[Mapping[str, Mapping[str, float]], ...] = ()
    """Tables for `learn` that are worth trying, of which at most one is kept."""
    variants: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    """By the words for each: other settings that are worth trying."""
    shared_error: Mapping[str, float] = field(default_factory=dict)
    """By column: the usual size of an error that all its readings share, which none can show."""
    memory: float | None = None
    """Over which that error usually wanders."""


def in_unit(name: str, value: float, metre: float) -> float:
    """A profile's figure for a column or setting, where a metre is so many units of length."""
    return value * metre if name in LENGTHS else value
