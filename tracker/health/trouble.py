"""The kinds of trouble, each a pure function of the counts in a status."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from tracker.config import Config
from tracker.estimators.consistency import FEWEST, MEMORY
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor

Status = Mapping[str, Any]

FAR_OFF = 25.0
"""A mean NIS at which the noise is too low by a factor of 5."""
LOPSIDED = 4.0
"""How many times the NIS of the other columns an angle's must be, to suggest degrees."""
SHORTEST_TRACKS = 3.0
"""The mean number of detections below which tracks are only fragments."""
IN_RADIANS = "send radians or, for a table, set table.units"
TIME_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
REFUSAL_CURES = {
    "late": "raise the tracker's late_window, or put right the sensor's clock",
    "held": "raise the tracker's max_gap, or put right the sensor's clock",
    "too_many_targets": "raise limits.targets, or lower the tracker's idle",
    "too_large": "raise limits.detections or limits.message_bytes",
    "unknown_sensor": "send them under a name in the config's `sensors`",
}


class Trouble(NamedTuple):
    code: str
    """One of a fixed set of words."""
    subject: str
    """`service`, `config`, `sensor NAME` or `tracker NAME`."""
    text: str
    """What is wrong, and what to change."""

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}"


def troubles(
    config: Config, tracker: str, status: Status, since: Status | None = None
) -> list[Trouble]:
    """What is wrong with a tracker and its sensors, by `Engine.status()` or `$status`.

    Rates are taken from `since`, an earlier status of the same run, or else from its start.
    """
    evidence = _Evidence(config, tracker, status, since or {})
    of_sensors = [found for name in evidence.sensors for found in _of_sensor(evidence, name)]
    of_sensors += [found for name in evidence.sensors for found in _of_time(evidence, name)]
    # One cause shows in several ways, and its first sign names it best.
    of_tracker = next(_of_tracker(evidence), None)
    return [*_of_service(evidence), *of_sensors, *([of_tracker] if of_tracker else [])]


@dataclass
class _Evidence:
    config: Config
    name: str
    status: Status
    since: Status

    def __post_init__(self) -> None:
        self.settings = self.config.trackers[self.name]
        self.tracker = self.status["trackers"][self.name]
        self.sensors = self.config.context(self.name).sensors
        self.sensing = {n: s for n, s in self.sensors.items() if Role.STEER not in s.roles}

    def recent(self, *path: str) -> Counter[str]:
        """How much each count in the table at this path has risen."""
        now, before = self.status, self.since
        for part in path:
            now, before = now.get(part, {}), before.get(part, {})
        counts = ((key, count) for key, count in now.items() if isinstance(count, int))
        return Counter({key: count - before.get(key, 0) for key, count in counts})

    def readings(self, sensor: str) -> Status:
        return self.status["sensors"][sensor]["readings"]

    def fused(self, sensor: str) -> float:
        """How many of its recent readings a Kalman filter took. Not finite in a long run."""
        before = self.since.get("trackers", {}).get(self.name, {"innovations": {}})
        now, then = (_fused(s["innovations"].get(sensor, {})) for s in (self.tracker, before))
        return now - then

    def key(self, key: str) -> str:
        return f"trackers.{self.name}.{key}"

    def noises(self, sensors: Mapping[str, Sensor]) -> str:
        """The advice that fits any filter that expects too much of these sensors."""
        keys = [
            f"sensors.{n}.{'noise' if hasattr(s, 'noise') else 'miss'}" for n, s in sensors.items()
        ]
        keys = keys if len(keys) < 3 else ["each sensor's noise"]
        motion = "modes.*.noise" if getattr(self.settings, "modes", None) else "motion.noise"
        # A sensor whose angles all lie in a narrow view is known not to send degrees.
        angles = [(s, c) for s in sensors.values() if isinstance(s, Observer) for c in s.angles]
        unproven = any(sensor.span(column) > math.pi for sensor, column in angles)
        units = ", and that angles are in radians, not degrees" * unproven
        return f"raise {', '.join(keys)} or {self.key(motion)}; check each sensor's pose{units}"


