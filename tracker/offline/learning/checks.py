"""A learned config's tracks, held against the raw readings.

Likelihood says only which of some models is the best, and a wrong one explains its errors away as
noise or as new targets. These checks compare with nothing but the steps between readings.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.config import Config
from tracker.engine.runs import Run
from tracker.errors import quoted
from tracker.geometry.directions import unit_vectors
from tracker.models.calibration import SCALE
from tracker.models.sensing.observer import Observer
from tracker.offline.learning.changes import changed
from tracker.offline.learning.parsimony import crowded_share
from tracker.offline.learning.revisits import points_of
from tracker.offline.learning.scales import FAR
from tracker.offline.learning.subject import Subject
from tracker.offline.learning.thinning import places_target
from tracker.offline.learning.truth.calibration import residuals
from tracker.offline.learning.truth.fitting import robust_spread
from tracker.offline.learning.truth.paths import Paths
from tracker.offline.metrics.score import take, tidy
from tracker.readings.measurement import Measurement

GATE, WILD = 5.0, 3.0
"""Standard deviations."""
OFTEN = 0.4
"""The share of the readings, or tracks, from which a fault is the rule and no accident."""
LEAP = 10.0
"""Times the steps around it."""
GAP = 5
"""Periods."""
MOST_TARGETS, MOST_READINGS, STRETCH = 200, 1000, 100


class Fault(Enum):
    NOISY = auto()
    UNFOLLOWED = auto()
    STRAYS = auto()
    LEAPS = auto()
    BROKEN = auto()
    DOUBLED = auto()


class Finding(NamedTuple):
    fault: Fault
    text: str
    """What is wrong, and what to set."""


class Checked(NamedTuple):
    findings: list[Finding]
    """One of each fault."""
    persistence: float = 0.0
    """The correlation between successive residuals of a lone or named target's readings."""
    scatter: Mapping[str, float] = {}
    """By sensor: the root mean square of its first column's residuals, cut off at `WILD`."""

    @property
    def faults(self) -> set[Fault]:
        return {finding.fault for finding in self.findings}


def check(subject: Subject, fitted: Config) -> Checked:
    """On the subject's sample, which should be as much of the recordings as can be smoothed.
    `fitted` is its config before any noise was widened by the size of a target."""
    sensors = {name: s for name, _, s in subject.sensors(Observer) if places_target(s)}
    if not sensors or subject.settings.estimator == "grid":
        return Checked([])
    config, findings = subject.config, [*_noisy(Subject(fitted, subject.sample))]
    if subject.settings.estimator == "kalman" and subject.settings.smoother.iterations != 0:
        config = changed(config, {f"{subject.key}.smoother.iterations": 2})
    targets, spread = config.targets(subject.sample.tracker), _spread(subject, sensors)
    followed = []
    for run in subject.sample.runs(config):
        if subject.many:
            for _, smoothed in targets.smooth(run):
                findings += _among_tracks(subject, run, _as_places(smoothed.rows), spread)
            continue
        for name, heard in _by_target(subject.sample.measurements(run)):
            placing = [m for m in heard if m.sensor in sensors and m.values.size]
            if len(t := np.unique([m.t for m in placing])) > GAP:
                middles = (t[1:] + t[:-1])[np.diff(t) > GAP * np.median(np.diff(t))] / 2
                [(_, smoothed)] = targets.smooth(heard, np.union1d(t, middles))
                if len(smoothed.rows.get("t", ())):
                    rows = _as_places(smoothed.rows)
                    findings += _along_path(subject, rows, middles, spread, name)
                    followed.append((placing, rows))
    signs, scatter = [], {}
    for name, errors, readings in _residuals(sensors, followed):
        findings += _unfollowed(name, sensors[name], errors, readings)
        errors, label = _calibrated(name, sensors[name], errors, readings), sensors[name].label
        sizes = abs(errors[0][np.isfinite(errors[0])])
        scatter[name] = math.sqrt(np.mean(np.minimum(sizes, WILD * robust_spread(sizes)) ** 2))
        places = readings[sensors[name].columns.index(label)] if label else 0 * readings[0]
        ordered = np.sign(errors[:, np.argsort(places, kind="stable")])
        signs += (ordered[:, 1:] * ordered[:, :-1]).ravel().tolist()
    agreement = float(np.mean([sign for sign in signs if sign == sign] or [0.0]))
    first = {finding.fault: finding for finding in reversed(findings)}
    persistence = math.sin(math.pi / 2 * agreement)  # Sheppard's formula
    return Checked([*first.values()][::-1], persistence, scatter)


def _calibrated(name: str, sensor: Observer, errors: Floats, readings: Floats) -> Floats:
    """Residuals less any constant bias or scale that the filter learns."""
    errors = errors.copy()
    for state in sensor.calibrations(name):
        if state.column and not state.error.memory:
            row = sensor.measured.index(state.column)
            unit = readings[row] if state.kind == SCALE else np.ones(errors.shape[1])
            errors[row] -= unit * np.nanmedian(errors[row, unit != 0] / unit[unit != 0])
    return errors


