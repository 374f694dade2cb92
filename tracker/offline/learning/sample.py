"""How well a config predicts recordings: the log-likelihood of each reading, given the earlier.

Only as much is kept as a trial can afford. Each sensor's log-likelihood is summed over blocks of
messages, of which every fourth is held out, and whose scatter gives a standard error.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Flags, Floats, Ints, Vector
from tracker.config import Config
from tracker.engine.runs import Run, split_runs
from tracker.errors import TrackerError
from tracker.estimators.kalman.state import KalmanFilter
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.messages import Message
from tracker.models.motion.base import CONTROLS
from tracker.models.sensing.sensor import Role, Sensor
from tracker.offline.learning.revisits import period_of, revisits
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans, load

Inputs = list[tuple[str, Message]]

MOST_MESSAGES = 300_000
"""That are read of one recording."""
BLOCKS = 48
HELD_OUT = np.arange(BLOCKS) % 4 == 2
WILDEST = 40.0
"""The most that a reading costs beyond the usual, so that a few absurd ones do not rule the fit."""
HORIZON = 2.0
SETTING_OFF = 0.5, 150.0
"""From and to so many metres of a drive, but for no more than a quarter of it."""
SLOWEST_ODOMETRY = 0.25
"""Seconds. Odometry is averaged over up to so long, if other readings are as rare."""
READING = (
    "type",
    "columns",
    "bias",
    "scale",
    "speed",
    "only",
    "anchor_bias",
    "anchor_noise",
    "delay",
)
"""The attributes of a sensor that act as its messages are read."""


class Cost(NamedTuple):
    """Rough seconds of work. They are counted and not timed, so that results repeat."""

    message: float
    row: float
    trial: float
    """What one trial may take."""


COSTS = {
    "kalman": Cost(4e-6, 3e-6, 0.035),
    "steered": Cost(3e-5, 4e-6, 0.06),
    "particle": Cost(1e-4, 1.5e-4, 0.25),
    "matched": Cost(1e-4, 1.5e-4, 1.0),
    "grid": Cost(1e-4, 0.0, 0.25),
}
SETUP, CELL = 4e-3, 5e-8
"""Of building a config's filter, and of a grid's cell for each message."""


class Prediction(NamedTuple):
    """Log-likelihoods by sensor, each with an entry for each block."""

    blocks: dict[str, Floats]
    readings: int

    @property
    def learned(self) -> float:
        return float(sum(own[~HELD_OUT].sum() for own in self.blocks.values()))

    def gain_over(self, other: "Prediction") -> Floats:
        """By block, on the sensors that both predict."""
        common = sorted(self.blocks.keys() & other.blocks.keys())
        return sum((self.blocks[name] - other.blocks[name] for name in common), np.zeros(BLOCKS))


class Sample:
    """`config` has every sensor that a trial may have. `effort` multiplies a trial's work."""

    def __init__(
        self,
        config: Config,
        tracker: str,
        recordings: Sequence[Iterable[tuple[str, Message]]],
        effort: float = 1.0,
    ) -> None:
        self.tracker, self._read = tracker, dict[str, list[Run]]()
        self._measurements: dict[int, list[Measurement]] = {}
        self._judged: dict[int, Flags] = {}
        sensors, settings = config.context(tracker).sensors, config.trackers[tracker]
        self._kind = kind = _kind_of(settings.estimator, sensors.values())
        message, row, trial = COSTS[kind]
        charts = [own.chart.values[0].size for own in sensors.values() if hasattr(own, "chart")]
        cost = Cost(message + CELL * max(charts, default=0), row, effort * trial)
        runs = [run for own in recordings for run in _runs(own, config, settings.max_gap)]
        runs = sorted((_merged(run, sensors) for run in runs), key=len)
        self.messages = sum(map(len, runs))
        # A filter that is told its start, or is slow to find it, takes a recording from the top.
        pieces = 1 if getattr(settings, "start", None) else 4 if kind == "kalman" else 2
        pieces = 1 if kind == "matched" else pieces
        self.windows, left = list[Inputs](), cost.trial
        for k, run in enumerate(runs):
            work = np.cumsum([cost.message + cost.row * _rows(m, sensors.get(n)) for n, m in run])
            share = min(left / (len(runs) - k), work[-1])
            own = max(min(pieces, round(pieces * share / cost.trial)), 1)
            self.windows += _windows(run, work, share, own, sensors)
            left -= share
        self._work = cost.trial - left
        if not any(self.runs(config)):
            raise TrackerError(f"the input has no messages that the tracker {tracker!r} accepts")
        self.periods = _periods([self.measurements(run) for run in self.runs(config)], sensors)
        """By sensor, but for those that steer: the usual time between its readings of a target."""

    @property
    def share(self) -> float:
        """Of the recordings' messages, how many are kept."""
        return sum(map(len, self.windows)) / self.messages

    def cost(self, config: Config) -> float:
        """Of a trial."""
        settings: Any = config.trackers[self.tracker]
        if settings.estimator != "kalman":
            return SETUP + self._work
        states = len(settings.calibrating(config.context(self.tracker).sensors).state_space)
        heavy = (1 + len(settings.modes)) * max(states / 6, 1) ** 1.5
        return SETUP + self._work * (heavy if self._kind == "kalman" else heavy**0.5)

    def runs(self, config: Config) -> list[Run]:
        """The windows as this config's sensors read them."""
        key = reading_key(config.context(self.tracker).sensors)
        if key not in self._read:
            if len(self._read) > 8:
                self._read.clear()
                self._measurements.clear()
                self._judged.clear()
            split = (split_runs(config, self.tracker, own, live=False) for own in self.windows)
            self._read[key] = [run for runs in split for run in runs]
        return self._read[key]

    def measurements(self, run: Run) -> list[Measurement]:
        if id(run) not in self._measurements:
            self._measurements[id(run)] = [*run]
        return self._measurements[id(run)]

    def has_many(self, config: Config) -> bool:
        """Whether detections have to be shared out among tracks."""
        unnamed = any(not run.used["naming"].all() for run in self.runs(config))
        return unnamed and config.targets(self.tracker).many

    def predict(self, config: Config) -> Prediction:
        runs = self.runs(config)
        gains = np.concatenate([self._log_likelihoods(config, run) for run in runs])
        for run in (run for run in runs if id(run) not in self._judged):
            self._judged[id(run)] = self._which_count(run, config.metre)
        counts = np.concatenate([self._judged[id(run)] for run in runs])
        heads = np.concatenate([run.used for run in runs])
        many, blocks, readings = self.has_many(config), dict[str, Any](), 0
        for rank, (name, sensor) in enumerate(runs[0].sensors):
            if Role.STEER not in sensor.roles and (own := counts & (heads["sensor"] == rank)).any():
                rows, counted = heads["rows"][own], gains[own]
                if Role.INITIATE in sensor.roles and not many:
                    least = np.median(counted) - WILDEST * np.maximum(rows, 1)
                    counted = np.maximum(counted, least) + _log_chance_of(rows)
                blocks[name] = np.bincount(
                    np.arange(len(rows)) * BLOCKS // len(rows), counted, BLOCKS
                )
                readings += len(rows) if Role.MATCH in sensor.roles else int(rows.sum())
        return Prediction(blocks, readings)

    def _which_count(self, run: Run, metre: float) -> Flags:
        """Of each message. Satellite fixes do not while a vehicle sets off: a filter that doubts
        them takes longer to find the heading, and would lose by that alone."""
        sensors, counts = dict(run.sensors), np.ones(len(run), bool)
        wheels = [name for name, own in sensors.items() if Role.STEER in own.roles]
        fixes = [rank for rank, (_, own) in enumerate(run.sensors) if own.on_earth]
        if wheels and fixes:
            read = (m for m in self.measurements(run) if m.sensor in wheels and m.values.size)
            speeds = [(m.t, abs(m.values[0, -1])) for m in read if "speed" not in m.absent]
            t, speed = np.transpose(speeds or [(0.0, 0.0)])
            driven = np.interp(run.used["t"], t, np.cumsum(speed * np.diff(t, append=t[-1])))
            since, until = (own * metre for own in SETTING_OFF)
            early = (driven > since) & (driven < min(until, driven[-1] / 4))
            counts &= ~(early & np.isin(run.used["sensor"], fixes))
        return counts

    def _log_likelihoods(self, config: Config, run: Run) -> Floats:
        """Of each message."""
        targets, named = config.targets(self.tracker), run.used["naming"] > 0
        steered = any(Role.STEER in sensor.roles for _, sensor in run.sensors)
        job = _Job(scans=run, scan=run.roomy_scan(), totals=np.zeros(len(run)))
        compiled = config.trackers[self.tracker].estimator == "kalman" and not steered
        if compiled and (named == named[0]).all():
            while job.done < len(run):  # Python builds the filter, and makes room in it
                targets.step(run[job.done])
                job.totals[job.done], job.done = targets.log_likelihood, job.done + 1
                _step_on(job, targets.compiled(bool(named[0])))  # type: ignore[arg-type]
        else:
            for k, measurement in enumerate(self.measurements(run)):
                targets.step(measurement)
                job.totals[k] = targets.log_likelihood
        return np.diff(job.totals, prepend=0.0)