def _of_service(evidence: _Evidence) -> Iterator[Trouble]:
    refusals, processed = evidence.recent("refusals"), evidence.recent()["processed"]
    refusals.pop("duplicate", None)
    if (refused := refusals.total()) >= FEWEST and refused > processed:
        code = refusals.most_common(1)[0][0]
        cure = REFUSAL_CURES.get(code, "the service's standard error gives the cause")
        text = f"most messages are refused ({refused:,} of {refused + processed:,}), as {code}"
        yield Trouble("refused", "service", f"{text}: {cure}")


def _of_sensor(evidence: _Evidence, name: str) -> Iterator[Trouble]:
    sensor, subject = evidence.sensors[name], f"sensor {name}"
    recent = evidence.recent("sensors", name, "readings")
    angles = getattr(sensor, "angles", ())
    if (stray := recent["stray_angles"]) >= FEWEST / 2 and stray > recent["rows"] / 8:
        view = any(column in getattr(sensor, "field_of_view", ()) for column in angles)
        place = f"outside sensors.{name}.field_of_view" if view else "beyond a full turn"
        text = f"{stray:,} of {recent['rows']:,} angles lie {place}, so they may be in degrees"
        yield Trouble("degrees", subject, f"{text}: {IN_RADIANS}")
    elif lopsided := _lopsided(angles, evidence.tracker["innovations"].get(name, {})):
        column, ratio = lopsided
        text = f"only its {column} fits badly, with errors {ratio:.2g} times what is allowed for"
        cure = f"if it is in degrees, {IN_RADIANS}; if not, raise sensors.{name}.noise.{column}"
        yield Trouble("degrees", subject, f"{text}: {cure}")
    unknown = evidence.recent("sensors", name)["unknown_labels"]
    if FEWEST <= recent["rows"] <= unknown and not evidence.tracker["innovations"].get(name):
        text = f"every reading names a {sensor.label} that is unknown"
        yield Trouble("rejected", subject, f"{text}: check sensors.{name}.map")
    if Role.STEER in sensor.roles and (silence := _silence(evidence, name, recent)):
        text = f"its odometry {silence}. The uncertainty grows while it is stale"
        cure = f"if it is sent only when it changes, raise sensors.{name}.timeout"
        yield Trouble("stale_odometry", subject, f"{text}: {cure}")
    if recent["rounded_times"] >= max(FEWEST / 2, 0.75 * recent["messages"]):
        text = "'t' looks like Unix time that has been through a 32-bit float, which rounds it to"
        cure = "keep it in 64 bits all the way, or count it from the start"
        yield Trouble("float32_time", subject, f"{text} about two minutes: {cure}")


def _of_time(evidence: _Evidence, name: str) -> Iterator[Trouble]:
    subject = f"sensor {name}"
    if (offset := evidence.tracker["clock_offsets"].get(name)) is not None:
        text = (
            f"its times are {abs(offset):.3f} s {'ahead of' if offset > 0 else 'behind'} the rest"
        )
        total = evidence.sensors[name].clock_offset + offset
        cure = f"if its clock is off, set sensors.{name}.clock_offset = {total:.3f}"
        delay = f"; if it is only delayed, raise {evidence.key('late_window')}" * (offset < 0)
        yield Trouble("clock_offset", subject, f"{text}, so it is not fused: {cure}{delay}")


def other_units(status: Status, before: Status) -> Iterator[Trouble]:
    """Sensors whose times outrun the clock of a service, from two of its statuses."""
    seconds = status["uptime"] - before["uptime"]
    for name, sensor in status["sensors"].items():
        now, then = sensor["t"], before["sensors"][name]["t"]
        for unit, per_second in TIME_UNITS.items() if None not in (now, then) else ():
            if abs((now - then) / seconds / per_second - 1) < 0.25:
                text = f"its 't' gains about {per_second:,.0f} a second, so it may be in {unit}"
                yield Trouble("time_unit", f"sensor {name}", f"{text}: send seconds")


def _silence(evidence: _Evidence, name: str, recent: Counter[str]) -> str:
    """How odometry has outlasted its timeout, by the time of the tracker's other sensors."""
    sensors = evidence.status["sensors"]
    if (timeout := sensors[name].get("timeout")) is None:
        return ""
    times = [sensors[other]["t"] for other in evidence.sensors if sensors[other]["t"] is not None]
    if (age := (evidence.tracker["t"] or max(times)) - sensors[name]["t"]) > timeout:
        return f"is stale: none has come for {age:.3g} s, and it lasts {timeout:.3g} s"
    count = recent["outages"]
    return f"has been stale {count:,} time{'s' * (count > 1)}" if count else ""


