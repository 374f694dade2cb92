"""Other drafts to learn from, for a config that fails a check. Likelihood cannot judge these."""

import math
from collections.abc import Collection, Iterator

from tracker.models.motion.base import FreeMotion
from tracker.models.sensing.observer import Observer
from tracker.offline.learning.changes import Changes, rounded
from tracker.offline.learning.checks import Fault
from tracker.offline.learning.subject import SHORTEST_MEMORY, Proposal, Subject


def remedies(draft: Subject, faults: Collection[Fault]) -> Iterator[Proposal]:
    """The likeliest first."""
    motion = draft.settings.motion if draft.settings.estimator == "kalman" else None
    free = isinstance(motion, FreeMotion) and "velocity" in motion.noise
    if Fault.STRAYS in faults and free:
        yield _fading(draft)
    if {Fault.NOISY, Fault.UNFOLLOWED, Fault.BROKEN} & {*faults}:
        yield from _fewer_columns(draft)
        if free:
            yield _sudden(draft)


def _fading(draft: Subject) -> Proposal:
    """A velocity that is forgotten in a gap, and is about as large as that of a new track."""
    key, memory = f"{draft.key}.motion", 3 * SHORTEST_MEMORY * draft.period
    changes: Changes = {f"{key}.model": "correlated_random_walk", f"{key}.memory": rounded(memory)}
    for state, speed in draft.settings.motion.initial.items():
        changes[f"{key}.noise.{state}"] = rounded(speed * math.sqrt(2 / memory))
    return Proposal("a velocity that fades", changes)


def _sudden(draft: Subject) -> Proposal:
    """A brief mode, in which a target may take on any velocity that a new one could have."""
    key, period = draft.key, draft.period
    table = draft.config.source["trackers"][draft.sample.tracker]["motion"]
    steady = {state: rounded(noise / 10) for state, noise in table["noise"].items()}
    steady |= {
        state: table["noise"][state] for state in draft.settings.motion.features if state in steady
    }
    sudden = {state: rounded(2 * v / math.sqrt(period)) for state, v in table["initial"].items()}
    modes = {"steady": table | {"noise": steady}, "sudden": table | {"noise": steady | sudden}}
    dwell = {"steady": rounded(20 * period), "sudden": rounded(period)}
    changes = {f"{key}.motion": None, f"{key}.modes": modes, f"{key}.dwell": dwell}
    # Tracks are associated by the blend of their modes, whose likelihood would shrink this one.
    settled = {f"{key}.modes.sudden.noise.{state}": noise for state, noise in sudden.items()}
    return Proposal("sudden changes of velocity", changes, then=settled | {f"{key}.dwell": dwell})


def _fewer_columns(draft: Subject) -> Iterator[Proposal]:
    for name, key, sensor in draft.sensors(Observer):
        for column in (c for c in sensor.optional if c in sensor.noise and sensor.required):
            tables = "noise", *("field_of_view",) * bool(sensor.field_of_view)
            changes: Changes = {f"{key}.{table}.{column}": None for table in tables}
            yield Proposal(f"doing without the {column} of {name}", changes)
