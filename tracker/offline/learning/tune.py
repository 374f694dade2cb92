"""Tuning from start to end: measure, search, and check the result on what was held out."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config
from tracker.config.unused import leaves
from tracker.errors import TrackerError, suggestion
from tracker.estimators.base import Progress, no_progress
from tracker.models.sensing.observer import Observer
from tracker.offline.batch.workers import workers
from tracker.offline.learning.changes import Changes, changed, covers, value_at
from tracker.offline.learning.checks import check
from tracker.offline.learning.conclusions import PERSISTS
from tracker.offline.learning.field_of_view import field_of_view
from tracker.offline.learning.fit import fit
from tracker.offline.learning.parameters import Parameter, find_parameters
from tracker.offline.learning.registration.faults import KEYS
from tracker.offline.learning.registration.register import register, registered
from tracker.offline.learning.registration.sightings import comparable
from tracker.offline.learning.sample import Sample, reading_key
from tracker.offline.learning.selection import learn
from tracker.offline.learning.start import CHECKED
from tracker.offline.learning.subject import Subject
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.truth.calibration import FEWEST, calibrate
from tracker.offline.learning.truth.objective import Errors, Figures, Objective
from tracker.offline.learning.truth.segments import Segment, Truths
from tracker.storage.recordings import Recording

PARTS = ("learned", "held_out")

MOST_MESSAGES = 40_000
"""That one trial runs, with truth. More would slow the search and tell it little."""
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
    warnings: list[str] = field(default_factory=list)
    """The sensors' faults and, with no truth, the checks that `config` fails."""
    notes: list[str] = field(default_factory=list)
    """What the readings cannot show."""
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
    objective = _objective(start, plan, len(recordings), len(truths))
    tuning = _Tuning(
        start, objective, recordings, Truths(truths, objective.tracker, plan.skip), plan
    )
    result, whole = Tuned(start), int(plan.hold_out * len(recordings) + 1e-9)
    tuning.read(start)  # which names any input that is of no use
    share, most = 1 if whole else 1 - plan.hold_out, MOST_MESSAGES if truths else None

    def sampled(effort: float, messages: int | None) -> Sample:
        inputs = [recording.messages() for recording in recordings[: -whole or None]]
        return Sample(start, objective.tracker, inputs, effort, share, messages)

    sample, notes = sampled(EFFORT, most), list[Note]()
    result.measured = tuning.free(_views(start, objective, sample))
    if truths and len(comparable(start, objective.tracker)) > 1:
        notes = tuning.register(sampled(1.0, None), sample, result)
    base, ideal = (
        tuning.measure(sample, result) if truths else (changed(start, result.measured), set())
    )
    parameters = tuning.parameters(base, ideal, result.measured, bool(truths))
    best, fitted = base, start
    if plan.trials and truths:
        best = tuning.search(base, parameters, sample, result, lambda done: progress(0.9 * done))
    elif plan.trials:
        drafts = [("", base)]
        learned = learn(drafts, sample, plan.keep, plan.trials, lambda done: progress(0.9 * done))
        result.interrupted = True
        with suppress(KeyboardInterrupt):
            if not learned.interrupted:
                learned, registration = registered(learned, drafts, sample, plan.keep, plan.trials)
                notes, result.interrupted = registration.notes, learned.interrupted
        best, fitted, result.trials = learned.config, learned.fitted, learned.trials
        result.structures = [v.name for v in learned.verdicts if v.kept] + learned.simplified
    if result.interrupted:
        keep_safe(best)

    before = objective.assess(start, tuning.read(start), lambda part: progress(0.9 + part / 20))
    # If the search has fitted the chance in the data, the measured values alone may still do.
    fallback = [] if base.fingerprint in (start.fingerprint, best.fingerprint) else [base]
    for config in [best, *fallback]:
        after = objective.assess(config, tuning.read(config), lambda p: progress(0.95 + p / 20))
        sides = {p: pair for p, *pair in zip(PARTS, before, after, strict=True) if all(pair)}
        result.accepted = all(new["loss"] <= old["loss"] for old, new in sides.values())
        result.figures = {
            part: {"before": _shown(old), "after": _shown(new)}
            for part, (old, new) in sides.items()
        }
        written = (dict(leaves(side.source)) for side in (start, config) if not truths)
        keys = dict.fromkeys([*result.measured, *(parameter.key for parameter in parameters)])
        keys |= {key: None for side in written for key in side if not key.startswith("table")}
        values = ((key, value_at(start, key), value_at(config, key)) for key in keys)
        result.changes = {key: (old, new) for key, old, new in values if old != new}
        if result.accepted:
            result.config = config
            break
    if not result.accepted or not (truths or result.config is best):  # no fault is undone
        fitted, notes = result.config, [note for note in notes if not note.doubtful]
    if not truths and not result.interrupted:
        notes += tuning.check(result.config, fitted)
    result.warnings = [note.text for note in notes if note.doubtful]
    result.notes = [note.text for note in notes if not note.doubtful]
    return result


def _shown(figures: Figures) -> Figures:
    return {name: value for name, value in figures.items() if name != "loss"}


