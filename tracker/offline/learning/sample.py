"""As much of some recordings as one trial can afford, with a fair share for each sensor."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.engine.runs import Run, split_runs
from tracker.errors import TrackerError
from tracker.messages import Message
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor
from tracker.offline.learning.clumps import Clumps
from tracker.offline.learning.revisits import period_of, revisits
from tracker.offline.learning.scales import Scales, scales_of
from tracker.offline.learning.thinning import Inputs, places_target, scatter, thinned
from tracker.readings.measurement import Measurement

MOST_MESSAGES = 300_000
"""That are read of one recording."""
FEWEST, STRETCH = 150, 4.0
"""So many messages of each sensor are wanted, for which a trial may take so many times as long."""
FILTERING = {"tails", "field_of_view", "detection_probability", "clutter", "echoes", "score"}
FILTERING |= {"learn", "skid", "timeout", "noise", "noise_growth", "sent_noise", "map"}
"""The settings of a sensor that are known not to act as its messages are read."""


class Cost(NamedTuple):
    """Rough seconds of work. They are counted and not timed, so that results repeat."""

    message: float
    row: float
    trial: float
    """What one trial may take."""
    pieces: int
    """The stretches that it is spread over. A filter that is slow to find its start takes few."""


COSTS = {
    "kalman": Cost(4e-6, 3e-6, 0.035, 4),
    "steered": Cost(3e-6, 4e-6, 0.06, 2),
    "inertial": Cost(3e-6, 4e-6, 0.03, 1),
    "particle": Cost(1e-5, 6e-5, 0.1, 2),
    "matched": Cost(1e-4, 1.5e-4, 1.0, 1),
    "grid": Cost(1e-4, 0.0, 0.25, 2),
}
SETUP, CELL, RETURN = 4e-3, 5e-8, 6e-7
"""Of building a config's filter, of a grid's cell for each message, and of a row of a cloud."""


class Window(NamedTuple):
    """A stretch of one run."""

    source: int
    """The index of its recording."""
    messages: Inputs
    until: float = math.inf
    """The time at which the run goes on without it."""


class Sample:
    """`config` has every sensor that a trial may have, and `share` of each run may be used.

    `effort` multiplies a trial's work. Given a number of `messages` in place of that, the sample
    has so many from the start of the runs, just as they were recorded.
    """

    def __init__(
        self,
        config: Config,
        tracker: str,
        recordings: Sequence[Iterable[tuple[str, Message]]],
        effort: float = 1.0,
        share: float = 1.0,
        messages: int | None = None,
    ) -> None:
        self.tracker, self._config = tracker, config
        self._read = dict[str, list[tuple[Window, Run]]]()
        self._measurements: dict[int, list[Measurement]] = {}
        sensors, settings = config.context(tracker).sensors, config.trackers[tracker]
        runs = [
            _shortened(Window(source, run), math.ceil(share * len(run)))
            for source, recording in enumerate(recordings)
            for run in _runs(recording, sensors, settings.max_gap)
        ]
        before = Counter(name for run in runs for name, _ in run.messages)
        longest = max((run.messages for run in runs), key=len, default=[])
        self.scatter = {
            name: scatter(longest, name, sensor)
            for name, sensor in sensors.items()
            if isinstance(sensor, Observer) and not (messages or places_target(sensor))
        }
        """By sensor of movement, and column: the least noise that its single readings have."""
        if not messages:
            runs = [run._replace(messages=thinned(run.messages, sensors)) for run in runs]
        after = Counter(name for run in runs for name, _ in run.messages)
        self.averaged = {n: before[n] / after[n] for n in after if not places_target(sensors[n])}
        """By sensor: how many of its messages one here is the mean of."""
        cost = COSTS[_kind_of(settings.estimator, sensors.values())]
        cells = max(
            (s.chart.values[0].size for s in sensors.values() if hasattr(s, "chart")), default=0
        )
        cost = cost._replace(message=cost.message + CELL * cells, trial=effort * cost.trial)
        cost = cost._replace(pieces=1) if getattr(settings, "start", None) else cost
        if messages:
            self.windows, self._work = _openings(runs, messages, sensors), 0.0
        else:
            self.windows, self._work = _spread_out(runs, cost, sensors)
            if getattr(settings, "extended", None) or self.clouds:
                cost, self._read, self._measurements = cost._replace(row=RETURN), {}, {}
                self.windows, self._work = _spread_out(runs, cost, sensors)
        self.share = sum(len(window.messages) for window in self.windows) / max(after.total(), 1)
        """Of the recordings, how much is kept."""
        if not self.runs(config):
            raise TrackerError(f"the input has no messages that the tracker {tracker!r} accepts")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_read": {}, "_measurements": {}}

    @cached_property
    def periods(self) -> dict[str, float]:
        """By sensor that places a target: the usual time between its readings of one."""
        steps, sensors = defaultdict[str, list[float]](list), self._config.sensors
        for run in self.runs(self._config):
            last: dict[Any, float] = {}
            for m in (m for m in self.measurements(run) if places_target(sensors[m.sensor])):
                if m.t > (before := last.get((m.sensor, m.target), m.t)):
                    steps[m.sensor].append(m.t - before)
                last[m.sensor, m.target] = m.t
        periods = {name: float(np.median(gaps)) for name, gaps in steps.items()}
        for name in periods:
            if pairs := revisits(sensors[name], self.heard(self._config, name)):
                periods[name] = period_of(pairs)
        return periods or {"": 1.0}

    @cached_property
    def clouds(self) -> dict[str, Clumps]:
        """Of each sensor that gives many returns of a target."""
        sensors = self._config.context(self.tracker).sensors.items()
        locating = ((name, sensor) for name, sensor in sensors if Role.INITIATE in sensor.roles)
        found = {name: Clumps(sensor, self.heard(self._config, name)) for name, sensor in locating}
        return {name: clumps for name, clumps in found.items() if clumps.radius}

    @cached_property
    def scales(self) -> dict[str, Scales]:
        """Of each sensor whose readings can be predicted."""
        sensors = self._config.context(self.tracker).sensors
        observers = {name: s for name, s in sensors.items() if isinstance(s, Observer)}
        return {n: scales_of(s, self.heard(self._config, n)) for n, s in observers.items()}

    def cost(self, config: Config) -> float:
        """Of a trial."""
        settings: Any = config.trackers[self.tracker]
        if settings.estimator != "kalman":
            states = len(settings.motion.state_space) if settings.estimator == "particle" else 0
            return SETUP + self._work * max(states / 3, 1)
        states = len(settings.calibrating(config.context(self.tracker).sensors).state_space)
        states //= 2 if settings.body else 1  # few of them bear on each other
        heavy = (1 + len(settings.modes)) * max(states / 6, 1) ** 1.5
        return SETUP + self._work * heavy

    def read(self, config: Config) -> list[tuple[Window, Run]]:
        """The windows, each with a run that this config's sensors make of it."""
        key = reading_key(config.context(self.tracker).sensors)
        if key not in self._read:
            if len(self._read) > 8:
                self._read.clear()
                self._measurements.clear()
            self._read[key] = [
                (window, run)
                for window in self.windows
                for run in split_runs(config, self.tracker, window.messages, live=False)
            ]
        return self._read[key]

    def runs(self, config: Config) -> list[Run]:
        return [run for _, run in self.read(config)]

    def measurements(self, run: Run) -> list[Measurement]:
        if id(run) not in self._measurements:
            self._measurements[id(run)] = [*run]
        return self._measurements[id(run)]

    def heard(self, config: Config, sensor: str) -> list[Measurement]:
        """One sensor's measurements, run after run."""
        runs = map(self.measurements, self.runs(config))
        return [m for run in runs for m in run if m.sensor == sensor]

    def has_many(self, config: Config) -> bool:
        """Whether detections have to be shared out among tracks."""
        unnamed = any(not run.used["naming"].all() for run in self.runs(config))
        return unnamed and config.targets(self.tracker).many