def reading_key(sensors: Mapping[str, Sensor]) -> str:
    """The same for any two sets of sensors that read each message alike."""
    parts = {name: [getattr(own, part, None) for part in READING] for name, own in sensors.items()}
    return repr(sorted(parts.items()))


class _Job(Bundle):
    scans: Scans
    scan: Scan
    done: int
    totals: Vector


@routine
def _step_on(job: _Job, kalman: KalmanFilter) -> None:
    for k in range(job.done, job.scans.count):
        load(job.scans, k, job.scan)
        if not kalman.fits(job.scan):
            return
        kalman.step(job.scan)
        job.totals[k], job.done = kalman.log_likelihood, k + 1


def _log_chance_of(rows: Ints) -> Floats:
    """A filter of many targets also predicts how many detections come, in no order. This gives a
    filter of one the best simple account of that, so that the two can be compared."""
    factorials = np.cumsum(np.log(np.maximum(np.arange(rows.max() + 1), 1)))
    return np.log(np.bincount(rows)[rows] / len(rows)) + factorials[rows]


def _periods(runs: list[list[Measurement]], sensors: Mapping[str, Sensor]) -> dict[str, float]:
    steps = defaultdict[str, list[float]](list)
    for run in runs:
        heard: dict[Any, float] = {}
        for m in (m for m in run if Role.STEER not in sensors[m.sensor].roles):
            if m.t > (last := heard.get((m.sensor, m.target), m.t)):
                steps[m.sensor].append(m.t - last)
            heard[m.sensor, m.target] = m.t
    periods = {name: float(np.median(own)) for name, own in steps.items()}
    for name in periods:
        if pairs := revisits(sensors[name], [m for run in runs for m in run if m.sensor == name]):
            periods[name] = period_of(pairs)
    return periods or {"": 1.0}


