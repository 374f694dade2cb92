"""Gaussian moves as a separable stencil: along the row, and then along the column.

Neither part of a move may pass a closed cell or a bounded edge, and the moves that are left share
the whole probability. So nothing enters a wall, jumps it, slips through a diagonal one, or is lost.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Matrix, Vector
from tracker.errors import TrackerError
from tracker.estimators.grid.beliefs import Sheet
from tracker.estimators.grid.transition.chances import STAY, AxisChances, sample, set_radius
from tracker.estimators.grid.transition.operator import BACKWARD, BEST, Operator
from tracker.estimators.grid.transition.stencil import Convolver, Stencil, Taps
from tracker.estimators.grid.world import World
from tracker.jit import routine, subroutine
from tracker.models.motion.base import AT_REST, Motion

WIDEST = 3.0
"""Cells. Among walls a wider move is made in parts, so that it can turn more than one corner."""
MOST_PARTS = 8


class Diffusion(Operator, grows=True):
    """It holds the tables of one part of one move, and writes them anew for another."""

    rates: Vector
    """What `foresee` gives for one second, if all four grow in proportion to time."""
    widest: float
    """The true width of the widest cells, or 0 if no move is made in parts."""
    spread_x: float
    spread_y: float
    columns: int
    rows: int
    """The plan: each part's true standard deviations, and the shift of the first."""
    held: Vector
    """The same four, of the tables."""
    x: AxisChances
    y: AxisChances
    open: Annotated[NDArray[np.bool_], np.bool_, 2]
    areas: Vector
    """Relative, by row. On a sphere, larger cells are likelier."""
    totals: Matrix
    between: Sheet
    """These two are scratch."""
    forward: Stencil
    back_along: Stencil
    back_across: Stencil
    convolver: Convolver
    reserve: Callable[[], None]

    def __init__(self, world: World, motion: Motion) -> None:
        _check(world, motion)
        super().__init__(timed=True, apply=_apply, plan=_plan, reserve=Diffusion._reserve)
        self._motion, (rows, columns) = motion, world.open.shape
        self.rates, self.held = self._unaided(1.0), np.full(4, math.nan)
        steady = motion.built_in and all(
            np.allclose(self._unaided(dt), self.rates * dt, 1e-12, 0) for dt in 3.0 ** np.r_[-9:20]
        )
        self.assign(foresee=_in_proportion if steady else Diffusion._ask_motion)
        self.widest = world.widths.max() * (world.masked and rows > 1)
        self.open, self.areas = world.open, world.widths / world.widths.max()
        widths = world.widths if world.lonlat else world.widths[:1]
        scaled = rows if world.masked else len(widths)
        self.x = x = AxisChances(world.x, widths, len(widths), (scaled, columns))
        # With no walls, the scale along columns is the same in a whole row, so the taps carry it.
        height = np.array([world.height], float)
        self.y = y = AxisChances(world.y, height, rows, (rows * world.masked, columns))
        still, unscaled = Taps(weights=np.ones((1, 1))), np.ones((0, 1))
        self.forward = Stencil(before=x.scale, across=x.arriving, after=y.scale, along=y.arriving)
        self.back_along = Stencil(before=unscaled, across=still, after=unscaled, along=y.leaving)
        self.back_across = Stencil(before=y.scale, across=x.leaving, after=x.scale, along=still)
        self.between, self.convolver = Sheet(values=np.zeros((rows, columns))), Convolver(world)
        self._reserve()

    def _reserve(self) -> None:
        across, along = self.x.reserve(), self.y.reserve()
        self.convolver.reserve(across, along)
        self.totals = np.zeros((2, max(across, along)))

    def _unaided(self, dt: float) -> Floats:
        place = np.zeros((2, 1))
        self._motion.move(place, 1, dt, AT_REST)
        return np.append(place, np.diag(self._motion.covariance(dt)))

    def _ask_motion(self, dt: float) -> None:
        self.drift_x, self.drift_y, self.variance_x, self.variance_y = self._unaided(dt)


def _check(world: World, motion: Motion) -> None:
    """A grid holds only a position, and its stencil is the same everywhere."""
    if motion.names != ("x", "y"):
        raise TrackerError(
            f"a grid has only the states x and y, and the motion {motion.model!r} has "
            f"{', '.join(motion.names)}: use random_walk or steps"
        )
    places = np.array([(0.0, 0.0), world.centre(0), world.centre(world.open.size - 1)]).T.copy()
    moved = places.copy()
    motion.move(moved, 3, 1.0, AT_REST)
    drift = moved - places
    if not np.allclose(drift, 0 if world.lonlat else drift[:, :1]) or motion.covariance(1.0)[0, 1]:
        raise TrackerError(
            f"a grid cannot use the motion {motion.model!r}: its noise must be independent along "
            "x and y, and its drift the same everywhere (on a sphere, none)"
        )


