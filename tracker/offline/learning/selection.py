"""A config learned with no truth. Both `tracker init` and `tracker tune` use this.

Settings are fitted by maximum likelihood, with the real filters. Then structures are proposed one
after another, each is fitted, and it is kept if it predicts the readings clearly better, and
those that no fit has seen bear that out: forward selection with cross-validation.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.models.sensing.observer import Observer
from tracker.offline.learning.changes import Changes, changed, covers, first_unset, value_at
from tracker.offline.learning.parameters import Parameter, find_parameters
from tracker.offline.learning.parsimony import simplify
from tracker.offline.learning.sample import BLOCKS, HELD_OUT, Prediction, Sample
from tracker.offline.learning.scores import measure_scores
from tracker.offline.learning.search import Search
from tracker.offline.learning.structures import STAGES, Proposal, Stage, Subject

WORK = 24.0
"""In the seconds of `Sample.cost`."""
STRUCTURES, FIRST = 0.8, 0.35
"""The share of it that goes into choosing a structure, and of that into the first fit."""
PULL = 0.5
"""The log-likelihood that changing a setting by a factor of e must gain."""
WORTHWHILE = 6.0, 0.005
"""The log-likelihood that a structure must gain: in all, and for each reading."""
LARGE = 0.05
"""A gain for each reading that counts even if it comes from a few blocks, as of wild readings."""
LEAST = 0.003
"""The share of its first value to which a noise may fall. Readings that repeat would have none."""
GREATEST = 10.0
"""The factor by which the spread of a new track may grow."""
PROBE = 0.4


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
    verdicts: list[Verdict] = field(default_factory=list)
    errors: dict[str, float] = field(default_factory=dict)
    """By key: the standard error of a setting's log. Infinite if the readings say nothing of it."""
    simplified: list[str] = field(default_factory=list)
    """What was kept because it gives fewer fragments of tracks."""
    readings: int = 0
    trials: int = 0
    interrupted: bool = False


class _Fit(NamedTuple):
    config: Config
    prediction: Prediction


def learn(
    drafts: Sequence[tuple[str, Config]],
    sample: Sample,
    keep: Sequence[str] = (),
    trials: int | None = None,
    progress: Progress = no_progress,
) -> Learned:
    """Start from the first of these named configs, or from a later one if it predicts better.

    Keys that `keep` covers are left alone. Ctrl-C gives the best so far.
    """
    learner = _Learner(sample, keep, trials, progress, Learned(drafts[0][1], interrupted=True))
    with suppress(KeyboardInterrupt):
        learner.run(drafts)
        learner.result.interrupted = False
    return learner.result


