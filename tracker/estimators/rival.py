"""When a rival belief replaces a filter's, and which of those changes hindsight undoes.

Each filter builds its rivals in its own form, from readings that it doubts. All are judged here.
A rival has to be likelier by more than the cost of a jump, and to have lasted for longer than a
burst of bad readings does. A smoother then leaves out the beliefs that were only such a burst.
"""

from collections.abc import Sequence
from enum import Enum, auto
from math import dist

from tracker.jit import shared

JUMP = 10.0
"""Minus the log of the chance that a belief has gone wrong at any one reading."""
SURPRISE = 6.0
"""Standard deviations beyond which a reading starts a rival."""
SUSPECT = 3.0
"""The same, while the belief rests on a guess or on odometry."""


@shared
def prevails(lead: float, readings: int, patience: int, jump: float = JUMP) -> bool:
    """Whether a rival takes over. `lead` is the log of how much likelier it makes its readings."""
    return lead > jump and readings >= patience


class Fate(Enum):
    """Of a belief that a rival has replaced."""

    HELD = auto()
    """It was right in its time."""
    UNFOUNDED = auto()
    """Too few readings bore it out, as after a bad first fix."""
    EXCURSION = auto()
    """The path left for it by one jump and came back by another, as with the fixes of a mast."""


class Hindsight:
    """Is told of each takeover of a run in turn."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._left: Sequence[float] = ()
        """Where the last belief that held ended…"""
        self._support = 0
        """…and how many readings bore out the path up to there, since it last jumped."""
        self._entered: Sequence[float] = ()
        """Where the present belief took over."""
        self._rejoined = False

    def judge(self, support: int, left: Sequence[float], entered: Sequence[float]) -> Fate:
        """A belief that so many readings bore out was left at one place, for another."""
        fate = Fate.HELD if support >= self._patience else Fate.UNFOUNDED
        if 2 * support < self._support:
            shorter_jump = min(dist(self._left, self._entered), dist(left, entered))
            if 2 * dist(self._left, entered) < shorter_jump:
                fate = Fate.EXCURSION
        if fate is Fate.HELD:
            self._left, self._support = left, support + self._support * self._rejoined
        self._entered, self._rejoined = entered, fate is Fate.EXCURSION
        return fate
