"""The Kalman filter for many targets, none of which a sweep names."""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import Context, Progress, Smoothed, State
from tracker.estimators.kalman import association, gating, habits
from tracker.estimators.kalman.branching import branch
from tracker.estimators.kalman.filter import KalmanFilter
from tracker.estimators.kalman.gaussians import Expectation
from tracker.estimators.kalman.ledger import Ledger
from tracker.estimators.kalman.pairs import Pairs
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.kalman.sight import Sight
from tracker.estimators.kalman.sweep import fuse
from tracker.messages import Estimate
from tracker.models.motion.base import AT_REST
from tracker.models.sensors.base import Measurement
from tracker.models.sensors.binding import Binding


class ManyTargets(KalmanFilter):
    many = True

    def __init__(self, settings: Kalman, context: Context, bindings: dict[str, Binding]) -> None:
        super().__init__(settings, context, bindings)
        self.ledger = Ledger(settings.life, context.limits.tracks, context.numbering)
        self.sights = {
            name: Sight(index, bindings[name], settings.life)
            for index, name in enumerate(sorted(bindings))
        }
        rules = settings.association
        self._gate, self._candidates = rules.furthest, rules.candidates
        self._share = getattr(association, rules.method)
        self._associate = self._by_z_scores if rules.method == "greedy" else self._by_odds
        self._report = settings.columns, settings.covariance
        self._zone = settings.life.zone
        self._habits = habits.new_table(wanted=bool(self._zone))
        self._usual = rules.method == "optimal" and not (settings.modes or self._zone)
        self._tracks_room = self._rows_room = 0
        self._reserve(16, 8)

    def step(self, sweep: Measurement) -> None:
        belief, sight, rows = self.belief, self.sights[sweep.sensor], sweep.values.shape[1]
        if belief.count + rows > self._tracks_room or rows > self._rows_room:
            self._reserve(belief.count + rows, rows)
        dt, self.t = 0.0 if self.t is None else sweep.t - self.t, sweep.t
        sight.look(sweep.t)
        if self._usual:
            return self._step_at_once(sweep, sight, dt)
        if dt > 0:
            belief.predict(dt, AT_REST)
            self.ledger.age(belief.count, sweep.t, dt)
        expected = belief.expect(sight.binding, sweep, sweep.pose)
        self._associate(expected, sight, sweep)
        self._tally(sweep.sensor, expected, self.ledger.existence)
        if self._share is association.probabilistic:
            branch(belief, self.ledger, self.pairs, rows, self.context.limits.tracks - belief.count)
        belief.correct(expected, self.pairs)
        if self._zone:
            return self._renew_by_habit(self._zone, sight, sweep)
        return self._renew(sight, sweep)

    def estimate(self) -> Estimate:
        return self.ledger.report(self.belief, *self._report)

    def keep_ids(self, before: State) -> None:
        self.ledger.keep_ids(self.belief.count, before["ledger"])

    def counters(self) -> dict[str, int]:
        return {"tracks_turned_away": self.ledger.turned_away}

    def snapshot(self) -> State:
        return super().snapshot() | {
            "ledger": self.ledger.snapshot(self.belief.count),
            "habits": habits.snapshot(self._habits),
            "sights": {name: [sight.t, sight.newcomers] for name, sight in self.sights.items()},
        }

    def restore(self, state: State) -> None:
        self._reserve(len(state["ledger"]["tracks"]), 0)
        super().restore(state)
        self.ledger.restore(state["ledger"])
        habits.restore(self._habits, state["habits"])
        for name, sight in self.sights.items():
            sight.t, sight.newcomers = state["sights"][name]

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        # Loaded here, so that a live service does not pay for it at start.
        from tracker.estimators.kalman.smoother import smooth_many

        return Smoothed(smooth_many(self, measurements, times, progress))

    def _step_at_once(self, sweep: Measurement, sight: Sight, dt: float) -> None:
        """Call the models, and leave all the rest of `step` to one kernel."""
        belief, binding, pose = self.belief, sight.binding, sweep.pose
        mean, count, (e, buffers) = belief.mean, belief.count, self._buffers[sight]
        if dt > 0:
            belief.motion.linearise(mean, count, dt, AT_REST, belief.slope, belief.noise)
        binding.sensor.linearise(mean, count, binding.where, pose, e.expected, e.slope)
        if sight.locates:
            binding.sensor.locate(sweep, self.pairs.place)
        belief.count, gained = fuse(
            count,
            sweep.t,
            dt,
            pose[0],
            pose[1],
            sweep.values,
            binding.channels(sweep),
            sight.evidence(sweep),
            sight.newcomers,
            sight.looked,
            sweep.fresh,
            self.size_in(sweep),
            buffers,
        )
        self.log_likelihood += gained

    def _by_odds(self, e: Expectation, sight: Sight, sweep: Measurement) -> None:
        p, count, rows = self.pairs, self.belief.count, sweep.values.shape[1]
        gating.shortlist(
            count,
            e.values,
            e.channels,
            e.expected,
            e.spread,
            self._gate,
            self._candidates,
            p.start,
            p.detection,
            p.distance,
        )
        e.rate(count, p)
        self._weigh(e, sight, sweep)
        self.log_likelihood += self._share(
            count,
            rows,
            p.start,
            p.detection,
            p.log_odds,
            p.unseen,
            p.weight,
            p.held,
            p.best,
            p.free,
        )

    def _by_z_scores(self, e: Expectation, sight: Sight, sweep: Measurement) -> None:
        p, count = self.pairs, self.belief.count
        self._share(
            count,
            e.values,
            e.channels,
            e.expected,
            self._gate,
            self.size_in(sweep)[0],
            self.settings.association.size_gate,
            p.start,
            p.detection,
            p.weight,
            p.held,
            p.best,
            p.free,
        )
        e.rate(count, p)
        self._weigh(e, sight, sweep)
        self.log_likelihood += float(np.logaddexp(0, p.log_odds[: p.start[count]]).sum())

    def _weigh(self, e: Expectation, sight: Sight, sweep: Measurement) -> None:
        p, count = self.pairs, self.belief.count
        gating.visibility(count, e.channels, e.expected, e.spread, p.visible)
        self.log_likelihood += gating.odds(
            count,
            sweep.values.shape[1],
            e.channels,
            sight.detects,
            sight.clutter,
            sight.newcomers,
            sight.evidence(sweep),
            math.inf if self._share is association.greedy else self._gate,
            self.ledger.existence,
            p.visible,
            p.start,
            p.detection,
            p.distance,
            p.log_density,
            p.log_odds,
            p.unseen,
            p.novelty,
        )

    def _renew(self, sight: Sight, sweep: Measurement) -> None:
        """End the tracks that are gone, and start one at each detection that is left over."""
        belief, ledger, pairs = self.belief, self.ledger, self.pairs
        count = ledger.advance(belief.count, pairs, sweep, sight)
        if count and ledger.source[count - 1] < 0:
            sight.binding.sensor.locate(sweep, pairs.place)
        elif count == belief.count:
            return
        belief.renew(ledger.source, count, pairs.place, sweep.values, self.size_in(sweep))

    def _renew_by_habit(self, zone: float, sight: Sight, sweep: Measurement) -> None:
        table, belief, p = self._habits, self.belief, self.pairs
        if sight.locates:
            sight.binding.sensor.locate(sweep, p.place)
            habits.expect_starts(table, zone, sweep.values.shape[1], p.place, p.free, p.novelty)
        self._renew(sight, sweep)
        habits.learn(
            table,
            zone,
            self.settings.life.lifetime,
            self.ledger.tracks,
            belief.mean,
            belief.names.index("vx") if "vx" in belief.names else -1,
            belief.count,
            sweep.t,
            sight.index,
        )

    def _reserve(self, tracks: int, rows: int) -> None:
        if tracks > self._tracks_room or rows > self._rows_room:
            self._tracks_room = max(self._tracks_room, tracks + tracks // 2)
            self._rows_room = max(self._rows_room, 2 * rows)
            self.belief.reserve(self._tracks_room)
            self.ledger.reserve(self._tracks_room, len(self.settings.columns))
            self.pairs = Pairs(self._tracks_room, self._rows_room, self._candidates)
            self._buffers = {sight: self._gather(name) for name, sight in self.sights.items()}

    def _gather(self, sensor: str) -> tuple[Expectation, tuple[object, ...]]:
        sight = self.sights[sensor]
        e = self.belief.expectation(sight.binding)
        parts = (part.arguments for part in (self.belief, e, sight, self.ledger, self.pairs))
        return e, (*parts, (self._gate, self._candidates, self._fit[sensor]))
