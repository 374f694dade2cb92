"""What a learned config says of its sensors, and what has to be allowed for since none can say."""

import math
from collections.abc import Iterator, Sequence

from tracker.models.sensing.anchors import Anchored
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import in_unit
from tracker.models.sensing.sensor import Sensor
from tracker.offline.learning.changes import Changes, covers, rounded
from tracker.offline.learning.parameters import find_parameters
from tracker.offline.learning.subject import Proposal, Subject
from tracker.offline.learning.survey.headings import Note

PERSISTS = 0.3
"""The correlation between successive errors from which a covariance is widened."""
WIDEST = 2.0, 3.0
"""The greatest factor for that: if the filter follows errors that wander, and if not."""


def allowances(subject: Subject, persistence: float) -> Iterator[Proposal]:
    """For errors that all of a sensor's readings share, and for messages that come late.

    Such an error widens the covariance and leaves the estimate alone. One that was seen to wander
    keeps its pace, σ²/τ, as its spread is raised.
    """
    metre, unit = subject.config.metre, subject.config.length_unit
    for name, key, sensor in subject.sensors(Observer) if subject.owns_readings else ():
        changes: Changes = {}
        usual = {c: in_unit(c, size, metre) for c, size in sensor.profile.shared_error.items()}
        for column, size in usual.items() if not sensor.sent_noise else ():
            error = sensor.learn.bias.get(column)
            if not error or error.spread < size:
                changes[f"{key}.learn.bias.{column}.spread"] = rounded(size)
                if subject.is_steered:  # or it would be surer of its heading than of where it is
                    changes[f"{key}.noise.{column}"] = rounded(max(sensor.noise[column], size / 10))
                if error and error.memory:
                    memory = rounded(error.memory * (size / error.spread) ** 2)
                    changes[f"{key}.learn.bias.{column}.memory"] = memory
        if changes:
            text = (
                f"the covariance allows for an error of {max(usual.values()):g} {unit} that all "
                f"readings of {name} share, as is usual for its kind; {key}.learn.bias sets it"
            )
            yield Proposal(text, changes)
    if persistence > PERSISTS and not subject.is_steered:
        yield from _widening(subject, persistence)
    latest = max(sensor.clock_offset for sensor in subject.config.sensors.values())
    if 2 * latest > subject.settings.late_window:
        yield Proposal("", {f"{subject.key}.late_window": rounded(2 * latest, 2)})


def _widening(subject: Subject, persistence: float) -> Iterator[Proposal]:
    """Errors with the correlation ρ are worth (1 − ρ) / (1 + ρ) as many independent ones. Scaling
    every noise alike leaves a Kalman filter's gains, and so its estimates, as they were."""
    sensors = [(name, sensor) for name, _, sensor in subject.sensors(Observer)]
    if any(sensor.sent_noise or sensor.profile.shared_error for _, sensor in sensors):
        return
    wanders = any(state.error.memory for name, s in sensors for state in s.calibrations(name))
    factor = min(math.sqrt((1 + persistence) / max(1 - persistence, 1e-9)), WIDEST[not wanders])
    parameters = find_parameters(subject.config, subject.sample.tracker, many=False, truth=False)
    spreads = [p for p in parameters if p.is_noise or p.key.endswith(".spread")]
    text = f"errors persist from one reading to the next, so every noise is {factor:.2g} times"
    changes = {spread.key: rounded(factor * spread.start) for spread in spreads}
    yield Proposal(f"{text} what fits best, to keep the covariance honest", changes)


def sensor_faults(subject: Subject, given: Sequence[str]) -> Iterator[Note]:
    """Those that the config makes up for, and that are better mended at their source."""
    for name, key, sensor in subject.sensors(Sensor):
        if sensor.clock_offset and f"{key}.clock_offset" not in given:
            text = f"the stamps of {name} are {sensor.clock_offset:.2g} s late against the others"
            other = "; if odometry is a command, set its delay instead" * subject.is_steered
            yield Note(f"{text}, which {key}.clock_offset undoes{other}", True)
    for name, key, sensor in subject.sensors(Anchored):
        keys = {anchor: f"{key}.anchor_noise.{anchor}" for anchor in sensor.anchor_noise}
        if odd := [a for a in keys if not any(covers(pattern, keys[a]) for pattern in given)]:
            text = f"{name} does without the anchor{'s' * (len(odd) > 1)} {', '.join(odd)}"
            cure = "check the map, and for echoes"
            why = f"whose readings disagree with the rest ({key}.anchor_noise)"
            yield Note(f"{text}, {why}; {cure}", True)
