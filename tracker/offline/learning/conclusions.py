"""What a learned config says of its sensors, and what has to be allowed for since none can say."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tracker.models.sensing.anchors import Anchored
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import in_unit
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensors.landmarks import Landmarks
from tracker.models.sensors.velocity import Velocity
from tracker.offline.learning.changes import Changes, covers, rounded
from tracker.offline.learning.checks import Checked
from tracker.offline.learning.parameters import find_parameters
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.subject import Proposal, Subject
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.thinning import places_target
from tracker.readings.measurement import Measurement

PERSISTS = 0.3
"""The correlation between successive errors from which a covariance is widened."""
WIDEST = 2.0, 3.0
"""The greatest factor for that: if the filter follows errors that wander, and if not."""
RTK = 0.03
"""Metres: the usual error of fixes from a satellite signal's carrier phase."""
STANDING = 20.0, 8
"""At least so many seconds, and fixes, show how a receiver at rest behaves."""
COMPASS = {"spread": 0.05, "memory": 3600.0}
"""The usual error of a compass, from its mounting, and from a field that differs between places."""
DEPTH_SCALE = 0.025
"""The usual error of scale in a range that a camera judges from a landmark's size."""


def allowances(subject: Subject, whole: Sample, checked: Checked) -> Iterator[Proposal]:
    """For errors that persist or that all readings share, and for messages that come late.
    The config was `checked` on the `whole` recordings."""
    shared = [*_of_maps(subject, checked)]
    for name, key, sensor in subject.sensors(Observer) if subject.owns_readings else ():
        if not sensor.profile.shared_error or sensor.sent_noise:
            continue
        if _is_rtk(whole.heard(subject.config, name), rtk := RTK * subject.config.metre):
            shared.append((rtk, f"the fixes of {name} stand as still as only RTK's do"))
        else:
            yield from _of_receiver(subject, name, key, sensor)
    for name, key, sensor in subject.sensors(Velocity) if subject.owns_readings else ():
        if "heading" in sensor.measured and "heading" not in sensor.learn.bias:
            degrees = math.degrees(COMPASS["spread"])
            text = f"{name} may be off by {degrees:.0f}°, as is usual for a compass"
            changes = {f"{key}.learn.bias.heading": dict(COMPASS)}
            yield Proposal(f"{text}; {key}.learn.bias sets that", changes)
    if checked.persistence > PERSISTS:
        yield from _widening(subject, checked.persistence)
    for size, why in sorted(shared)[-1:]:
        key, size = f"{subject.key}.shared_error", rounded(size, 2)
        text = f"the covariance allows for a shared error of {size:g} {subject.config.length_unit}"
        yield Proposal(f"{text}, since {why}; {key} sets it", {key: size})
    latest = max(sensor.clock_offset for sensor in subject.config.sensors.values())
    if 2 * latest > subject.settings.late_window:
        yield Proposal("", {f"{subject.key}.late_window": rounded(2 * latest, 2)})


def _of_receiver(subject: Subject, name: str, key: str, sensor: Observer) -> Iterator[Proposal]:
    """The error that is usual for its kind, as a state, so that other sensors of place are weighed
    rightly. One that was seen to wander keeps its pace, σ²/τ, as its spread is raised."""
    changes: Changes = {}
    metre, unit = subject.config.metre, subject.config.length_unit
    usual = {c: in_unit(c, size, metre) for c, size in sensor.profile.shared_error.items()}
    for column, size in usual.items():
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


def _is_rtk(fixes: Sequence[Measurement], error: float) -> bool:
    """Whether at rest they often stay within this error for a while, and jitter there. A plain
    receiver wanders, smoothly and further, or else repeats one place."""
    fixes = [m for m in fixes if m.values.shape[1] == 1 and m.target == fixes[0].target]
    t, places = np.array([m.t for m in fixes]), np.array([complex(*m.values[:2, 0]) for m in fixes])
    (seconds, fewest), at_rest = STANDING, []
    for first in np.unique(t // (seconds / 4), return_index=True)[1]:
        end = np.searchsorted(t, t[first] + seconds)
        if first + fewest <= end < len(t) and (spread := places[first:end].std()) < 10 * error:
            steps = abs(np.diff(places[first:end]))
            jitters = (steps > 0).mean() > 1 / 3 and np.mean(steps**2) > spread**2 / 2
            at_rest.append(jitters and spread < error)
    return sum(at_rest) > len(at_rest) / 3


def _of_maps(subject: Subject, checked: Checked) -> Iterator[tuple[float, str]]:
    """Shared errors of position, each with its reason.

    Of anchors' lasting errors, the part that a shift of the path would explain cannot be seen. It
    is taken to be as large as the part that is left in the residuals, less what the filter follows.
    """
    for name, _, sensor in subject.sensors(Anchored) if checked.persistence > PERSISTS else ():
        length = checked.scatter.get(name, 0.0) * getattr(sensor, "speed", 1.0)
        followed = sensor.learn.anchor_bias.spread if sensor.learn.anchor_bias else 0.0
        if (variance := checked.persistence * length**2 - followed**2) > 0:
            yield math.sqrt(variance), f"each anchor of {name} has an error that persists"
    for name, _, sensor in subject.sensors(Landmarks):
        if sensor.depth:
            distance = float(np.median(subject.readings(name)[0]))
            why = f"a camera such as {name} usually misjudges all ranges by {DEPTH_SCALE:.1%}"
            yield DEPTH_SCALE * abs(distance), why


def _widening(subject: Subject, persistence: float) -> Iterator[Proposal]:
    """Errors with the correlation ρ are worth (1 − ρ) / (1 + ρ) as many independent ones (Groves,
    2013, section 3.4.3). Odometry or an IMU is then weighed more. With neither, every noise is
    scaled alike, which leaves a Kalman filter's gains as they were."""
    sensors = [(name, sensor) for name, _, sensor in subject.sensors(Observer)]
    if any(sensor.sent_noise or sensor.profile.shared_error for _, sensor in sensors):
        return
    wanders = any(state.error.memory for name, s in sensors for state in s.calibrations(name))
    factor = min(math.sqrt((1 + persistence) / max(1 - persistence, 1e-9)), WIDEST[not wanders])
    parameters = find_parameters(subject.config, subject.sample.tracker, many=False, truth=False)
    spreads, whose = [p for p in parameters if p.is_noise or p.key.endswith(".spread")], "every"
    if subject.is_steered:
        placing = tuple(f"sensors.{name}." for name, s in sensors if places_target(s))
        spreads = [p for p in spreads if p.is_noise and p.key.startswith(placing)]
        whose = "their"
    text = f"errors persist from one reading to the next, so {whose} noise is {factor:.2g} times"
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
