"""Minimising a costly, rough function of a few numbers, a batch of trials at a time.

A batch is what the cores share. The trials depend only on the seed, never on how many cores there
are.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.optimize import differential_evolution

from tracker.arrays import Floats

REACH = math.log(1e3)
"""How far a coordinate may go from zero."""
FINEST = 0.04
"""The step below which a coordinate is settled."""
NOTABLE = 3.0
"""A coordinate whose probes differ by less than so many times its pull is left where it is."""


class Search:
    """The best point so far. The search starts at zero, and a unit is a factor of e in a setting.

    `losses` judges a batch of points. `pull` is, by coordinate, what a unit of distance from zero
    must gain: it keeps a setting where it was unless the data speak against it.
    """

    def __init__(
        self, losses: Callable[[Sequence[Floats]], Iterable[float]], pull: Floats, trials: int
    ) -> None:
        self._losses, self._pull, self.left = losses, pull, trials
        self.best, self.least = np.zeros(len(pull)), math.inf
        self._known: dict[bytes, float] = {}
        self._idle = np.zeros(len(pull), bool)  # coordinates that turned out to change nothing

    def attempt(self, points: Sequence[Floats] | Floats) -> Floats:
        """The cost of each point, which is infinite once the trials are spent."""
        points = np.clip(points, -REACH, REACH).round(6) + 0.0
        new = list({p.tobytes(): p for p in points if p.tobytes() not in self._known}.items())
        new = new[: self.left]
        self.left -= len(new)
        for (key, point), loss in zip(new, self._losses([p for _, p in new]), strict=True):
            cost = math.inf if math.isnan(loss) else loss + float(self._penalty(point))
            self._known[key] = cost
            if cost < self.least:  # noted at once, since Ctrl-C may cut the batch short
                self.best, self.least = point, cost
        return np.array([self._known.get(point.tobytes(), math.inf) for point in points])

    def _penalty(self, points: Floats) -> Floats:
        return abs(points) @ self._pull

    def stride(self, direction: Floats) -> None:
        """Go along a direction in factors of three, far enough to leave a plateau."""
        step = math.log(3) * direction
        self.attempt([self.best + k * step for k in (0, -2, -1, 1, 2)])
        while self.left:
            before = self.least
            self.attempt([self.best - step, self.best + step])
            if self.least >= before:
                return

    def descend(self, step: float, reserve: int = 0) -> None:
        """Probe both sides of every coordinate at once, and move to the foot of the parabolas.

        Stops when all have settled, or when only `reserve` trials would be left.
        """
        steps, before = np.where(self._idle, 0.0, step), self.best
        while self.left > reserve and math.isfinite(self.least):
            active = np.flatnonzero(steps > FINEST)
            if not len(active):
                return
            centre, here, probes = self.best, self.least, np.diag(steps)[active]
            sides = np.concatenate([centre - probes, centre + probes])
            costs = self.attempt(sides)
            below, above = np.minimum(costs, here + 1e6).reshape(2, -1)
            curve, slope = below + above - 2 * here, (above - below) / 2
            moves = np.clip(-slope / np.maximum(curve, 1e-12), -2, 2)
            gains = np.minimum(below, above) < here
            move = (moves * (gains | (centre[active] != 0))) @ probes
            # Repeating the last move follows a valley that no single coordinate runs along.
            onward = centre + move + (centre - before)
            self.attempt([centre + move, centre + move / 2, onward])
            steps[active] *= np.where(gains, np.clip(abs(moves), 0.5, 1.4), 0.4)
            unmoved = costs - self._penalty(sides) - (here - self._penalty(centre))
            self._idle[active] = (abs(unmoved) < 1e-5 * self._pull.min()).reshape(2, -1).all(axis=0)
            steps[self._idle], before = 0.0, centre

    def walk(self, step: float) -> None:
        """Move along one coordinate after another, each with a step that adapts. Unlike `descend`,
        it gains from every few trials, and so suits a small allowance."""
        steps, before = np.full(len(self.best), step), self.best
        while self.left and math.isfinite(self.least) and (abs(steps) > 2 * FINEST).any():
            for k in np.flatnonzero(abs(steps) > 2 * FINEST):
                centre, here, probe = self.best, self.least, steps[k] * np.eye(len(steps))[k]
                ahead = self.attempt([centre + probe])[0]
                behind = self.attempt([centre - probe])[0] if ahead >= here else math.inf
                if self.least < here:
                    while self.least < here:  # go on while it gains
                        here, move = self.least, self.best - centre
                        self.attempt([self.best + move])
                    steps[k] = 0.8 * math.copysign(steps[k], self.best[k] - centre[k])
                    continue
                curve = ahead + behind - 2 * here
                if NOTABLE * self._pull[k] < curve < math.inf:
                    self.attempt([centre + probe * (behind - ahead) / (2 * curve)])
                steps[k] *= 0.4 if curve > NOTABLE * self._pull[k] else 0.0
            centre = self.best
            self.attempt([2 * centre - before])  # along a valley that no coordinate follows
            before = centre

    def evolve(self, among: Sequence[int], spread: float, reserve: int, seed: int) -> None:
        """Differential evolution of some coordinates, from a population around the best point."""
        free = [index for index in among if not self._idle[index]]
        size = 2 * max(len(free), 4)
        generations = (self.left - reserve) // size - 1
        if not free or generations < 1 or not math.isfinite(self.least):
            return
        random, centre = np.random.default_rng(seed % 2**63), self.best
        population = centre[free] + random.normal(0, spread, (size, len(free)))
        population[0] = centre[free]

        def costs(members: Floats) -> Floats:
            points = np.tile(centre, (members.shape[1], 1))
            points[:, free] = members.T
            return self.attempt(points)

        differential_evolution(
            costs,
            [(-REACH, REACH)] * len(free),
            strategy="currenttobest1bin",
            mutation=(0.4, 0.9),
            init=population,
            maxiter=generations,
            tol=0,
            polish=False,
            updating="deferred",
            vectorized=True,
            rng=random,
        )
