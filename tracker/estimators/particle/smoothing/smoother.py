"""Backward simulation: filter forwards, then draw whole trajectories from the end to the start.

    p(xₖ | xₖ₊₁, all readings) ∝ p(xₖ₊₁ | xₖ) · p(xₖ | readings up to k)

This is the smoother of Godsill, Doucet and West (2004). Where a rival took over, trajectories go
back through the rival, and so through the readings that the filter had rejected.

The filter's belief is kept at frames: each time of observation, and enough other times to follow
the odometry and to serve the times that are wanted. Only one stretch of frames is in memory. The
others are filtered again from a snapshot when their turn comes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from tracker.arrays import Columns, Floats, Ints
from tracker.estimators.base import Progress, Smoothed
from tracker.estimators.particle.filter import ParticleFilter
from tracker.estimators.particle.hypothesis import Hypothesis, Sampler
from tracker.estimators.particle.matching import MatchLikelihood
from tracker.estimators.particle.random import uniform
from tracker.estimators.particle.smoothing.backward import FilteredCloud, remember
from tracker.estimators.particle.smoothing.extension import assimilate, climb, reverse
from tracker.estimators.rival import Fate, Hindsight
from tracker.models.motion.base import AT_REST, NO_DRIFT, Control, Drift, Motion
from tracker.models.sensing.steering import hear
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Measurement
from tracker.settings import Settings

FINEST = 0.1
"""Seconds. Between frames that are closer than this, the path is interpolated."""
STRETCH = 200_000_000
"""Bytes of frames in memory."""
INTERVAL = 0.9
"""The probability that the mode switched within the interval that is reported."""


@dataclass(slots=True)
class _Frame:
    t: float
    control: Control
    """Since the frame before, as is `drift`."""
    drift: Drift
    belief: FilteredCloud | None
    observations: Sequence[Measurement] = ()
    rival: FilteredCloud | None = None
    lost: tuple[float, ...] | None = None
    """If a rival took over here: since when the filter had been wrong, now, and when it began."""


class BackwardSmoother(Settings):
    """Backward simulation of trajectories through the filter's particles."""

    method: str = "backward"
    """The kind of smoother."""
    trajectories: Annotated[int, Field(ge=10, le=100_000)] = 200
    """The number of trajectories that are drawn."""

    def smooth(
        self,
        forward: ParticleFilter,
        measurements: Sequence[Measurement],
        times: Floats | None,
        progress: Progress,
    ) -> Smoothed:
        motion, sampler, space = forward.motion, forward.sampler, forward.motion.state_space
        weighs = {name: sampler.likelihoods[k].weighs for name, k in sampler.loader.ranks.items()}
        heard = np.fromiter(((m.t, weighs[m.sensor]) for m in measurements), (float, 2))
        wanted = np.unique(heard[:, 0]) if times is None else times
        if not len(heard):
            return Smoothed(_rows(motion, wanted[:0], np.zeros((0, len(space.columns)))))
        if motion.switches:
            frame_times = np.unique(heard[:, 0])
        else:
            needed = np.append(heard[heard[:, 1] > 0, 0], heard[0, 0])
            frame_times = _thin(needed, np.append(heard[:, 0], wanted))
        ends = np.searchsorted(heard[:, 0], frame_times, "right")
        frames = _frames_backwards(forward, measurements, frame_times, ends, progress)
        random = np.random.default_rng(forward.stream.seed)
        path, switched = [], np.full(self.trajectories, math.inf)
        for t, states in self._trajectories(sampler, frames, random):
            mean, spread = sampler.work.summary.of_columns(states, int(space.position.max()) + 1)
            path.append(np.array([t, *space.estimate(mean, spread).values()]))
            switched[states[-1] > 0] = t
        if not path:
            return Smoothed(_rows(motion, wanted[:0], np.zeros((0, len(space.columns)))))
        rows = _rows(motion, wanted, _interpolate(motion, np.array(path[::-1]), wanted))
        return Smoothed(rows, _switch(switched) if motion.switches else {})

    def _trajectories(
        self, sampler: Sampler, frames: Iterator[_Frame], random: np.random.Generator
    ) -> Iterator[tuple[float, Floats]]:
        """The time and the trajectories' states at each frame, from the last."""
        motion, states, following = sampler.work.motion, None, None
        lost_since = rival_since = math.inf
        for frame in frames:
            lost = frame.t >= lost_since
            belief = (frame.rival if frame.t >= rival_since else None) if lost else frame.belief
            if states is None or following is None:
                if belief is None:
                    continue
                states = belief.draw(self.trajectories, random)
            elif belief is None:
                if not motion.switches:
                    dt = following.t - frame.t
                    reverse(motion, states, dt, following.control, following.drift, random)
                    for heard in frame.observations:
                        rank = sampler.loader.ranks[heard.sensor]
                        if isinstance(match := sampler.likelihoods[rank], MatchLikelihood):
                            climb(motion, match, heard, states, random)
                        else:
                            assimilate(motion, sampler.binding(rank), heard, states, random)
            elif not lost and lost_since < math.inf:  # nothing joins this belief to the later one
                states, lost_since = belief.draw(self.trajectories, random), math.inf
            else:
                dt = following.t - frame.t
                states = belief.draw_before(states, dt, following.control, following.drift, random)
            if frame.lost and not lost:
                lost_since, _, rival_since = frame.lost
            following = frame
            yield frame.t, states