def reading_key(sensors: Mapping[str, Sensor]) -> str:
    """The same for any two sets of sensors that read each message alike."""
    parts = []
    for name, sensor in sorted(sensors.items()):
        # What is derived from the rows of named places is weighed by their noise.
        weighs = sensor.label and sensor.inputs != sensor.columns
        idle = FILTERING - {"noise", "noise_growth", "sent_noise"} if weighs else FILTERING
        settings = (key for key in type(sensor).model_fields if key not in idle)
        parts.append([name, sensor.columns, *(getattr(sensor, key) for key in settings)])
    return repr(parts)


def _kind_of(estimator: str, sensors: Iterable[Sensor]) -> str:
    roles = Role(0)
    for sensor in sensors:
        roles |= sensor.roles
    if Role.INERTIAL in roles:
        return "inertial"
    if Role.MATCH in roles or (estimator == "kalman" and Role.STEER in roles):
        return "matched" if Role.MATCH in roles else "steered"
    return estimator if estimator in COSTS else "grid"


def _rows(message: Message, sensor: Sensor) -> int:
    if Role.STEER in sensor.roles:
        return 0
    rows = max((len(cells) for cells in message.values() if isinstance(cells, list)), default=1)
    return min(rows, getattr(sensor, "beams", rows))


def _runs(
    messages: Iterable[tuple[str, Message]], sensors: Mapping[str, Sensor], max_gap: float
) -> list[Inputs]:
    """In time order. A command, or a clock that has gone back, starts another."""
    runs, last = [Inputs()], -math.inf
    for name, message in islice(messages, MOST_MESSAGES):
        t = message.get("t")
        if name.startswith("$") or (isinstance(t, int | float) and t < last - max_gap):
            runs.append([])
        if name in sensors and isinstance(t, int | float) and math.isfinite(t):
            runs[-1].append((name, message))
            last = t
    return [sorted(run, key=lambda named: named[1]["t"]) for run in runs if run]


