"""A config learned with no truth. Both `tracker init` and `tracker tune` use this.

Settings are fitted by maximum likelihood, with the real filters. Then structures are proposed one
after another, each is fitted, and it is kept if it predicts the readings clearly better, and
those that no fit has seen bear that out: forward selection with cross-validation.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tracker.config import Config
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.models.sensing.observer import Observer
from tracker.offline.learning.changes import Changes, changed, covers, first_unset, value_at
from tracker.offline.learning.fit import fit
from tracker.offline.learning.likelihood import BLOCKS, HELD_OUT, LikelihoodLoss
from tracker.offline.learning.parameters import Parameter, find_parameters
from tracker.offline.learning.parsimony import simplify
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.scores import measure_scores
from tracker.offline.learning.structures import REPEATED, STAGES, Stage
from tracker.offline.learning.subject import Proposal, Subject

WORK = 24.0
"""In the seconds of `Sample.cost`."""
STRUCTURES, FIRST = 0.8, 0.35
"""The share of it that goes into choosing a structure, and of that into the first fit."""
WORTHWHILE = 6.0, 0.005
"""The log-likelihood that a structure must gain: in all, and for each reading."""
LARGE = 0.05, 100.0
"""A gain that counts even if it comes from a few blocks, as of wild readings: for each reading or,
where all are of known targets, in all."""
LEAST = 0.003
"""The share of its first value to which a noise may fall. Readings that repeat would have none."""
GREATEST = 10.0
"""The factor by which the spread of a new track may grow."""
PROBE = 0.4

Draft = tuple[str, Config]
"""With the words for it."""


class Verdict(NamedTuple):
    """On one structure."""

    name: str
    kept: bool
    gain: float
    """In log-likelihood for each reading that was held out, over the config without it."""
    error: float
    """The standard error of that."""

    @property
    def is_close(self) -> bool:
        return abs(self.gain) < 2 * self.error and self.gain + 2 * self.error > WORTHWHILE[1]


@dataclass
class Learned:
    config: Config
    draft: Config
    """The one that it grew from."""
    fitted: Config
    """What likelihood alone made of that."""
    verdicts: list[Verdict] = field(default_factory=list)
    errors: dict[str, float] = field(default_factory=dict)
    """By key: the standard error of a setting's log. Infinite if the readings say nothing of it."""
    simplified: list[str] = field(default_factory=list)
    """What was kept because it gives fewer fragments of tracks."""
    readings: int = 0
    trials: int = 0
    interrupted: bool = False


def learn(
    drafts: Sequence[Draft],
    sample: Sample,
    keep: Sequence[str] = (),
    trials: int | None = None,
    progress: Progress = no_progress,
    effort: float = 1.0,
) -> Learned:
    """Start from the first of these configs, or from a later one if it predicts better.

    Keys that `keep` covers are left alone. Ctrl-C gives the best so far.
    """
    result = Learned(drafts[0][1], drafts[0][1], drafts[0][1], interrupted=True)
    learner = _Learner(LikelihoodLoss(sample), keep, trials, effort * WORK, progress, result)
    with suppress(KeyboardInterrupt):
        learner.run(drafts)
        result.interrupted = False
    result.trials = learner.loss.trials
    return result