@routine
def _in_proportion(move: Diffusion, dt: float) -> None:
    move.drift_x, move.drift_y = move.rates[0] * dt, move.rates[1] * dt
    move.variance_x, move.variance_y = move.rates[2] * dt, move.rates[3] * dt


@routine
def _plan(move: Diffusion, dt: float, columns: int, rows: int, added: float) -> int:
    """The move is rounded, so that the steps of a steady clock all have the same tables."""
    move.foresee(_rounded(dt, 6))
    added, parts = _rounded(added, 1), 1
    x, y = math.sqrt(move.variance_x + added), math.sqrt(move.variance_y + added)
    if move.widest:
        cells = max(x / move.widest, y / move.y.smallest)
        parts = max(math.ceil(min((cells / WIDEST) ** 2, MOST_PARTS)), 1)
    move.spread_x, move.spread_y = x / math.sqrt(parts), y / math.sqrt(parts)
    move.columns, move.rows = columns, rows
    return parts


@subroutine
def _rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    if value < 1e-290:
        return 0.0
    places = digits - 1 - math.floor(math.log10(value))
    power = 10.0 ** float(abs(places))
    return np.rint(value * power) / power if places > 0 else np.rint(value / power) * power


@routine
def _apply(move: Diffusion, part: int, way: int, values: Sheet, out: Sheet) -> None:
    held, x, y = move.held, move.spread_x, move.spread_y
    columns, rows = (0, 0) if part else (move.columns, move.rows)
    if not (held[0] == x and held[1] == y and held[2] == columns and held[3] == rows):
        if not set_radius(move.x, x, columns) & set_radius(move.y, y, rows):
            move.reserve()
        sample(move.x, x, columns)
        sample(move.y, y, rows)
        _complete(move)
        held[0], held[1], held[2], held[3] = x, y, columns, rows
    if way == BACKWARD:
        move.convolver.convolve(move.back_along, values, move.between, 0, 0)
        move.convolver.convolve(move.back_across, move.between, out, 0, 0)
    else:
        move.convolver.convolve(move.forward, values, out, int(way == BEST), 0)


@routine
def _complete(move: Diffusion) -> None:
    """From the chances that were sampled, write all the tables."""
    leaving, arriving, radius = (
        move.x.leaving.weights,
        move.x.arriving.weights,
        move.x.leaving.radius,
    )
    for row in range(len(leaving)):
        for j in range(2 * radius + 1):
            arriving[row, j] = leaving[row, 2 * radius - j]
    leaving, arriving, radius = (
        move.y.leaving.weights,
        move.y.arriving.weights,
        move.y.leaving.radius,
    )
    rows, loop = len(leaving), move.y.loop
    for row in range(rows - 1, -1, -1):  # the first row holds the sample, and so goes last
        total = 0.0
        for j in range(2 * radius + 1):
            other = _row_at(row + j - radius, rows, loop)
            leaving[row, j] = leaving[0, j] * move.areas[other] if other >= 0 else 0.0
            total += leaving[row, j]
        for j in range(0 if len(move.y.scale) else 2 * radius + 1):
            leaving[row, j] /= total
    for row in range(rows):
        for j in range(2 * radius + 1):
            other = _row_at(row + j - radius, rows, loop)
            arriving[row, j] = leaving[other, 2 * radius - j] if other >= 0 else 0.0
    for number in range(2):
        _normalise(move, move.y if number else move.x, number)


@subroutine
def _row_at(row: int, rows: int, loop: bool) -> int:
    return row if 0 <= row < rows else row % rows if loop else -1


@subroutine
def _normalise(move: Diffusion, axis: AxisChances, number: int) -> None:
    """Write its `scale`. The taps along y already leave out what lies past an edge."""
    radius, behind, ahead = axis.leaving.radius, move.totals[0], move.totals[1]
    for row in range(len(axis.scale)):
        chances = axis.leaving.weights[min(row, len(axis.leaving.weights) - 1)]
        behind[0], ahead[0] = chances[radius], 0.0
        for k in range(1, radius + 1):
            behind[k] = behind[k - 1] + chances[radius - k]
            ahead[k] = ahead[k - 1] + chances[radius + k]
        reach, scale, is_open = move.convolver.reach[number, row], axis.scale[row], move.open[row]
        beyond = radius if number or axis.loop else 0
        for i in range(len(scale)):
            back = min(reach[0, i], radius, i + beyond)
            on = min(reach[1, i], radius, len(scale) - 1 - i + beyond)
            scale[i] = is_open[i] / max(behind[back] + ahead[on], STAY * STAY)