def _kind_of(estimator: str, sensors: Iterable[Sensor]) -> str:
    roles = Role(0)
    for sensor in sensors:
        roles |= sensor.roles
    if Role.MATCH in roles or (estimator == "kalman" and Role.STEER in roles):
        return "matched" if Role.MATCH in roles else "steered"
    return estimator if estimator in COSTS else "grid"


def _rows(message: Message, sensor: Sensor | None) -> int:
    if sensor is None or Role.STEER in sensor.roles:
        return 0
    rows = max((len(own) for own in message.values() if isinstance(own, list)), default=1)
    return min(rows, getattr(sensor, "beams", rows))


def _runs(messages: Iterable[tuple[str, Message]], config: Config, max_gap: float) -> list[Inputs]:
    """In time order. A command, or a clock that has gone back, starts another."""
    runs, last = [Inputs()], -math.inf
    for name, message in islice(messages, MOST_MESSAGES):
        t = message.get("t")
        if name.startswith("$") or (isinstance(t, int | float) and t < last - max_gap):
            runs.append([])
        if name in config.sensors and isinstance(t, int | float) and math.isfinite(t):
            runs[-1].append((name, message))
            last = t
    return [sorted(run, key=lambda named: named[1]["t"]) for run in runs if run]


def _merged(run: Inputs, sensors: Mapping[str, Sensor]) -> Inputs:
    """With odometry that is far faster than the other sensors replaced by its means, and fixes
    thinned to one in `HORIZON`: odometry is there to bridge more than an instant."""
    steering = {name for name, sensor in sensors.items() if Role.STEER in sensor.roles}
    fixes = {name for name, sensor in sensors.items() if steering and Role.INITIATE in sensor.roles}
    slots = (
        (n, m.get("target"), m["t"] // HORIZON) if n in fixes else k for k, (n, m) in enumerate(run)
    )
    first = {str(slot): k for k, slot in reversed([*enumerate(slots)])}
    run = [run[k] for k in sorted(first.values())]
    others = [message["t"] for name, message in run if name not in steering]
    if not steering or len(others) < 2:
        return run
    period, start = min(float(np.median(np.diff(others))) or math.inf, SLOWEST_ODOMETRY), others[0]
    merged, counts, open_ = Inputs(), Counter[Any](), dict[Any, Message]()
    for name, message in run:
        try:
            read = {
                c: float(np.ravel(message[c])[-1])
                for c in CONTROLS
                if name in steering and c in message
            }
            key = name, message.get("target"), (message["t"] - start + 1e-6) // period, *read
            counts[key] += bool(read)
        except (TypeError, ValueError, IndexError):  # it will be refused, or holds no reading
            read = {}
        if not read or not math.isfinite(sum(read.values())):
            merged.append((name, message))
        elif key not in open_:
            merged.append((name, open_.setdefault(key, message | read)))
        else:
            for column, value in read.items():
                open_[key][column] += (value - open_[key][column]) / counts[key]
    return merged


def _windows(
    run: Inputs, work: Floats, share: float, count: int, sensors: Mapping[str, Sensor]
) -> list[Inputs]:
    """So many stretches, which take `share` of the work: the first, the liveliest, and others
    spread evenly. So a target that stands still for most of a recording is also seen to move."""
    pieces = math.ceil(count * work[-1] / share - 1e-9)
    if pieces <= count:
        return [run]
    edges = np.searchsorted(work, np.arange(pieces + 1) * work[-1] / pieces)
    edges[-1] = len(run)
    liveliness = [_spread(run[a:b], sensors) for a, b in pairwise(edges)]
    evenly = np.linspace(0, pieces - 1, count).round().astype(int).tolist()
    chosen = sorted([*dict.fromkeys([0, int(np.argmax(liveliness)), *evenly[::-1]])][:count])
    windows: list[Inputs] = []
    for k in chosen:
        if k - 1 not in chosen:
            windows.append([])
        windows[-1] += run[edges[k] : edges[k + 1]]
    return [window for window in windows if window]


def _spread(stretch: Inputs, sensors: Mapping[str, Sensor]) -> float:
    """The sum of the logs of the ranges that its columns cover, without the wildest readings."""
    columns = defaultdict[tuple[str, str], list[float]](list)
    for name, message in stretch[:: len(stretch) // 200 + 1]:
        for column in sensors[name].needed if name in sensors else ():
            own = message.get(column)
            cells = own if isinstance(own, list) else [own]
            columns[name, column] += [
                x for x in cells[:8] if isinstance(x, float) and math.isfinite(x)
            ]
    ranges = (np.ptp(np.quantile(own, [0.02, 0.98])) for own in columns.values() if own)
    return sum(math.log(own + 1e-9) for own in ranges)
