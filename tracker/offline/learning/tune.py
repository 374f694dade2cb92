"""Tuning from start to end: measure, search, and check the result on what was held out."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.config import Config
from tracker.config.unused import leaves
from tracker.errors import TrackerError, suggestion
from tracker.estimators.base import Progress, no_progress
from tracker.models.sensing.observer import Observer
from tracker.offline.batch.workers import workers
from tracker.offline.learning.changes import Changes, changed, covers, value_at
from tracker.offline.learning.field_of_view import field_of_view
from tracker.offline.learning.parameters import Parameter, find_parameters
from tracker.offline.learning.sample import MOST_MESSAGES, Sample, reading_key
from tracker.offline.learning.search import Search
from tracker.offline.learning.selection import learn
from tracker.offline.learning.truth.calibration import FEWEST, calibrate
from tracker.offline.learning.truth.objective import Figures, Objective, loss
from tracker.offline.learning.truth.segments import (
    Segment,
    for_learning,
    read_segments,
    recalibrated,
)
from tracker.storage.recordings import Recording

PARTS = ("learned", "held_out")

PULL = 0.003
"""The share of the error that changing a setting by a factor of e must gain."""
EFFORT = 3.0
"""With no truth, a trial takes so many times as much of the input as one of `init` does."""
LEEWAY = 10.0
"""The factor by which a sensor's noise may differ from what was measured. Errors that persist call
for some; beyond this, the search is only making up for a fault elsewhere in the config."""


@dataclass(frozen=True)
class Plan:
    """The choices of `tracker tune`, which docs/tuning.md explains."""

    tracker: str | None = None
    trials: int = 400
    hold_out: float = 0.25
    keep: Sequence[str] = ()
    skip: float = 0.0
    within: float = 1.0
    smoothed: bool = False
    scheduler: str | None = None
    in_process: bool = False
    """Start no workers, as these would run a script that lacks a main guard again."""


@dataclass
class Tuned:
    """A config and the evidence for it."""

    config: Config
    changes: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    """By key: the value before, and the one that the search found."""
    measured: Changes = field(default_factory=dict)
    figures: dict[str, dict[str, Figures]] = field(default_factory=dict)
    """`before` and `after`, for each of `learned` and `held_out`."""
    structures: list[str] = field(default_factory=list)
    """Those that were proposed and kept, with no truth."""
    trials: int = 0
    accepted: bool = True
    """False if what was found did worse than the start, and so `config` is the start."""
    interrupted: bool = False


def tune(
    recordings: Sequence[Recording],
    truths: Sequence[Columns] = (),
    plan: Plan = Plan(),
    progress: Progress = no_progress,
    keep_safe: Callable[[Config], None] = lambda config: None,
) -> Tuned:
    """Tune one tracker of the first recording's config. `truths` has one table each, or none.

    Ctrl-C ends the search, and its best goes on to be checked. `keep_safe` is given that best
    before the check, which on a long recording takes a while.
    """
    start = recordings[0].config
    tuning = _Tuning(
        start, _objective(start, plan, len(recordings), len(truths)), recordings, truths, plan
    )
    result = Tuned(start)
    base, segments, ideal = tuning.measure(result)
    parameters = tuning.parameters(base, ideal, result.measured)
    if truths:
        found = _search(tuning.objective, base, parameters, segments, plan, progress, result)
        best = changed(base, found)
    else:
        best = tuning.learn(base, result, lambda done: progress(0.9 * done))
    if result.interrupted:
        keep_safe(best)

    before = tuning.objective.assess(
        start, tuning.read(start), lambda part: progress(0.9 + part / 20)
    )
    # If the search has fitted the chance in the data, the measured values alone may still do.
    fallback = [] if base.fingerprint in (start.fingerprint, best.fingerprint) else [base]
    for config in [best, *fallback]:
        after = tuning.objective.assess(
            config, tuning.read(config), lambda p: progress(0.95 + p / 20)
        )
        sides = {p: pair for p, *pair in zip(PARTS, before, after, strict=True) if all(pair)}
        result.accepted = all(new["loss"] <= old["loss"] for old, new in sides.values())
        result.figures = {
            part: {"before": _shown(old), "after": _shown(new)}
            for part, (old, new) in sides.items()
        }
        written = (dict(leaves(own.source)) for own in (start, config) if not truths)
        keys = dict.fromkeys([*result.measured, *(parameter.key for parameter in parameters)])
        keys |= {key: None for own in written for key in own if not key.startswith("table")}
        values = ((key, value_at(start, key), value_at(config, key)) for key in keys)
        result.changes = {key: (old, new) for key, old, new in values if old != new}
        if result.accepted:
            result.config = config
            break
    return result


def _shown(figures: Figures) -> Figures:
    return {name: value for name, value in figures.items() if name != "loss"}


@dataclass
class _Tuning:
    start: Config
    objective: Objective
    recordings: Sequence[Recording]
    truths: Sequence[Columns]
    plan: Plan
    _read: dict[str, list[Segment]] = field(default_factory=dict)

    def read(self, config: Config) -> list[Segment]:
        """The recordings as this config's sensors read them."""
        key = reading_key(config.sensors)
        if key not in self._read:
            sources = self.recordings, self.truths, self.plan.skip, self.plan.hold_out
            self._read[key] = read_segments(config, self.objective.tracker, *sources)
        return self._read[key]

    def measure(self, result: Tuned) -> tuple[Config, list[Segment], set[str]]:
        """The config to search from, the segments to learn from, and the settled sensors."""
        start, objective = self.start, self.objective
        segments = for_learning(start, self.read(start))
        result.measured = views = self._free(_views(start, objective, segments))
        if not self.truths:
            return changed(start, views), segments, set()
        listening = changed(start, views | self._free(_scores(start, objective, self.recordings)))
        segments = for_learning(start, self.read(listening))
        found, ideal = calibrate(listening, objective.tracker, segments, objective.many)
        result.measured = everything = views | self._free(found)
        # Where errors persist, what the user had may be better than what was measured.
        certain = {key: value for key, value in everything.items() if _sensor(key) in ideal}
        for key, (low, high) in _noise_bounds(everything).items():
            if (own := value_at(start, key)) and not low <= own <= high:
                certain[key] = everything[key]
        choices = [changed(start, everything), changed(start, views | certain)]
        read = [[recalibrated(segment, listening, c) for segment in segments] for c in choices]
        if any(key.split(".")[2].startswith("anchor_") for key in found):  # which act on reading
            read = [for_learning(start, self.read(choice)) for choice in choices]
        losses = [objective.assess(c, own)[0]["loss"] for c, own in zip(choices, read, strict=True)]
        better = int(np.argmin(losses))
        return choices[better], read[better], ideal

    def parameters(self, config: Config, ideal: set[str], measured: Changes) -> list[Parameter]:
        objective = self.objective
        parameters = find_parameters(
            config, objective.tracker, many=objective.many, truth=bool(self.truths)
        )
        by_key = {parameter.key: parameter for parameter in parameters}
        for key, bounds in _noise_bounds(measured).items():
            if key in by_key:
                by_key[key] = replace(by_key[key], bounds=bounds)
        _check_kept(self.plan.keep, [*measured, *by_key], config)
        parameters = [
            k for k in self._free(by_key).values() if not (k.of_sensor and _sensor(k.key) in ideal)
        ]
        if not parameters and not measured:
            raise TrackerError(
                f"the tracker {objective.tracker!r} has no setting to tune; "
                "a learned sensor is fitted by: tracker train"
            )
        return parameters

    def learn(self, config: Config, result: Tuned, progress: Progress) -> Config:
        """With no truth, from what is not held out."""
        if not self.plan.trials:
            return config
        whole = int(self.plan.hold_out * len(self.recordings) + 1e-9)
        kept, share = self.recordings[: -whole or None], 1 if whole else 1 - self.plan.hold_out
        read = ([*islice(own.messages(), MOST_MESSAGES)] for own in kept)
        inputs = [own[: math.ceil(len(own) * share)] for own in read]
        sample = Sample(config, self.objective.tracker, inputs, EFFORT)
        learned = learn([("", config)], sample, self.plan.keep, self.plan.trials, progress)
        result.trials, result.interrupted = learned.trials, learned.interrupted
        result.structures = [verdict.name for verdict in learned.verdicts if verdict.kept]
        result.structures += learned.simplified
        return learned.config

    def _free(self, by_key: dict[str, Any]) -> dict[str, Any]:
        keep = self.plan.keep
        return {k: v for k, v in by_key.items() if not any(covers(kept, k) for kept in keep)}