def _lopsided(angles: tuple[str, ...], innovations: Status) -> tuple[str, float] | None:
    """An angle that fits far worse than the sensor's other columns, and by what ratio."""
    nis = {column: fit["nis"] for column, fit in innovations.items() if fit["count"] >= FEWEST}
    others = [value for column, value in nis.items() if column not in angles]
    for column in angles if others else ():
        if nis.get(column, 0.0) > LOPSIDED * max(1.0, *others):
            return column, math.sqrt(nis[column])
    return None


def _of_tracker(evidence: _Evidence) -> Iterator[Trouble]:
    for code, text in (
        *_of_clock(evidence),
        *_of_belief(evidence),
        *_of_filter(evidence),
        *_of_tracks(evidence),
        *_of_fit(evidence),
    ):
        yield Trouble(code, f"tracker {evidence.name}", text)


def _of_clock(evidence: _Evidence) -> Iterator[tuple[str, str]]:
    recent = evidence.recent("trackers", evidence.name)
    if recent["restarts"] >= max(3, recent["estimates"] / 100):
        text = f"time has gone back {recent['restarts']:,} times, and each ended every track"
        yield (
            "restarts",
            f"{text}: check the sensors' clocks, or raise {evidence.key('late_window')}",
        )


def _of_belief(evidence: _Evidence) -> Iterator[tuple[str, str]]:
    if count := evidence.recent("trackers", evidence.name, "counters")["diverged"]:
        text = f"a belief became NaN or grew without bound {count:,} time{'s' * (count > 1)}"
        cure = f"check any model of yours, or {evidence.noises(evidence.sensing)}"
        yield "diverged", f"{text}, and was given up: {cure}"


def _of_filter(evidence: _Evidence) -> Iterator[tuple[str, str]]:
    """For targets that own their readings, which are the ones with these counters."""
    counters = evidence.recent("trackers", evidence.name, "counters")
    matched = [name for name, sensor in evidence.sensing.items() if Role.MATCH in sensor.roles]
    rows = sum(
        evidence.recent("sensors", name, "readings")["sweeps" if name in matched else "rows"]
        for name in evidence.sensing
    )
    if rows < FEWEST:
        return
    if 3 * counters["outliers"] > rows:
        share = f"{min(counters['outliers'], rows):,} of {rows:,}"
        yield "rejected", f"{share} {_rejection(evidence, matched)}"
    for name in evidence.sensing if evidence.tracker["estimator"] == "kalman" else ():
        heard, fused = evidence.recent("sensors", name, "readings")["rows"], evidence.fused(name)
        unknown = evidence.recent("sensors", name)["unknown_labels"]
        if (
            heard >= FEWEST
            and 2 * (lost := min(heard - unknown - fused, counters["outliers"])) > heard
        ):
            cure = evidence.noises({name: evidence.sensors[name]})
            yield "rejected", f"{lost:,.0f} of {heard:,} readings of {name} are rejected: {cure}"
    if counters["unused"] > 0.9 * rows:
        text = f"{counters['unused']:,} of {rows:,} readings are not used"
        yield (
            "rejected",
            f"{text}: check their times against {evidence.key('start.t')}, end.t and the map",
        )
    # Any new target may need one, to get over the start that was assumed for it.
    again = counters["recoveries"] - evidence.recent("trackers", evidence.name)["ids"]
    worst = _worst_fitting(evidence)
    if worst in evidence.sensing and worst not in matched:  # a faster sensor must not hide it
        rows = evidence.recent("sensors", worst, "readings")["rows"]
    if again >= max(3, rows / 100):
        text = f"it has started again {counters['recoveries']:,} times in {rows:,} readings"
        yield "restarts", f"{text}{_restart_cure(evidence, worst)}"


def _worst_fitting(evidence: _Evidence) -> str:
    """The sensor with the greatest NIS, if its errors are twice what is allowed for."""
    fits = [
        (fit["nis"], name)
        for name, columns in evidence.tracker["innovations"].items()
        for fit in columns.values()
        if fit["count"] >= FEWEST and fit["nis"] > LOPSIDED
    ]
    return max(fits)[1] if fits else ""


