"""Find the sensors' faults, name them, and learn again with them undone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.offline.learning.changes import Changes, changed, rounded
from tracker.offline.learning.likelihood import LikelihoodLoss
from tracker.offline.learning.registration.adjustment import Adjustment
from tracker.offline.learning.registration.blame import Blame, Faults
from tracker.offline.learning.registration.faults import Fault, possible_faults
from tracker.offline.learning.registration.sightings import Sightings, comparable, shared_sightings
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.selection import WORTHWHILE, Draft, Learned, learn
from tracker.offline.learning.subject import Proposal, Subject
from tracker.offline.learning.survey.headings import Note

SEARCHES, REFITS = 12, 5
"""Steps of Gauss-Newton: with the faults chosen anew at each, and then with those named."""
FEWEST = 30
"""The readings that a sensor has to share with others, to be judged."""


@dataclass
class Registration:
    changes: Changes = field(default_factory=dict)
    """What undoes the faults."""
    faults: list[Note] = field(default_factory=list)
    limits: list[Note] = field(default_factory=list)
    """What the readings cannot show."""

    @property
    def notes(self) -> list[Note]:
        return self.faults + self.limits


def registered(
    learned: Learned,
    drafts: Sequence[Draft],
    sample: Sample,
    keep: Sequence[str],
    trials: int | None = None,
) -> tuple[Learned, Registration]:
    """What was `learned` from the drafts or, if it predicts better, what is learned anew once their
    sensors' faults are undone. `keep` and `trials` are as for `learn`."""
    fullest = max((config for _, config in drafts), key=lambda config: len(config.sensors))
    found = register(Subject(learned.fitted, sample), fullest, keep)
    if not found.changes:
        return learned, found
    mended = [(words, _mended(draft, found.changes)) for words, draft in drafts]
    other = learn(mended, sample, [*keep, *found.changes], trials)
    learned.trials = other.trials = learned.trials + other.trials
    learned.interrupted = other.interrupted
    # States that were learned for the same errors predict as well, but name no sensor.
    absorbed = any(s.calibrations("") or s.clock_offset for s in learned.fitted.sensors.values())
    least = WORTHWHILE[0] + WORTHWHILE[1] * other.readings
    uses_more = other.config.sensors.keys() > learned.config.sensors.keys()
    gain = _gain(other.fitted, learned.fitted, sample)
    mended_subject = Subject(other.config, sample)
    large = mended_subject.many and mended_subject.settings.association.extent
    if not large and (uses_more or gain > (-10 if absorbed else 1) * least):
        return other, found
    why = (
        "each sensor sees its own side of a large target"
        if large
        else "undoing that predicts no better"
    )
    text = "; ".join(note.text.partition(", which")[0] for note in found.faults)
    doubt = Note(f"it seems that {text}, but {why}, so it is left")
    return learned, Registration(limits=[doubt, *found.limits])


def _gain(new: Config, old: Config, sample: Sample) -> float:
    """In the log-likelihood of the readings as they were sent, before any scale was undone."""
    loss = LikelihoodLoss(sample)
    gain = float(loss.predict(new).gain_over(loss.predict(old)).sum())
    for name in sorted(new.sensors.keys() & old.sensors.keys()):
        after, before = (config.sensors[name].scale.get("range", 1.0) for config in (new, old))
        gain -= Subject(new, sample).readings(name).shape[1] * math.log(after / before)
    return gain


def _mended(config: Config, changes: Changes) -> Config:
    """A draft may lack some sensors."""
    tables = {*config.sensors, *config.trackers}
    return changed(
        config, {key: new for key, new in changes.items() if key.split(".")[1] in tables}
    )