@dataclass
class _Learner:
    sample: Sample
    keep: Sequence[str]
    most_trials: int | None
    progress: Progress
    result: Learned
    spent: float = 0.0
    """The share of the work."""
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)

    def run(self, drafts: Sequence[tuple[str, Config]]) -> None:
        """One target and many are each given their best structure before they are compared."""
        kinds = groupby(drafts, lambda draft: Subject(draft[1], self.sample).many)
        families, best, verdicts = [[*own] for _, own in kinds], None, self.result.verdicts
        for k, family in enumerate(families):
            first = len(verdicts)
            own = self._develop(family, STRUCTURES * (k + 1) / len(families))
            if best is None:
                best = own
                continue
            verdict = _verdict(family[0][0], own, best)
            if verdict.kept:
                best, verdicts[:] = own, [verdict, *verdicts[first:]]
            else:
                verdicts[:] = [verdict, *verdicts[:first]]
        assert best
        best = self._adopt(self._scored(best))
        parameters = self._parameters(best.config)
        check = min(2 * len(parameters) * self._price(best.config), (1 - STRUCTURES) / 2)
        best = self._adopt(self._fit(best.config, parameters, 1 - self.spent - check, step=0.4))
        self._find_errors(best)
        for words, changes in simplify(Subject(best.config, self.sample)).items():
            if self._is_free(Proposal(words, changes)):
                self.result.config = changed(self.result.config, changes)
                self.result.simplified += [words] * bool(words)
        self.progress(1.0)

    def _develop(self, drafts: Sequence[tuple[str, Config]], until: float) -> _Fit:
        best, began = None, self.spent
        for k, (name, config) in enumerate(drafts):
            own = self._first_fit(config, began + FIRST * (until - began) * (k + 1) / len(drafts))
            best = self._adopt(self._judge(name, own, best) if best else own)
        assert best

        def choices(stage: Stage, config: Config) -> list[list[Proposal]]:
            found = stage(Subject(config, self.sample))
            return [own for own in ([*filter(self._is_free, each)] for each in found) if own]

        weights = [sum(min(len(own), 3) for own in choices(stage, best.config)) for stage in STAGES]
        for k, stage in enumerate(STAGES):
            each = (until - self.spent) / max(sum(weights[k:]), 1)
            for proposals in choices(stage, best.config):
                if (share := min(each * min(len(proposals), 3), until - self.spent)) > 0:
                    best = self._adopt(self._choose(best, proposals, share))
        return best

    def _first_fit(self, config: Config, until: float) -> _Fit:
        def fit(start: Config, share: float, broadly: bool) -> _Fit:
            return self._fit(start, self._parameters(start), share * (until - self.spent), broadly)

        if not any(sensor.score for _, _, sensor in Subject(config, self.sample).sensors(Observer)):
            return fit(config, 1.0, True)
        return fit(self._scored(fit(config, 0.5, True)).config, 1.0, False)

    def _adopt(self, fit: _Fit) -> _Fit:
        self.result.config, self.result.readings = fit.config, fit.prediction.readings
        return fit

    def _scored(self, fit: _Fit) -> _Fit:
        found = measure_scores(Subject(fit.config, self.sample))
        if not (changes := {key: own for key, own in found.items() if not self._is_kept(key)}):
            return fit
        config = changed(fit.config, changes)
        return _Fit(config, self.sample.predict(config))

    def _choose(self, best: _Fit, proposals: list[Proposal], share: float) -> _Fit:
        fits, ignored = {}, Subject(best.config, self.sample).ignored
        for proposal in proposals:
            with suppress(TrackerError):  # it does not go with the rest of the config
                config = changed(best.config, proposal.changes)
                if Subject(config, self.sample).ignored - ignored:
                    continue
                keys = (*proposal.changes, *proposal.refit)
                own = [
                    p for p in self._parameters(config) if any(covers(key, p.key) for key in keys)
                ]
                fits[proposal.name] = self._fit(config, own, share / len(proposals))
        ranked = sorted(fits, key=lambda name: -fits[name].prediction.learned)
        if not ranked:
            return best
        best = self._without(
            fits[ranked[0]], next(p for p in proposals if p.name == ranked[0]), best
        )
        chosen = self._judge(ranked[0], fits[ranked[0]], best)
        for name in ranked[1:]:
            self.result.verdicts.append(_verdict(name, fits[name], chosen)._replace(kept=False))
        return chosen

    def _without(self, new: _Fit, proposal: Proposal, old: _Fit) -> _Fit:
        """The old fit or, if that is better, the new one less its structure: what fitting other
        settings again has gained is not the structure's doing."""
        source = old.config.source
        keys = (first_unset(source, key) for key in proposal.changes)
        undone = {key: value_at(source, key) for key in keys}
        with suppress(TrackerError):
            config = changed(new.config, undone)
            if (own := self._predict(config)).learned > old.prediction.learned:
                return _Fit(config, own)
        return old

    def _judge(self, name: str, new: _Fit, old: _Fit) -> _Fit:
        self.result.verdicts.append(verdict := _verdict(name, new, old))
        return new if verdict.kept else old

    def _fit(
        self,
        config: Config,
        parameters: list[Parameter],
        share: float,
        broadly: bool = False,
        step: float = 0.7,
    ) -> _Fit:
        """With `broadly`, whole groups of settings are first tried at far other scales."""
        best = first = _Fit(config, self._predict(config))
        cost, price = -best.prediction.learned, self._price(config)

        def losses(points: Sequence[Floats]) -> Iterator[float]:
            nonlocal best, cost
            for point in points:
                try:
                    trial = changed(config, _changes(parameters, point)) if point.any() else None
                    own = _Fit(trial, self._predict(trial)) if trial else first
                except TrackerError:
                    yield math.inf
                    continue
                if (total := PULL * abs(point).sum() - own.prediction.learned) < cost:
                    best, cost = own, total
                    self.result.config = own.config if broadly else self.result.config
                yield -own.prediction.learned

        search = Search(losses, np.full(len(parameters), PULL), max(int(share / price), 0))
        if parameters:
            search.attempt([search.best])
            noise = np.array([own.is_noise for own in parameters])
            sensor = np.array([own.of_sensor for own in parameters])
            start = np.array([".initial." in own.key for own in parameters])
            groups = (noise | start, noise & sensor, noise & ~sensor, start) if broadly else ()
            for group in (group for group in groups if group.any()):
                search.stride(1.0 * group)
            search.walk(step)
        return best

    def _find_errors(self, best: _Fit) -> None:
        """From the curvature of the log-likelihood, with the other settings held."""
        here = best.prediction.learned
        for parameter in self._parameters(best.config):
            if self.spent > 1.1 or self.result.trials + 2 > (self.most_trials or math.inf):
                return
            with suppress(TrackerError):
                sides = (
                    changed(best.config, {parameter.key: parameter.value(x)})
                    for x in (-PROBE, PROBE)
                )
                curve = sum(here - self._predict(side).learned for side in sides)
                self.result.errors[parameter.key] = (
                    parameter.unit * PROBE / math.sqrt(curve) if curve > 0 else math.inf
                )

    def _predict(self, config: Config) -> Prediction:
        self.spent, self.result.trials = self.spent + self._price(config), self.result.trials + 1
        self.progress(min(self.spent, 1.0))
        return self.sample.predict(config)

    def _price(self, config: Config) -> float:
        """A trial's share of the work."""
        return 1 / self.most_trials if self.most_trials else self.sample.cost(config) / WORK

    def _parameters(self, config: Config) -> list[Parameter]:
        subject = Subject(config, self.sample)
        found = find_parameters(config, self.sample.tracker, many=subject.many, truth=False)
        for own in found:
            if own.is_noise:
                self.limits.setdefault(own.key, (LEAST * own.start, math.inf))
            elif ".initial." in own.key:  # or a wild first reading would pass for a leap
                self.limits.setdefault(own.key, (0.0, GREATEST * own.start))
        limits = subject.limits | self.limits
        return [_bounded(own, limits) for own in found if not self._is_kept(own.key)]

    def _is_kept(self, key: str) -> bool:
        return any(covers(pattern, key) for pattern in self.keep)

    def _is_free(self, proposal: Proposal) -> bool:
        keys = proposal.changes
        return not any(covers(a, b) or covers(b, a) for a in self.keep for b in keys)


def _bounded(parameter: Parameter, limits: Mapping[str, tuple[float, float]]) -> Parameter:
    """A value that is beyond its limits already may stay there."""
    for low, high in (own for key, own in limits.items() if covers(key, parameter.key)):
        return replace(parameter, bounds=(min(low, parameter.start), max(high, parameter.start)))
    return parameter


def _changes(parameters: list[Parameter], point: Floats) -> Changes:
    return {own.key: own.value(x) for own, x in zip(parameters, point.tolist(), strict=True) if x}


def _verdict(name: str, new: _Fit, old: _Fit) -> Verdict:
    gains, readings = new.prediction.gain_over(old.prediction), max(old.prediction.readings, 1)
    total, error = gains.sum(), gains.std() * BLOCKS / math.sqrt(HELD_OUT.sum()) / readings
    plain = total > min(2 * gains.std() * math.sqrt(BLOCKS), LARGE * readings)
    kept = bool(total > WORTHWHILE[0] + WORTHWHILE[1] * readings and plain)
    kept &= bool(gains[HELD_OUT].mean() * BLOCKS / readings > -error)
    return Verdict(name, kept, float(gains[HELD_OUT].mean() * BLOCKS / readings), float(error))