def _shortened(run: Window, count: int) -> Window:
    if count >= len(run.messages):
        return run
    return Window(run.source, run.messages[:count], run.messages[count][1]["t"])


def _openings(runs: list[Window], most: float, sensors: Mapping[str, Sensor]) -> list[Window]:
    """The start of each. Steering counts a tenth, and the short leave their share to the long."""
    windows = []
    for k, run in enumerate(sorted(runs, key=lambda run: len(run.messages))):
        work = np.cumsum([0.1 if Role.STEER in sensors[n].roles else 1 for n, _ in run.messages])
        share = min(most / (len(runs) - k), work[-1])
        windows.append(_shortened(run, int(np.searchsorted(work, share)) + 1))
        most -= share
    return windows


def _spread_out(
    runs: list[Window], cost: Cost, sensors: Mapping[str, Sensor]
) -> tuple[list[Window], float]:
    """Stretches of the runs, and the work that they take."""
    runs = sorted(runs, key=lambda run: len(run.messages))
    works = [
        np.cumsum([cost.message + cost.row * _rows(m, sensors[n]) for n, m in run.messages])
        for run in runs
    ]
    counts = Counter(name for run in runs for name, _ in run.messages)
    rarest = min((n for name, n in counts.items() if places_target(sensors[name])), default=1)
    fair = sum(work[-1] for work in works) * FEWEST / rarest
    windows, left = list[Window](), (allowed := np.clip(fair, cost.trial, STRETCH * cost.trial))
    for k, (run, work) in enumerate(zip(runs, works, strict=True)):
        share = min(left / (len(runs) - k), work[-1])
        count = max(min(cost.pieces, round(cost.pieces * share / allowed)), 1)
        stretches = _stretches(run.messages, work, share, count, sensors)
        windows += [Window(run.source, stretch) for stretch in stretches]
        left -= share
    return windows, float(allowed - left)


def _stretches(
    run: Inputs, work: Floats, share: float, count: int, sensors: Mapping[str, Sensor]
) -> Iterator[Inputs]:
    """So many, which take `share` of the work: the first, the liveliest, and others spread evenly.
    So a target that stands still for most of a recording is also seen to move."""
    pieces = math.ceil(count * work[-1] / share - 1e-9)
    if pieces <= count:
        yield run
        return
    edges = np.searchsorted(work, np.arange(pieces + 1) * work[-1] / pieces)
    edges[-1] = len(run)
    liveliness = [_liveliness(run[a:b], sensors) for a, b in pairwise(edges)]
    evenly = np.linspace(0, pieces - 1, count).round().astype(int).tolist()
    chosen = np.sort([*dict.fromkeys([0, int(np.argmax(liveliness)), *evenly[::-1]])][:count])
    for joined in np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1):
        if stretch := run[edges[joined[0]] : edges[joined[-1] + 1]]:
            yield stretch


def _liveliness(stretch: Inputs, sensors: Mapping[str, Sensor]) -> float:
    """The sum of the logs of the ranges that its columns cover, without the wildest readings."""
    columns = defaultdict[tuple[str, str], list[float]](list)
    for name, message in stretch[:: len(stretch) // 200 + 1]:
        for column in sensors[name].needed:
            cells = message.get(column)
            cells = cells[:8] if isinstance(cells, list) else [cells]
            columns[name, column] += [x for x in cells if isinstance(x, float) and math.isfinite(x)]
    ranges = (np.ptp(np.quantile(cells, [0.02, 0.98])) for cells in columns.values() if cells)
    return sum(math.log(width + 1e-9) for width in ranges)