def register(tracked: Subject, config: Config, keep: Sequence[str] = ()) -> Registration:
    """The faults of the sensors in `config`, but for those whose keys are to be kept. `tracked` has
    a config that follows the targets at least roughly."""
    sample, found = tracked.sample, Registration()
    sensors = comparable(config, sample.tracker)
    if len(sensors) < 2 or tracked.settings.estimator not in ("kalman", "particle"):
        return found
    sightings = shared_sightings(tracked, config)
    readings = _checked(sightings)
    if unchecked := [name for name in sensors if readings.get(name, 0) < FEWEST]:
        text = f"the pose and clock of {', '.join(unchecked)} are not checked, which takes {FEWEST}"
        why = "readings of targets that the other sensors place at the same time"
        found.limits.append(Note(f"{text} {why}"))
    possible = tuple(
        fault
        for fault in possible_faults(sightings)
        if fault.sensor not in unchecked and Proposal("", dict.fromkeys(fault.keys)).spares(keep)
    )
    if not possible:
        return found
    fit, faults = Adjustment(sightings, sample.periods), Faults()
    for step in range(SEARCHES + REFITS):
        blame = Blame(fit.linearise(), readings, possible, seeking=step <= SEARCHES)
        if 0 < step < SEARCHES:  # the first step only finds the velocities
            faults = blame.search(faults)
        elif step and not (faults := blame.named(faults)):
            break
        fit.step(blame.errors(faults))
    errors = dict(zip(sightings, fit.errors, strict=True))
    if faults and tracked.many:
        errors = _refined(tracked, config, faults, errors)
    found.changes = _changes(config, faults, errors)
    clocks = [sensor.clock_offset for sensor in changed(config, found.changes).sensors.values()]
    window = {f"{tracked.key}.late_window": (wait := rounded(2 * np.ptp([0.0, *clocks]), 2))}
    if faults and wait > tracked.settings.late_window and Proposal("", window).spares(keep):
        found.changes |= window
    for fault in sorted(faults):
        large = fit.large[[*sightings].index(fault.sensor), fault.errors]
        doubt = math.sqrt(blame.support(faults, fault).variance @ large**2)
        words = fault.words(errors[fault.sensor], doubt, config.length_unit)
        found.faults.append(_note(fault, words, blame.rivals(faults, fault)))
    if hidden := blame.hidden(faults, ("heading", "clock", "place")):
        text = f"even a large error in {_listed(hidden)} would hardly show in these readings"
        found.limits.append(Note(text))
    return found


def _checked(sightings: Mapping[str, Sightings]) -> dict[str, int]:
    """By sensor: how many of its readings the others can check."""
    total = sum(len(seen.t) for seen in sightings.values())
    return {name: min(len(seen.t), total - len(seen.t)) for name, seen in sightings.items()}


def _changes(config: Config, faults: Faults, errors: Mapping[str, Floats]) -> Changes:
    each = (fault.changes(config, errors[fault.sensor]) for fault in sorted(faults))
    return {key: value for changes in each for key, value in changes.items()}


def _refined(
    tracked: Subject, config: Config, faults: Faults, errors: dict[str, Floats]
) -> dict[str, Floats]:
    """Faults pair some readings with the wrong target. So undo them, pair again, and fit again."""
    sample, changes = tracked.sample, _changes(config, faults, errors)
    tracked = Subject(_mended(tracked.config, changes), sample)
    sightings = shared_sightings(tracked, changed(config, changes))
    if len(sightings) < 2 or any(fault.sensor not in sightings for fault in faults):
        return errors
    fit = Adjustment(sightings, sample.periods)
    for step in range(REFITS):
        blame = Blame(fit.linearise(), _checked(sightings), faults, seeking=False)
        fit.step(blame.errors(faults if step else ()))
    more = dict(zip(sightings, fit.errors, strict=True))
    return {name: first + more.get(name, 0.0) for name, first in errors.items()}


def _note(fault: Fault, words: str, rivals: Sequence[Fault]) -> Note:
    keys = fault.keys[0].rpartition(".")[0] if len(fault.keys) > 1 else fault.keys[0]
    text = f"{words}, which {keys} undoes"
    if rivals:
        text += (
            f"; but the readings cannot tell that from an error in {_listed(rivals)}, so if "
            f"{fault} is known to be right, hold {fault.keys[0]} with --set or --keep"
        )
    return Note(text, True)


def _listed(faults: Sequence[Fault]) -> str:
    kinds = dict.fromkeys(fault.kind for fault in faults)
    names = {kind: " or ".join(f.sensor for f in faults if f.kind == kind) for kind in kinds}
    return ", or ".join(f"the {kind} of {sensors}" for kind, sensors in names.items())
