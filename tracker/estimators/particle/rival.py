"""A second hypothesis, built from the readings that the filter doubts, to replace it if likelier.

It assumes as little as it can. Its velocity comes from its first two readings, and each time that
it fails, the next attempt takes the states that nothing measures to be ten times as wide.
"""

from collections.abc import Mapping

from tracker.estimators.base import State
from tracker.estimators.particle.hypothesis import Hypothesis, Sampler
from tracker.estimators.particle.initiation import Prior
from tracker.estimators.particle.random import Stream
from tracker.readings.measurement import Measurement

SCALES = (1.0, 10.0, 100.0, 1000.0)
"""The `Prior.scale` of each attempt, round and round."""
_FIELDS = ("attempts", "began", "explained", "calm", "log_odds", "row")


class Rival:
    def __init__(self, sampler: Sampler, stream: Stream, attempts: int = 0) -> None:
        self.hypothesis, self.attempts = Hypothesis(sampler, stream), attempts
        self._moves = bool((sampler.motion.state_space.derivative(1) >= 0).any())
        self.began = 0.0
        self.explained = 0
        """Messages that the filter doubted and this believed."""
        self.calm = 0
        """Messages since the last of those."""
        self.log_odds = 0.0
        """Against the filter, over the readings that both have predicted."""
        self.row = -1
        """Of the last message: the row that it used last."""

    def begin(self, measurement: Measurement, known: Mapping[str, float]) -> None:
        prior = Prior(known, SCALES[self.attempts % len(SCALES)])
        self.row = self.hypothesis.begin(measurement, prior)
        self.hypothesis.first_time = measurement.t if self._moves else None
        self.attempts += 1
        self.began, self.explained, self.calm, self.log_odds = measurement.t, 1, 0, 0.0

    def update(self, measurement: Measurement, doubted: bool, to_beat: float) -> bool:
        """Fuse a measurement of which the filter's log-likelihood was `to_beat`.

        Returns whether the rival believes it.
        """
        hypothesis = self.hypothesis
        likelihood, before = hypothesis.likelihood(measurement), hypothesis.log_likelihood
        self.row = next(iter(likelihood.looks))
        if not hypothesis.learn_velocity(likelihood):
            believed = [i.row for i in hypothesis.update(likelihood) if not i.outlier]
            if not believed:
                return False
            self.row = believed[-1]
            self.log_odds += hypothesis.log_likelihood - before - to_beat
        self.explained += doubted
        self.calm = 0 if doubted else self.calm + 1
        return True

    def snapshot(self) -> State:
        return self.hypothesis.snapshot() | {key: getattr(self, key) for key in _FIELDS}

    def restore(self, state: State) -> None:
        self.hypothesis.restore(state)
        for key in _FIELDS:
            setattr(self, key, state[key])