def _thin(needed: Floats, optional: Floats) -> Floats:
    """The needed times, and enough of the others that the rest lie in gaps of at most `FINEST`."""
    times = np.union1d(needed, optional)
    keep, last = np.isin(times, needed), -math.inf
    for k, (t, following) in enumerate(zip(times, np.append(times[1:], math.inf), strict=True)):
        if keep[k] or following - last > FINEST:
            keep[k], last = True, t
    return times[keep]


def _frames_backwards(
    forward: ParticleFilter,
    measurements: Sequence[Measurement],
    times: Floats,
    ends: Ints,
    progress: Progress,
) -> Iterator[_Frame]:
    """A frame for each of `times`. `ends` says how many measurements have come by then."""
    loader, likelihoods = forward.sampler.loader, forward.sampler.likelihoods
    contest, stride = forward.contest, forward.movement.stride
    hindsight, fates = Hindsight(contest.patience), dict[float, Fate]()

    def frame(k: int) -> _Frame:
        t = float(times[k])
        if not (ends[k] or (forward.started and forward.t > -math.inf)):
            return _Frame(t, AT_REST, NO_DRIFT, None)
        observations, leader_began = [], contest.leader_began
        for measurement in map(measurements.__getitem__, range(ends[k - 1] if k else 0, ends[k])):
            if likelihoods[loader.ranks[measurement.sensor]].weighs:
                observations.append(measurement)
            else:  # its changes wait, and the stride to this frame has their mean
                hear(forward.steering, 0, scan := loader.load(measurement), scan.rows - 1)
        for observation in observations:
            forward.step(loader.load(observation))
        forward.predict(t)
        offset = uniform(forward.stream)
        sideways = bool(stride.speed_left) and forward.motion.built_in
        control, drift = (
            (stride.speed, stride.turn_rate, stride.speed_left)[: 2 + sideways],
            (stride.position_drift, stride.heading_drift),
        )
        found = _Frame(t, control, drift, None, observations)
        if contest.lost[1] == t:
            if t not in fates:  # or else this stretch is being filtered again
                left, entered = (_centre(side) for side in (contest.rival, contest.leader))
                fates[t] = hindsight.judge(contest.support, left, entered)
            since = contest.lost[0] if fates[t] is Fate.HELD else leader_began
            found.lost = since, t, contest.lost[2]
        if forward.started:
            found.belief = remember(contest.leader, offset)
        if contest.contested and contest.rival.first_time == math.inf:
            found.rival = remember(contest.rival, offset)
        return found

    checkpoints, size = [(0, forward.snapshot())], 0
    stretch: list[_Frame] = []
    for k in range(len(times)):
        if size > STRETCH:
            checkpoints.append((k, forward.snapshot()))
            stretch, size = [], 0
        stretch.append(frame(k))
        size += sum(belief.size for belief in (stretch[-1].belief, stretch[-1].rival) if belief)
        progress(0.5 * k / len(times))
    end = len(times)
    while checkpoints:
        first, snapshot = checkpoints.pop()
        if not stretch:
            forward.restore(snapshot)
            stretch = [frame(k) for k in range(first, end)]
        while stretch:
            yield stretch.pop()
            progress(1 - 0.5 * (first + len(stretch)) / len(times))
        end = first


def _centre(hypothesis: Hypothesis) -> list[float]:
    place: list[float] = hypothesis.sample(64)[hypothesis.work.space.position].mean(axis=1).tolist()
    return place


def _interpolate(motion: Motion, path: Floats, times: Floats) -> Floats:
    """The columns of `path` but the first, which is the time, at other times."""
    columns = []
    for k, values in enumerate(path.T[1:]):
        if k < len(motion.names) and motion.names[k] in motion.angles:
            columns.append(wrap(np.interp(times, path[:, 0], np.unwrap(values))))
        else:
            columns.append(np.interp(times, path[:, 0], values))
    return np.transpose(columns)


def _rows(motion: Motion, times: Floats, values: Floats) -> Columns:
    return {"t": times, **dict(zip(motion.state_space.columns, values.T, strict=True))}


def _switch(times: Floats) -> dict[str, float]:
    """The findings, given when each trajectory is first in mode 1."""
    findings = {"switch_probability": float(np.isfinite(times).mean())}
    shares = {"": 0.5, "_earliest": (1 - INTERVAL) / 2, "_latest": (1 + INTERVAL) / 2}
    for suffix, share in shares.items():
        if math.isfinite(t := np.quantile(times, share, method="inverted_cdf")):
            findings[f"switch_time{suffix}"] = float(t)
    return findings
