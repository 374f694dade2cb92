"""What hindsight makes of a run in which rivals took over."""

from collections.abc import Sequence
from typing import NamedTuple

from tracker.estimators.grid.step import BELIEVED, DOUBTED, NEW_RIVAL, TAKEN_OVER


class RivalReview(NamedTuple):
    """How to run the filter again, by the numbers of steps."""

    dropped: frozenset[int] = frozenset()
    """Readings that misled it: they bore out a belief that did not last."""
    restarts: frozenset[int] = frozenset()
    """The first reading of each rival that took over, which is believed at once."""


def review(outcomes: Sequence[int], patience: int) -> RivalReview:
    """A belief has lasted once `patience` readings bore it out, beyond those that built it."""
    dropped: list[int] = []
    restarts: list[int] = []
    held: list[int] = []
    rival: list[int] = []
    borne_out = 0
    for step, outcome in enumerate(outcomes):
        if outcome & BELIEVED:
            held.append(step)
            borne_out += 1
        if outcome & NEW_RIVAL:
            rival = []
        if outcome & DOUBTED:
            rival.append(step)
        if outcome & TAKEN_OVER:
            if borne_out < patience <= len(rival) and len(rival) > 1:
                dropped += held
            restarts += rival[:1]
            held, rival, borne_out = rival, [], 0
    return RivalReview(frozenset(dropped), frozenset(restarts))
