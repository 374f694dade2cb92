"""What hindsight makes of a run in which rivals took over."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tracker.estimators.grid.step import BELIEVED, DOUBTED, NEW_RIVAL, TAKEN_OVER
from tracker.estimators.rival import Fate, Hindsight

Jump = Sequence[Sequence[float]]
"""The places from which and to which a takeover moved the belief."""


class RivalReview(NamedTuple):
    """How to run the filter again, by the numbers of steps."""

    dropped: frozenset[int] = frozenset()
    """Readings that misled it: they bore out a belief that did not last."""
    restarts: frozenset[int] = frozenset()
    """The first reading of each rival that took over, which is believed at once."""


def review(outcomes: Sequence[int], jumps: Mapping[int, Jump], patience: int) -> RivalReview:
    """The readings that built a belief do not count as bearing it out."""
    dropped: list[int] = []
    restarts: list[int] = []
    held: list[int] = []
    rival: list[int] = []
    borne_out, hindsight = 0, Hindsight(patience)
    for step, outcome in enumerate(outcomes):
        if outcome & BELIEVED:
            held.append(step)
            borne_out += 1
        if outcome & NEW_RIVAL:
            rival = []
        if outcome & DOUBTED:
            rival.append(step)
        if outcome & TAKEN_OVER:
            fate = hindsight.judge(borne_out, *jumps[step])
            if fate is not Fate.HELD and len(rival) >= max(patience, 2):
                dropped += held
            restarts += rival[:1]
            held, rival, borne_out = rival, [], 0
    return RivalReview(frozenset(dropped), frozenset(restarts))
