"""Position, with none, one or two of its derivatives, each driven by white noise.

Along each axis, with tₚ = dtᵖ / p!, derivative j adds tⱼ₋ᵢ of itself to derivative i. White noise
of power q on derivative k adds q·dt·tₖ₋ᵢ·tₖ₋ⱼ / (2k − i − j + 1) to the covariance of derivatives i
and j (Bar-Shalom, Li and Kirubarajan, 2001, section 6.2). That is exact, so one step of 2·dt equals
two steps of dt.
"""

import math
from functools import cached_property
from itertools import product
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Reals, Records
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, shared
from tracker.jit.lanes import groups, lanes, magnitude
from tracker.models.motion.base import Control, FreeMotion
from tracker.models.motion.compiled import CompiledMotion, Stride, Transition, dynamics
from tracker.settings import Positive

TERM = np.dtype([("row", np.int64), ("column", np.int64), ("power", np.int64), ("factor", float)])
"""One term, factor·dt^power, of an entry of F or Q."""


class Kinematic(FreeMotion):
    """The states are the axes, then each derivative of them all, then `size` if wanted."""

    linear = True
    order: ClassVar[int]

    diagonal: bool = False
    """Add each state's noise to that state alone, in proportion to the step, and not also to the
    states that integrate it. Some published models are defined so."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.derivatives(self.order), *self.features)

    def covariance(self, dt: float) -> Floats:
        noise = np.zeros((len(self.names), len(self.names), 1))
        _add_terms(self._noise, dt, noise)
        return noise[..., 0]

    def bundle(self) -> CompiledMotion:
        terms = {"carried": self._carried, "noise": self._noise}
        motion = _Polynomials(_step, linearise=_linearise, spread=_spread, **terms)
        noisy = sorted({(a, b) for a, b, *_ in self._noise.tolist() if a <= b})
        shears = self._carried[["row", "column"]].tolist()
        motion.noisy, motion.shears = (
            np.array(x, np.int64).reshape(-1, 2) for x in (noisy, shears)
        )
        return motion

    @cached_property
    def _chains(self) -> list[list[int]]:
        """The rows of each axis and its derivatives, and of each other state by itself."""
        space = self.state_space
        axes = np.array([space.position, *map(space.derivative, range(1, self.order))]).T
        return [*axes.tolist(), *([row] for row in range(len(space)) if row not in axes)]

    @cached_property
    def _carried(self) -> Records:
        """The terms of F − I, in an order in which they can be applied in place."""
        terms = [
            (rows[i], rows[j], j - i, 1 / math.factorial(j - i))
            for rows in self._chains
            for i in range(len(rows))
            for j in range(i + 1, len(rows))
        ]
        return np.array(terms, TERM)

    @cached_property
    def _noise(self) -> Records:
        powers, terms = self.by_state(self.noise, 0.0) ** 2, []
        for rows in self._chains:
            for k in np.flatnonzero(powers[rows]):
                for i, j in [(k, k)] if self.diagonal else product(range(k + 1), repeat=2):
                    exponent = 2 * k - i - j + 1
                    divisor = math.factorial(k - i) * math.factorial(k - j) * exponent
                    terms.append((rows[i], rows[j], exponent, powers[rows[k]] / divisor))
        return np.array(terms, TERM)


class RandomWalk(Kinematic):
    """States `x` and `y`. With no noise, the target stands still."""

    order = 1

    def move(self, state: Reals, count: int, dt: float, control: Control) -> None:
        """Only noise moves it. Saying so here spares a grid from compiling a kernel."""


class ConstantVelocity(Kinematic):
    """States `x`, `y`, `vx` and `vy`."""

    order = 2
    noise: dict[str, Positive] = Field(default={"velocity": 1.0})
    """By state: `position`, `velocity`, `size`."""


class ConstantAcceleration(Kinematic):
    """States `x`, `y`, `vx`, `vy`, `ax` and `ay`."""

    order = 3
    noise: dict[str, Positive] = Field(default={"acceleration": 1.0})
    """By state: `position`, `velocity`, `acceleration`, `size`."""


class _Polynomials(CompiledMotion):
    carried: Annotated[Records, TERM, 1]
    noise: Annotated[Records, TERM, 1]


@shared
def _value(term: Any, dt: float) -> float:
    return term["factor"] * dt ** term["power"]


@shared
def _add_terms(terms: Records, dt: float, q: Floats) -> None:
    for term in terms:
        q[term["row"], term["column"], 0] += _value(term, dt)


@dynamics
def _step(
    motion: _Polynomials,
    state: Reals,
    count: int,
    dt: float,
    control: Control,
    normal: Reals | None,
) -> None:
    for term in motion.carried:
        factor = state.dtype.type(_value(term, dt))
        value, rate = state[term["row"]], state[term["column"]]
        for i in range(count):
            value[i] += factor * rate[i]


@routine
def _spread(motion: _Polynomials, stride: Stride) -> None:
    _add_terms(motion.noise, stride.dt, stride.noise)


@routine
def _linearise(motion: _Polynomials, states: Gaussians, out: Transition) -> None:
    x, f, q = lanes(states.mean), lanes(out.jacobian), lanes(out.noise)
    for i in range(groups(states.count)):
        dt = lanes(out.dt)[i]
        for a in range(len(x)):
            f[a, a, i], q[a, a, i] = 1.0, 0.0
        for term in motion.carried:
            entry = term["factor"] * (dt * dt if term["power"] == 2 else dt)
            f[term["row"], term["column"], i] = entry
            x[term["row"], i] += entry * x[term["column"], i]
        for term in motion.noise:
            q[term["row"], term["column"], i] = 0.0
        for term in motion.noise:
            entry = term["factor"] * magnitude(dt)  # noise grows backwards in time too
            for _ in range(term["power"] - 1):
                entry *= dt
            q[term["row"], term["column"], i] += entry
