"""Other drafts to learn from, for a config that fails a check. Likelihood cannot judge these."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from tracker.config import Config
from tracker.errors import TrackerError
from tracker.models.motion.base import FreeMotion
from tracker.models.sensing.observer import Observer
from tracker.offline.learning.changes import Changes, changed, rounded, value_at
from tracker.offline.learning.checks import Checked, Fault, check
from tracker.offline.learning.ghosts import find_haunts
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.selection import Learned, learn
from tracker.offline.learning.subject import SHORTEST_MEMORY, Proposal, Subject

MOST = 3
"""That are tried."""
NOTABLE = 0.1
"""The share of the tracks' rows from which ghosts are hidden, if likelihood has not found them."""


def without_ghosts(
    learned: Learned, sample: Sample, whole: Sample, keep: Sequence[str]
) -> tuple[Learned, str | None]:
    """A track predicts a ghost as well as it does a target, and so ghosts bend the fit. If they are
    many, learn again with them masked, and then have a clutter map hide them. In the plane or
    in space real things stand still, so there only likelihood may choose a map."""
    subject = Subject(learned.fitted, whole)
    placed = not subject.many or "y" in subject.settings.state_space.names
    haunts = None if placed else find_haunts(subject)
    if not haunts or haunts.share < NOTABLE or not haunts.clutter_map.spares(keep):
        return learned, None
    other = learn([("", changed(learned.draft, haunts.masks))], sample, keep, effort=0.7)
    if other.interrupted:
        raise KeyboardInterrupt
    given = subject.settings.clutter.masks
    unmasked: Changes = dict.fromkeys(haunts.masks if given else [f"{subject.key}.clutter.masks"])
    mapped = unmasked | haunts.clutter_map.changes
    other.config, other.fitted = changed(other.config, mapped), changed(other.fitted, mapped)
    other.draft, other.trials = changed(other.draft, mapped), learned.trials + other.trials
    text = (
        f"{haunts.share:.0%} of the tracks stay for long, or where others have stayed, while the "
        "rest travel. They are hidden as clutter; if they are targets, remove "
        f"trackers.{sample.tracker}.clutter"
    )
    return other, text


def remedied(
    learned: Learned, sample: Sample, whole: Sample, keep: Sequence[str]
) -> tuple[Learned, Checked, str | None]:
    """What was learned or, if that fails a check on the `whole` recordings, the first other config
    that fails fewer. With its checks, and the words for any such change."""
    checked = check(Subject(learned.config, whole), learned.fitted)
    proposals = _remedies(Subject(learned.draft, sample), learned.fitted, checked.faults)
    for remedy in islice((proposal for proposal in proposals if proposal.spares(keep)), MOST):
        with suppress(TrackerError):  # it does not go with the rest of the config
            draft = remedy.name, changed(learned.draft, remedy.changes)
            other = learn([draft], sample, [*keep, *(remedy.then or ())], effort=0.5)
            learned.trials = other.trials = learned.trials + other.trials
            if other.interrupted:
                raise KeyboardInterrupt
            again = check(Subject(other.config, whole), other.fitted)
            if again.faults < checked.faults:
                cured = next(f for f in checked.findings if f.fault not in again.faults)
                why = cured.text.replace(";", ":").partition(":")[0]
                return other, again, f"it tried {remedy.name} and kept that, since otherwise {why}"
    return learned, checked, None


def _remedies(draft: Subject, fitted: Config, faults: Collection[Fault]) -> Iterator[Proposal]:
    """The likeliest first."""
    motion = draft.settings.motion if draft.settings.estimator == "kalman" else None
    free = isinstance(motion, FreeMotion) and "velocity" in motion.noise
    if Fault.STRAYS in faults and free:
        yield _fading(draft)
    if {Fault.NOISY, Fault.UNFOLLOWED, Fault.BROKEN} & {*faults}:
        yield from _fewer_columns(draft)
        if free:
            yield _sudden(draft, None if Fault.NOISY in faults else fitted)


def _fading(draft: Subject) -> Proposal:
    """A velocity that is forgotten in a gap, and is about as large as that of a new track."""
    key, memory = f"{draft.key}.motion", 3 * SHORTEST_MEMORY * draft.period
    changes: Changes = {f"{key}.model": "correlated_random_walk", f"{key}.memory": rounded(memory)}
    for state, speed in draft.settings.motion.initial.items():
        changes[f"{key}.noise.{state}"] = rounded(speed * math.sqrt(2 / memory))
    return Proposal("a velocity that fades", changes)


def _sudden(draft: Subject, fitted: Config | None) -> Proposal:
    """A brief mode, in which a target may take on any velocity that a new one could have. The
    sensors keep any noise that was `fitted` to the stretches between such changes."""
    key, period = draft.key, draft.period
    table = draft.config.source["trackers"][draft.sample.tracker]["motion"]
    steady = {state: rounded(noise / 10) for state, noise in table["noise"].items()}
    steady |= {
        state: table["noise"][state] for state in draft.settings.motion.features if state in steady
    }
    sudden = {state: rounded(2 * v / math.sqrt(period)) for state, v in table["initial"].items()}
    modes = {"steady": table | {"noise": steady}, "sudden": table | {"noise": steady | sudden}}
    dwell = {"steady": rounded(20 * period), "sudden": rounded(period)}
    changes: Changes = {f"{key}.motion": None, f"{key}.modes": modes, f"{key}.dwell": dwell}
    # Tracks are associated by the blend of their modes, whose likelihood would shrink this one.
    settled = {f"{key}.modes.sudden.noise.{state}": noise for state, noise in sudden.items()}
    source = fitted.source if fitted else {}
    for name in draft.config.sensors:
        keys = (f"sensors.{name}.{part}" for part in ("noise", "clutter", "detection_probability"))
        measured = {k: value for k in keys if (value := value_at(source, k))}
        changes, settled = changes | measured, settled | measured
    return Proposal("sudden changes of velocity", changes, then=settled | {f"{key}.dwell": dwell})


def _fewer_columns(draft: Subject) -> Iterator[Proposal]:
    for name, key, sensor in draft.sensors(Observer):
        for column in (c for c in sensor.optional if c in sensor.noise and sensor.required):
            tables = "noise", *("field_of_view",) * bool(sensor.field_of_view)
            changes: Changes = {f"{key}.{table}.{column}": None for table in tables}
            yield Proposal(f"doing without the {column} of {name}", changes)