@dataclass
class _Tuning:
    start: Config
    objective: Objective
    recordings: Sequence[Recording]
    truths: Truths
    plan: Plan
    _read: dict[str, list[Segment]] = field(default_factory=dict)

    def read(self, config: Config) -> list[Segment]:
        """The recordings as this config's sensors read them."""
        key = reading_key(config.sensors)
        if key not in self._read:
            self._read[key] = self.truths.of_recordings(config, self.recordings, self.plan.hold_out)
        return self._read[key]

    def register(self, small: Sample, sample: Sample, result: Tuned) -> list[Note]:
        """Add what undoes the sensors' faults to what was measured, if the truth bears that out."""
        plain = changed(self.start, result.measured)
        found = register(Subject(plain, small), plain, self.plan.keep)
        if not found.changes or self._best(sample, plain, changed(plain, found.changes)) is plain:
            return []
        result.measured |= found.changes
        return found.faults

    def check(self, config: Config, fitted: Config) -> list[Note]:
        """As `init` checks its answer. `fitted` is what likelihood alone made of that."""
        tracker, inputs = self.objective.tracker, [r.messages() for r in self.recordings]
        most = CHECKED[config.trackers[tracker].estimator == "kalman"]
        try:
            checked = check(Subject(config, Sample(config, tracker, inputs, messages=most)), fitted)
        except (TrackerError, KeyboardInterrupt) as error:  # what was learned must not be lost
            return [Note(f"the result is not checked: {str(error) or 'that was stopped'}", True)]
        notes = [Note(finding.text, True) for finding in checked.findings]
        if checked.persistence > PERSISTS:
            text = "errors persist from one reading to the next, so the covariance may be too small"
            notes.append(Note(f"{text}; `init` allows for that, and `tune --truth` measures it"))
        return notes

    def _best(self, sample: Sample, *configs: Config) -> Config:
        def loss(config: Config) -> float:
            return self.objective.assess(config, self.truths.of_sample(config, sample))[0]["loss"]

        return min(configs, key=loss)

    def measure(self, sample: Sample, result: Tuned) -> tuple[Config, set[str]]:
        """Against truth: the config to search from, and the sensors that need no search."""
        start, objective, views = self.start, self.objective, result.measured
        listening = changed(start, views | self.free(_scores(start, objective, self.recordings)))
        segments = self.truths.of_sample(listening, sample)
        found, ideal = calibrate(listening, objective.tracker, segments, objective.many)
        result.measured = everything = views | self.free(found)
        # Where errors persist, what the user had may be better than what was measured.
        certain = {key: value for key, value in everything.items() if _sensor(key) in ideal}
        for key, (low, high) in _noise_bounds(everything).items():
            if (given := value_at(start, key)) and not low <= given <= high:
                certain[key] = everything[key]
        choices = changed(start, everything), changed(start, views | certain)
        return self._best(sample, *choices), ideal

    def parameters(
        self, config: Config, ideal: set[str], measured: Changes, truth: bool
    ) -> list[Parameter]:
        objective = self.objective
        parameters = find_parameters(config, objective.tracker, many=objective.many, truth=truth)
        by_key = {parameter.key: parameter for parameter in parameters}
        for key, bounds in _noise_bounds(measured).items():
            if key in by_key:
                by_key[key] = replace(by_key[key], bounds=bounds)
        faults = [f"sensors.{name}.{key}" for name in config.sensors for key in KEYS]
        _check_kept(self.plan.keep, [*measured, *by_key, *faults], config)
        parameters = [
            k for k in self.free(by_key).values() if not (k.of_sensor and _sensor(k.key) in ideal)
        ]
        if not parameters and not measured:
            raise TrackerError(
                f"the tracker {objective.tracker!r} has no setting to tune; "
                "a learned sensor is fitted by: tracker train"
            )
        return parameters

    def search(
        self,
        base: Config,
        parameters: list[Parameter],
        sample: Sample,
        result: Tuned,
        progress: Progress,
    ) -> Config:
        """For the least error against truth. Counts the trials, and notes an interruption."""
        plan, best = self.plan, Changes()

        def tried(changes: Changes) -> None:
            nonlocal best
            best, result.trials = changes, result.trials + 1
            progress(result.trials / plan.trials)

        shared, result.interrupted = (self.objective, self.truths, sample, base), True
        with (
            suppress(KeyboardInterrupt),
            workers(
                plan.scheduler, shared, 1 if plan.in_process or not parameters else None
            ) as pool,
        ):
            fit(Errors(pool), base, parameters, plan.trials, broadly=True, tried=tried)
            result.interrupted = False
        return changed(base, best)

    def free(self, by_key: dict[str, Any]) -> dict[str, Any]:
        keep = self.plan.keep
        return {k: v for k, v in by_key.items() if not any(covers(kept, k) for kept in keep)}


def _sensor(key: str) -> str:
    return key.split(".")[1]


def _noise_bounds(measured: Changes) -> dict[str, tuple[float, float]]:
    noises = {k: v for k, v in measured.items() if v and k.split(".")[2].startswith("noise")}
    return {key: (value / LEEWAY, value * LEEWAY) for key, value in noises.items()}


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


def _views(config: Config, objective: Objective, sample: Sample) -> Changes:
    changes: Changes = {}
    for name, sensor in _observers(config, objective).items():
        unnamed = [m for m in sample.heard(config, name) if m.target is None]
        if sum(m.values.shape[1] for m in unnamed) >= FEWEST:
            for column, limits in field_of_view(sensor, unnamed).items():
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