def _restart_cure(evidence: _Evidence, worst: str) -> str:
    cure = evidence.noises({worst: evidence.sensors[worst]} if worst else evidence.sensing)
    if steering := [f"sensors.{n}" for n in evidence.sensors if n not in evidence.sensing]:
        check = f"check the sign, units and scale of {', '.join(steering)}"
        cure = f"its odometry and its other readings disagree, so {check}; or {cure}"
    return f"{f' of {worst}' * bool(worst)}: {cure}"


def _rejection(evidence: _Evidence, matched: list[str]) -> str:
    """What became of the outliers, and the cure."""
    if matched:
        cure = f"see that the map is of this place, and check sensors.{matched[0]}.pose"
        return f"scans fit nowhere: {cure}, and that its angles are in radians"
    gate = getattr(getattr(evidence.settings, "association", None), "gate", None)
    cure = f"widen {evidence.key('association.gate')}, or " * bool(gate) + evidence.noises(
        evidence.sensing
    )
    if hasattr(evidence.settings, "grid"):
        cure = f"see that {evidence.key('grid')} covers the place, or {cure}"
    return f"readings are rejected: {cure}"


def _of_tracks(evidence: _Evidence) -> Iterator[tuple[str, str]]:
    ids, counters = evidence.tracker["ids"], evidence.tracker["counters"]
    readings = sum((Counter(evidence.readings(name)) for name in evidence.sensing), Counter[str]())
    if counters.get("tracks_turned_away"):
        text = (
            f"{counters['tracks_turned_away']:,} detections have started no track, for lack of room"
        )
        yield "no_tracks", f"{text}: raise limits.tracks"
    if readings["named"]:
        if ids >= FEWEST and ids > 5 * evidence.tracker["tracks"] and readings["named"] < 1.5 * ids:
            text = f"{readings['named']:,} readings of named targets have started {ids:,} tracks"
            yield "restarts", f"{text}: raise {evidence.key('idle')} above the time between them"
        return
    if "tracks_turned_away" not in counters:  # one target, which needs no track to be confirmed
        return
    life = evidence.settings.life  # type: ignore[attr-defined]
    busy = {n: s for n, s in evidence.sensing.items() if not _only_clutter(s, evidence.readings(n))}
    sweeps = sum(evidence.readings(name)["sweeps"] for name in busy)
    if sweeps < max(FEWEST, 3 * life.hits):
        return
    followed = sum(map(_fused, evidence.tracker["innovations"].values()))
    cure = (
        f"{evidence.noises(busy)}. Or, for a fast target or a slow sensor, raise its "
        "motion.initial.velocity or life.coast; and set each sensor's clutter and field_of_view"
    )
    if not ids:
        yield "no_tracks", f"{readings['rows']:,} detections have given no track: {cure}"
    elif life.hits > 1 and not life.tentative and followed < min(SHORTEST_TRACKS * ids, sweeps / 2):
        text = f"tracks end almost at once ({ids:,} in {readings['rows']:,} detections)"
        yield "restarts", f"{text}: {cure}"


def _of_fit(evidence: _Evidence) -> Iterator[tuple[str, str]]:
    for name, columns in evidence.tracker["innovations"].items():
        for column, fit in columns.items():
            if fit["count"] >= FEWEST and fit["nis"] > FAR_OFF:
                text = (
                    f"errors in {column} are {math.sqrt(fit['nis']):.3g} times what it allows for"
                )
                yield "misfit", f"{text}: {evidence.noises({name: evidence.sensors[name]})}"


def _only_clutter(sensor: Any, readings: Status) -> bool:
    """Whether the numbers of detections and of empty sweeps are those of its Poisson clutter."""
    messages, rate = readings["messages"], sensor.clutter
    expected = (messages * rate, readings["rows"])
    empty = (messages * math.exp(-rate), messages - readings["sweeps"])
    return all(abs(count - mean) <= 3 * math.sqrt(mean) + 1 for mean, count in (expected, empty))


def _fused(innovations: Status) -> float:
    """How many readings are behind a sensor's innovations, whose count fades."""
    share = max((fit["count"] for fit in innovations.values()), default=0.0) / MEMORY
    return -MEMORY * math.log1p(-share) if share < 0.99 else math.inf