def _as_places(rows: Columns) -> Columns:
    """A direction as its place on the unit sphere, and one axis as a line in the plane."""
    if vector := unit_vectors(rows):
        level, none = np.hypot(vector["ux"], vector["uy"]), np.zeros(len(rows["t"]))
        spread = dict.fromkeys(("cov_xx", "cov_yy"), level**2 * rows["cov_bearing"])
        rates = {"vx": level * rows.get("v_bearing", none), "vy": rows.get("v_elevation", none)}
        return rows | vector | spread | rates | dict(zip("xyz", vector.values(), strict=True))
    return rows if "y" in rows or not rows else rows | dict.fromkeys(("y", "cov_yy"), 0 * rows["x"])


def _by_target(measurements: list[Measurement]) -> list[tuple[str | None, list[Measurement]]]:
    heard = defaultdict[str | None, list[Measurement]](list)
    for measurement in measurements:
        for name, _, part in measurement.by_target():
            heard[name].append(part)
    return [*heard.items()][:MOST_TARGETS]


def _spread(subject: Subject, sensors: Mapping[str, Observer]) -> float:
    """The usual error of place in a reading of the coarsest sensor that gives one, or 0."""
    spreads = [0.0]
    for name, sensor in ((name, s) for name, s in sensors.items() if s.locates):
        heard = [m for m in subject.sample.heard(subject.config, name) if m.values.size]
        places = (np.zeros((m.values.shape[1], 9)) for m in heard)
        variances = []
        for measurement, place in [*zip(heard, places, strict=True)][:: len(heard) // 100 + 1]:
            sensor.locate(measurement, place)
            variances.append(place[0, 2] + place[0, 4])
        spreads.append(math.sqrt(np.median(variances) / 2))
    return max(spreads)


def _noisy(subject: Subject) -> Iterator[Finding]:
    """Noise makes neighbouring readings differ, so it cannot be far more than they do."""
    for name, _, sensor in subject.sensors(Observer):
        judged = places_target(sensor) and not sensor.sent_noise
        for column, change in subject.sample.scales[name].fine.items() if judged else ():
            if (noise := sensor.noise.get(column, 0.0)) > FAR * change:
                text = (
                    f"the noise of {name}'s {column} comes out as {noise:.3g}, though neighbouring "
                    f"readings often differ by under {change:.2g}, so something else passes for "
                    "noise: look for targets that share a name, and for a wrong pose, map, unit or "
                    f"clock; or --set sensors.{name}.noise.{column}={2 * change:.2g}"
                )
                yield Finding(Fault.NOISY, text)


def _residuals(
    sensors: Mapping[str, Observer], followed: list[tuple[list[Measurement], Columns]]
) -> Iterator[tuple[str, Floats, Floats]]:
    """By sensor: the errors of stretches of its readings about the paths, and those readings."""
    stride = sum(len(heard) for heard, _ in followed) // MOST_READINGS + 1
    paths = [
        Paths(tidy(rows | {"name": np.full(len(rows["t"]), "")}, ["x"])) for _, rows in followed
    ]
    for name, sensor in sensors.items():
        chosen = (
            [m for k, m in enumerate(heard) if m.sensor == name and not k // STRETCH % stride]
            for heard, _ in followed
        )
        if found := residuals(name, sensor, [*zip(chosen, paths, strict=True)]):
            yield name, *found


def _unfollowed(name: str, sensor: Observer, errors: Floats, readings: Floats) -> Iterator[Finding]:
    """A track should pass through most of its readings."""
    errors, readings = (a[:, :: errors.shape[1] // MOST_READINGS + 1] for a in (errors, readings))
    allowed = np.sqrt([sensor.covariance(reading).diagonal() for reading in readings.T]).T
    for error in sensor.calibrations(name):
        if not error.column:  # residuals know nothing of a delay or a pose that is learned
            return
        row = sensor.measured.index(error.column)
        size = error.error.spread * (abs(readings[row]) if error.kind == "scale" else 1.0)
        allowed[row] = np.hypot(allowed[row], size if error.place <= 0 else 0.0)
    arm = math.hypot(sensor.lever_arm.x, sensor.lever_arm.y) if sensor.lever_arm else 0.0
    if (share := (abs(errors) > GATE * allowed + arm).any(axis=0).mean()) > OFTEN:
        text = (
            f"the track passes far from {share:.0%} of the readings of {name}: check its pose, "
            "map, units and clock, and that they are all of one target"
        )
        yield Finding(Fault.UNFOLLOWED, text)


def _along_path(
    subject: Subject, rows: Columns, middles: Floats, spread: float, name: str | None
) -> Iterator[Finding]:
    """In a gap a target goes about as far as it ever does in that time, and it does not leap."""
    whose, unit = f"the path of {quoted(name)}" if name else "the path", subject.config.length_unit
    between, places = np.isin(rows["t"], middles), rows["x"] + 1j * rows["y"]
    t, path = rows["t"][~between], places[~between]
    if not np.isfinite(places).all():
        yield Finding(Fault.UNFOLLOWED, f"{whose} diverges; check the sensors' poses and units")
        return
    strays = []
    for middle, place in zip(rows["t"][between][:200], places[between], strict=False):
        k = min(int(np.searchsorted(t, middle)), len(t) - 1)
        reach = abs(np.interp(t + t[k] - t[k - 1], t, path) - path).max()
        off = abs(place - (path[k] + path[k - 1]) / 2)
        strays += [(off, middle)] * bool(off > 2 * reach + GATE * spread)
    if strays:
        text = (
            f"{whose} strays by {max(strays)[0]:.3g} {unit} between readings, at t = "
            f"{max(strays)[1]:.10g}, far more than the target moves; try a motion whose velocity "
            f"fades, with --set {subject.key}.motion.model=correlated_random_walk and a memory"
        )
        yield Finding(Fault.STRAYS, text)
    steps, gaps = abs(np.diff(path)), np.diff(t)
    if spread and len(steps) > 4 * GAP and subject.settings.estimator == "kalman":
        around = np.lib.stride_tricks.sliding_window_view(
            np.pad(steps / gaps, GAP, "edge"), 2 * GAP + 1
        )
        pace = np.maximum(np.sort(around)[:, -3], np.quantile(steps / gaps, 0.9))
        leaps = np.flatnonzero(
            steps > LEAP * (pace * np.maximum(gaps, np.median(gaps)) + GATE * spread)
        )
        if len(leaps) > 1:
            text = (
                f"{whose} leaps {len(leaps)} times, first by {steps[leaps[0]]:.3g} {unit} at t = "
                f"{t[leaps[0] + 1]:.10g}: if those readings are false, remove them or name them in "
                "table.blank, and if they are of another target, give it a name of its own"
            )
            yield Finding(Fault.LEAPS, text)


def _among_tracks(subject: Subject, run: Run, rows: Columns, spread: float) -> Iterator[Finding]:
    """A target seldom appears just where another vanishes, or stays on top of another."""
    if not len(rows["t"]):
        text = f"no detections form a track; check the units, or lower {subject.key}.life.confirm"
        yield Finding(Fault.UNFOLLOWED, text)
        return
    rows = take(rows, np.argsort(rows["t"], kind="stable"))
    t, axes = rows["t"], [axis for axis in "xyz" if axis in rows]
    places = np.column_stack([rows[axis] for axis in axes])
    speeds = np.hypot(rows.get("vx", 0 * t), rows.get("vy", 0 * t))
    first = np.sort(np.unique(rows["id"], return_index=True)[1])
    last = len(t) - 1 - np.unique(rows["id"][::-1], return_index=True)[1]
    period, heirs = max(subject.sample.periods.values()), []
    ends = places.copy()  # at their detections, from which a wrong model may draw a track away
    for k in np.union1d(first, last)[rows["detection"][np.union1d(first, last)] >= 0].tolist():
        [scans] = np.nonzero((run.used["t"] == t[k]) & (run.used["rows"] > rows["detection"][k]))
        sensor = subject.config.sensors[run[scans[0]].sensor] if len(scans) == 1 else None
        if isinstance(sensor, Observer) and sensor.locates:
            ends[k, :2] = points_of(sensor, run[scans[0]])[rows["detection"][k], :2]
    for k in first[:: len(first) // MOST_READINGS + 1]:
        ended = last[(abs(t[last] - t[k]) <= GAP * period) & (rows["id"][last] != rows["id"][k])]
        ended = ended[(t[ended] < t[-1] - GAP * period) & (t[k] > t[0] + GAP * period)]
        reach = np.maximum(speeds[ended], speeds[k]) * (abs(t[k] - t[ended]) + period)
        heirs.append((np.linalg.norm(ends[ended] - ends[k], axis=1) < reach + 3 * spread).any())
    if sum(heirs) >= 2 and np.mean(heirs) >= OFTEN:
        text = (
            f"{np.mean(heirs):.0%} of the {len(first)} tracks start just where another ends, so "
            "one target has several ids: check for a column that misleads, or --set a greater "
            f"{subject.key}.motion.noise.velocity or {subject.key}.life.coast"
        )
        yield Finding(Fault.BROKEN, text)
    sweeps = np.split(places[:, :2], np.flatnonzero(np.diff(t)) + 1)
    blur = math.sqrt(np.median(sum(rows[f"cov_{axis}{axis}"] for axis in "xy")))
    if (share := crowded_share(sweeps[:: len(sweeps) // 300 + 1], 3 * blur)) > OFTEN:
        key = "extended.spread" if subject.settings.extended else "association.extent"
        text = (
            f"{share:.0%} of the time a track sits on another, so a target may give several "
            f"returns: --set {subject.key}.{key} to its size"
        )
        yield Finding(Fault.DOUBLED, text)