def _sensor(key: str) -> str:
    return key.split(".")[1]


def _noise_bounds(measured: Changes) -> dict[str, tuple[float, float]]:
    noises = {k: v for k, v in measured.items() if v and k.split(".")[2].startswith("noise")}
    return {key: (value / LEEWAY, value * LEEWAY) for key, value in noises.items()}


def _search(
    objective: Objective,
    base: Config,
    parameters: list[Parameter],
    segments: list[Segment],
    plan: Plan,
    progress: Progress,
    result: Tuned,
) -> Changes:
    """The best changes to `base`. Counts the trials in `result`, and notes an interruption."""
    of_sensor = np.array([parameter.of_sensor for parameter in parameters], bool)
    is_noise = np.array([parameter.is_noise for parameter in parameters], bool)
    pull = np.full(len(parameters), PULL)

    def changes(point: Floats) -> Changes:
        return {k.key: k.value(x) for k, x in zip(parameters, point.tolist(), strict=True) if x}

    def losses(points: Sequence[Floats]) -> Iterator[float]:
        for value in pool.map(loss, [changes(point) for point in points]):
            result.trials += 1
            progress(0.9 * result.trials / plan.trials)
            yield value

    search = Search(losses, pull, plan.trials)
    if not parameters or not plan.trials:
        return {}
    objective.assess(base, [segments[0].opening()])  # compiles once, rather than in every worker
    result.interrupted = True
    with (
        suppress(KeyboardInterrupt),
        workers(
            plan.scheduler, (objective, base, segments), 1 if plan.in_process else None
        ) as pool,
    ):
        for group in (is_noise & ~of_sensor, is_noise):
            search.stride(1.0 * group)
        search.descend(0.7, reserve=plan.trials * 2 // 3)
        search.evolve(np.flatnonzero(~of_sensor).tolist(), 0.4, plan.trials // 5, base.seed)
        search.descend(0.3)
        result.interrupted = False
    return changes(search.best)


def _objective(config: Config, plan: Plan, recordings: int, truths: int) -> Objective:
    if truths not in (0, recordings):
        raise TrackerError(f"give one --truth for each of the {recordings} inputs, not {truths}")
    if not 0 <= plan.hold_out < 1:
        raise TrackerError(f"--hold-out is a share from 0 up to but not 1, not {plan.hold_out}")
    if not (0 < plan.within < math.inf and 0 <= plan.skip < math.inf):
        raise TrackerError("--within must be positive, and --skip not negative")
    if not truths and (plan.smoothed or plan.skip):
        raise TrackerError("--smoothed and --skip need --truth")
    names = list(config.trackers)
    if plan.tracker is None and len(names) > 1:
        raise TrackerError(f"the config has {', '.join(names)}: choose one with --tracker")
    name = plan.tracker or names[0]
    if name not in names:
        raise TrackerError(f"the config has no tracker {name!r}; {suggestion(name, names)}")
    many = config.targets(name).many
    return Objective(name, many, plan.within, plan.smoothed)


def _observers(config: Config, objective: Objective) -> dict[str, Observer]:
    """The sensors whose detections may be false."""
    sensors = config.context(objective.tracker).sensors if objective.many else {}
    return {name: sensor for name, sensor in sensors.items() if isinstance(sensor, Observer)}


def _views(config: Config, objective: Objective, segments: list[Segment]) -> Changes:
    changes: Changes = {}
    for name, sensor in _observers(config, objective).items():
        own = [m for p in segments for m in p.measurements if m.sensor == name and m.target is None]
        if sum(m.values.shape[1] for m in own) >= FEWEST:
            for column, limits in field_of_view(sensor, own).items():
                if column not in (*sensor.field_of_view, *sensor.angles):
                    changes[f"sensors.{name}.field_of_view.{column}"] = limits
    return changes


def _scores(config: Config, objective: Objective, recordings: Sequence[Recording]) -> Changes:
    """Makes each sensor read the `score` that its messages carry, so that it can be measured."""
    deaf = {name for name, sensor in _observers(config, objective).items() if not sensor.score}
    changes: Changes = {}
    for name, message in recordings[0].messages() if deaf else ():
        if name in deaf and any(np.size(message.get(c, ())) for c in config.sensors[name].needed):
            deaf.remove(name)
            if message.get("score") is not None:
                changes[f"sensors.{name}.score"] = {"neutral": 0.0, "width": 1.0}
            if not deaf:
                break
    return changes


def _check_kept(patterns: Sequence[str], keys: list[str], config: Config) -> None:
    for pattern in patterns:
        if not any(covers(pattern, key) for key in keys) and value_at(config, pattern) is None:
            raise TrackerError(f"--keep {pattern} names no setting; {suggestion(pattern, keys)}")
