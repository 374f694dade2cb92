"""A second hypothesis, built from the readings that the filter doubts, to replace it if likelier.

It assumes as little as it can. Its velocity comes from its first two readings, and each time that
it fails, the next attempt takes the states that nothing measures to be ten times as wide.
"""

import math
from collections.abc import Callable

import numpy as np

from tracker.arrays import Vector
from tracker.estimators.base import State
from tracker.estimators.particle.hypothesis import Hypothesis, update
from tracker.estimators.particle.initiation import Prior
from tracker.estimators.particle.summary import Moments, estimate
from tracker.estimators.rival import SURPRISE, SUSPECT, prevails
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.readings.scan import Scan

SCALES = (1.0, 10.0, 100.0, 1000.0)
"""The `Prior.scale` of each attempt, round and round."""
SEARCH_EVERY = 10
"""In messages, once searches of a map have long been in vain: each costs a hundred updates."""
_OF_RIVAL = ("attempts", "began", "explained", "calm", "log_odds", "row")


class Contest(Bundle):
    """The hypothesis that leads, how it stands, and any rival."""

    hypotheses: tuple[Hypothesis, ...]
    """Two, which are one and the same until there has been a rival."""
    leading: int
    patience: int
    doubt: int
    doubt_began: float
    """By how many the doubted messages outnumber the others, and since when."""
    believed: int
    leader_began: float
    """How many messages have borne the leader out, and when it began."""
    guessing: bool
    recoveries: int
    lost: Vector
    """Of the last recovery, or NaN: since when the leader had been doubted, when the rival took
    over, and when that rival began…"""
    support: int
    """…and how many messages had borne that leader out."""
    contested: bool
    """Whether there is a rival. The rest is of that."""
    attempts: int
    began: float
    explained: int
    """Messages that the leader doubted and this believed."""
    calm: int
    """Messages since the last of those."""
    log_odds: float
    """Against the leader, over the readings that both have predicted."""
    row: int
    """Of the last message: the row that it used last."""
    raise_rival: Callable[[Scan], None]

    def __init__(self, first: Hypothesis, patience: int) -> None:
        super().__init__(hypotheses=[first, first], patience=patience, lost=np.full(3, math.nan))
        self.assign(raise_rival=Contest._raise, leader_began=-math.inf)
        motion = first.work.motion
        self._moves = bool((motion.state_space.derivative(1) >= 0).any())
        self.guessing = self._moves and "velocity" not in motion.initial

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[self.leading]

    @property
    def rival(self) -> Hypothesis:
        if self.hypotheses[0] is self.hypotheses[1]:
            self.put("hypotheses", 1, Hypothesis(self.leader.sampler, self.leader.stream))
        return self.hypotheses[1 - self.leading]

    def snapshot(self) -> State:
        rival = {key: getattr(self, key) for key in _OF_RIVAL}
        return self.leader.snapshot() | {
            "doubt": [self.doubt, self.doubt_began],
            "standing": [self.believed, self.leader_began, self.guessing],
            "rival": self.rival.snapshot() | rival if self.contested else None,
            "lost": None if math.isnan(self.lost[1]) else tuple(self.lost.tolist()),
        }

    def restore(self, state: State) -> None:
        self.leader.restore(state)
        self.contested, self.lost[:] = bool(state.get("rival")), state["lost"] or math.nan
        if self.contested:
            self.rival.restore(state["rival"])
            self.assign(**{key: state["rival"][key] for key in _OF_RIVAL})
        self.doubt, self.doubt_began = state["doubt"]
        established = self.patience, -math.inf, False  # the first release kept no standing
        self.believed, self.leader_began, self.guessing = state.get("standing", established)

    def _raise(self, scan: Scan) -> None:
        rival, work, known = self.rival, self.leader.work, {}
        if work.switches:  # a change of place is no reason to forget the mode
            estimate(work.summary, self.leader.particles, found := Moments(len(work.space)), 2)
            known[work.space.names[-1]] = found.mean[-1]
        if not self.contested:
            self.attempts, rival.log_likelihood, rival.aimless = 0, 0.0, False
        self.row = rival.begin(scan, Prior(known, SCALES[self.attempts % len(SCALES)]))
        rival.first_time, self.attempts = scan.t if self._moves else math.inf, self.attempts + 1
        self.assign(contested=True, began=scan.t, explained=1, calm=0, log_odds=0.0)


@subroutine
def leader_of(contest: Contest) -> Hypothesis:
    return contest.hypotheses[contest.leading]


@subroutine
def rival_of(contest: Contest) -> Hypothesis:
    return contest.hypotheses[1 - contest.leading]


@routine
def judge(contest: Contest, scan: Scan, to_beat: float) -> bool:
    """After the leader's update, which gained it `to_beat`: give any rival the scan, and then drop
    it, keep it or let it take over. Returns whether it did."""
    sampler, patience = leader_of(contest).sampler, contest.patience
    likelihood = sampler.likelihoods[scan.sensor]
    if not likelihood.finds:  # it has no say in where the target is
        if contest.contested:
            update(rival_of(contest), scan, sampler.unheeded)
        return False
    doubted = likelihood.nearest > (SUSPECT if contest.guessing else SURPRISE) ** 2
    if doubted and not (contest.doubt or contest.contested):
        contest.doubt_began = scan.t
    contest.doubt = contest.doubt + 1 if doubted else max(contest.doubt - 1, 0)
    contest.believed += not doubted
    if not (contest.contested and _explains(contest, scan, doubted, to_beat)):
        in_vain = likelihood.matched and contest.doubt > 4 * patience
        if not doubted or (in_vain and contest.doubt % SEARCH_EVERY != 0):
            contest.contested = False
            return False
        contest.raise_rival(scan)
    likelier = prevails(contest.log_odds, contest.explained, patience)
    # Where no rival lasts, the newest readings are still better than coasting for ever.
    # Not so for a match, which is as poor in a place that has changed.
    if likelier or (not likelihood.matched and contest.doubt >= 2 * patience):
        _take_over(contest, scan.t, likelier)
        return True
    if contest.calm >= patience and (contest.log_odds <= 0 or contest.calm >= 4 * patience):
        contest.contested = False
    return False


@subroutine
def _explains(contest: Contest, scan: Scan, doubted: bool, to_beat: float) -> bool:
    """Update the rival. Returns whether it believes the scan."""
    rival = rival_of(contest)
    likelihood, before = rival.sampler.likelihoods[scan.sensor], rival.log_likelihood
    if likelihood.locates and scan.t > rival.first_time:
        contest.row = likelihood.first_row(scan)
        rival.learn_velocity(scan)
    else:
        update(rival, scan, rival.sampler.unheeded)
        if likelihood.row < 0:
            return False
        contest.row = likelihood.row
        contest.log_odds += rival.log_likelihood - before - to_beat
    contest.explained += doubted
    contest.calm = 0 if doubted else contest.calm + 1
    return True


@subroutine
def _take_over(contest: Contest, t: float, likelier: bool) -> None:
    rival, lost = rival_of(contest), contest.lost
    lost[0], lost[1], lost[2] = contest.doubt_began, t, contest.began
    # A rival that is merely the newest says nothing against the leader's past.
    contest.support = contest.believed if likelier else max(contest.believed, contest.patience)
    rival.log_likelihood, rival.first_time = leader_of(contest).log_likelihood, math.inf
    contest.leading, contest.contested, contest.guessing = 1 - contest.leading, False, False
    contest.doubt, contest.believed, contest.leader_began = 0, 0, contest.doubt_began
    contest.recoveries += 1