@dataclass
class _Learner:
    loss: LikelihoodLoss
    keep: Sequence[str]
    most_trials: int | None
    most_work: float
    progress: Progress
    result: Learned
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def spent(self) -> float:
        """The share of the work."""
        loss = self.loss
        return loss.trials / self.most_trials if self.most_trials else loss.work / self.most_work

    def run(self, drafts: Sequence[Draft]) -> None:
        """Drafts that call for different structures are each given theirs, and then compared."""
        families = [[*same] for _, same in groupby(drafts, lambda d: self._subject(d[1]).family)]
        result, best = self.result, None
        for k, family in enumerate(families):
            first = len(result.verdicts)
            draft, config = self._develop(family, STRUCTURES * (k + 1) / len(families))
            verdict = best and self._verdict(family[0][0], config, best)
            if verdict and best and config.sensors.keys() < best.sensors.keys():
                # A sensor is given up only for a lasting gain, and not for a quicker start.
                gains = self.loss.predict(config).gain_over(self.loss.predict(best))
                verdict = verdict._replace(kept=verdict.kept and bool(np.median(gains) > 0))
            if not verdict or verdict.kept:
                best, result.draft, result.verdicts = config, draft, result.verdicts[first:]
            else:
                del result.verdicts[first:]
            result.verdicts[:0] = [verdict] if verdict else []
        assert best
        best = self._adopt(self._scored(best))
        parameters = self._parameters(best)
        check = min(2 * len(parameters) * self._price(best), (1 - STRUCTURES) / 2)
        best = self._adopt(self._fit(best, parameters, 1 - self.spent - check, step=0.4))
        result.fitted = best
        self._find_errors(best)
        for words, changes in simplify(self._subject(best)).items():
            if Proposal(words, changes).spares(self.keep):
                result.config = changed(result.config, changes)
                result.simplified += [words] * bool(words)
        self.progress(1.0)

    def _develop(self, drafts: Sequence[Draft], until: float) -> tuple[Config, Config]:
        """The best of some drafts, and what it becomes."""
        began, chosen, best = self.spent, drafts[0][1], None
        for k, (name, draft) in enumerate(drafts):
            config = self._first_fit(draft, began + FIRST * (until - began) * (k + 1) / len(drafts))
            best = self._adopt(self._judge(name, config, best) if best else config)
            chosen = draft if best is config else chosen
        assert best

        def choices(stage: Stage, config: Config) -> list[list[Proposal]]:
            found = (
                [p for p in each if p.spares(self.keep)] for each in stage(self._subject(config))
            )
            return [proposals for proposals in found if proposals]

        weights = [sum(min(len(each), 3) for each in choices(stage, best)) for stage in STAGES]
        for k, stage in enumerate(STAGES):
            unit, again = (until - self.spent) / max(sum(weights[k:]), 1), True
            while again:
                again = False
                for proposals in choices(stage, best):
                    if stage in REPEATED:
                        proposals = [max(proposals, key=partial(self._at_once, best))]
                    if (share := min(unit * min(len(proposals), 3), until - self.spent)) > 0:
                        best = self._adopt(self._choose(best, proposals, share))
                        again |= stage in REPEATED and self.result.verdicts[-1].kept
        return chosen, best

    def _first_fit(self, config: Config, until: float) -> Config:
        def fitted(start: Config, share: float, broadly: bool) -> Config:
            return self._fit(start, self._parameters(start), share * (until - self.spent), broadly)

        if not any(sensor.score for _, _, sensor in self._subject(config).sensors(Observer)):
            return fitted(config, 1.0, True)
        return fitted(self._scored(fitted(config, 0.5, True)), 1.0, False)

    def _adopt(self, config: Config) -> Config:
        self.result.config, self.result.readings = config, self.loss.predict(config).readings
        return config

    def _scored(self, config: Config) -> Config:
        found = measure_scores(self._subject(config))
        return changed(
            config, {key: value for key, value in found.items() if not self._is_kept(key)}
        )

    def _at_once(self, config: Config, proposal: Proposal) -> float:
        """Its log-likelihood with no fit."""
        return -next(self.loss(config, [proposal.changes]))

    def _choose(self, best: Config, proposals: list[Proposal], share: float) -> Config:
        fits, ignored = list[tuple[Proposal, Config]](), self._subject(best).ignored
        for proposal in proposals:
            with suppress(TrackerError):  # it does not go with the rest of the config
                config = changed(best, proposal.changes)
                if not self._subject(config).ignored - ignored:
                    keys, every = (*proposal.changes, *proposal.refit), self._parameters(config)
                    turned = [p for p in every if any(covers(key, p.key) for key in keys)]
                    fits.append((proposal, self._fit(config, turned, share / len(proposals))))
        fits.sort(key=lambda pair: -self.loss.predict(pair[1]).learned)
        for proposal, config in fits[:1]:
            best = self._judge(proposal.name, config, self._without(config, proposal, best))
            if best is config and proposal.then:
                best, self.keep = changed(best, proposal.then), [*self.keep, *proposal.then]
        for proposal, config in fits[1:]:
            self.result.verdicts.append(
                self._verdict(proposal.name, config, best)._replace(kept=False)
            )
        return best

    def _without(self, new: Config, proposal: Proposal, old: Config) -> Config:
        """The old fit or, if that is better, the new one less its structure: what fitting other
        settings again has gained is not the structure's doing."""
        source = old.source
        keys = (first_unset(source, key) for key in proposal.changes)
        with suppress(TrackerError):
            config = changed(new, {key: value_at(source, key) for key in keys})
            if self.loss.predict(config).learned > self.loss.predict(old).learned:
                return config
        return old

    def _judge(self, name: str, new: Config, old: Config) -> Config:
        self.result.verdicts.append(verdict := self._verdict(name, new, old))
        return new if verdict.kept else old

    def _verdict(self, name: str, new: Config, old: Config) -> Verdict:
        before = self.loss.predict(old)
        gains, readings = self.loss.predict(new).gain_over(before), max(before.readings, 1)
        total, held_out = gains.sum(), float(gains[HELD_OUT].mean() * BLOCKS / readings)
        error = float(gains.std() * BLOCKS / math.sqrt(HELD_OUT.sum()) / readings)
        plain = total > min(2 * gains.std() * math.sqrt(BLOCKS), LARGE[0] * readings)
        clear = plain and total > WORTHWHILE[0] + WORTHWHILE[1] * readings
        clear |= total > LARGE[1] and gains.min() > -LARGE[1] / 10 and not self._subject(new).many
        return Verdict(name, bool(clear and held_out > -error), held_out, error)

    def _fit(
        self,
        config: Config,
        parameters: list[Parameter],
        share: float,
        broadly: bool = False,
        step: float = 0.7,
    ) -> Config:
        best: Changes = {}

        def tried(changes: Changes) -> None:
            nonlocal best
            best = changes
            self.progress(min(self.spent, 1.0))

        self.loss.predict(config)
        try:
            trials = max(int(share / self._price(config)), 0)
            return changed(config, fit(self.loss, config, parameters, trials, broadly, step, tried))
        except KeyboardInterrupt:
            self.result.config = changed(config, best) if broadly else self.result.config
            raise

    def _find_errors(self, best: Config) -> None:
        """From the curvature of the log-likelihood, with the other settings held."""
        here = self.loss.predict(best).learned
        for parameter in self._parameters(best):
            if self.spent > 1.1 or self.loss.trials + 2 > (self.most_trials or math.inf):
                return
            sides = [{parameter.key: parameter.value(x)} for x in (-PROBE, PROBE)]
            if math.isfinite(curve := sum(here + side for side in self.loss(best, sides))):
                error = parameter.unit * PROBE / math.sqrt(curve) if curve > 0 else math.inf
                self.result.errors[parameter.key] = error

    def _price(self, config: Config) -> float:
        """A trial's share of the work."""
        if self.most_trials:
            return 1 / self.most_trials
        return self.loss.sample.cost(config) / self.most_work

    def _subject(self, config: Config) -> Subject:
        return Subject(config, self.loss.sample)

    def _parameters(self, config: Config) -> list[Parameter]:
        subject = self._subject(config)
        found = find_parameters(config, subject.sample.tracker, many=subject.many, truth=False)
        for parameter in found:
            if parameter.is_noise:
                self.limits.setdefault(parameter.key, (LEAST * parameter.start, math.inf))
            elif ".initial." in parameter.key:  # or a wild first reading would pass for a leap
                self.limits.setdefault(parameter.key, (0.0, GREATEST * parameter.start))
        limits = [*subject.limits.items(), *self.limits.items()]
        return [p.within(limits) for p in found if not self._is_kept(p.key)]

    def _is_kept(self, key: str) -> bool:
        return any(covers(pattern, key) for pattern in self.keep)
