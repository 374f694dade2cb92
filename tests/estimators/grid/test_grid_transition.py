import math

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tests.grids import dense, gaussian_moves, grid_config, new_filter, walk, walls
from tracker.estimators.grid.endpoints import certain

MAZE = walls("..#...", "......", ".##.#.", "....#.", "#.....")
KNIGHT = {"model": "steps", "steps": {"0,0": 1, "2,1": 2, "-1,0": 3, "0,-2": 1, "1,1": 1}}


def moved(grid, belief, dt):
    for operator in grid.model.transition.parts((dt, 0, 0, 0.0)):
        belief = operator.forward(belief)
    return belief


@pytest.mark.parametrize("loop", ["", "x", "y", "xy"])
@pytest.mark.parametrize("mask", [MAZE, np.zeros((5, 6), bool), walls("...#.....")])
def test_gaussian_moves_are_those_walked_cell_by_cell(mask, loop):
    grid = new_filter(grid_config(mask=mask, grid={"loop": list(loop)}, motion=walk(0.9)))
    ours = dense(grid.model.transition.parts((1.0, 0, 0, 0.0)), mask.shape)
    assert ours == pytest.approx(gaussian_moves(mask, 0.9, loop), abs=1e-14)


@pytest.mark.parametrize("loop", ["", "xy"])
def test_lines_clear_of_walls_take_the_fast_way_to_the_same_result(loop):
    mask = np.zeros((23, 37), bool)
    mask[19, 4:9] = True
    grid = new_filter(grid_config(mask=mask, grid={"loop": list(loop)}, motion=walk(1.2)))
    belief = np.random.default_rng(0).random(mask.shape) * ~mask
    expected = belief.ravel() @ gaussian_moves(mask, 1.2, loop)
    assert moved(grid, belief, 1.0).ravel() == pytest.approx(expected, rel=1e-12)


def test_a_torus_blurs_as_scipy_does():
    grid = new_filter(grid_config(grid={"cells": [70, 45], "loop": ["x", "y"]}, motion=walk(2.0)))
    belief = np.random.default_rng(0).random((45, 70))
    assert moved(grid, belief, 1.0) == pytest.approx(gaussian_filter(belief, 2, mode="wrap"))


@pytest.mark.parametrize("motion", [walk(0.9), KNIGHT])
@pytest.mark.parametrize("shift", [(0, 0), (2, -1), (40, 0)])
@pytest.mark.parametrize("mask", [MAZE, np.zeros((5, 6), bool)])
@pytest.mark.parametrize("grid", [{}, {"loop": ["x"]}, {"lonlat": True, "origin": [0, 70]}])
def test_operators_keep_probability_and_agree_in_all_directions(motion, shift, mask, grid):
    motion = walk(9e4) if "lonlat" in grid and motion is not KNIGHT else motion
    movement = new_filter(grid_config(mask=mask, grid=grid, motion=motion)).model.transition
    (operator,) = movement.parts((1.0, *shift, 0.0))
    matrix, values = dense([operator], mask.shape), np.random.default_rng(1).random(mask.shape)
    assert matrix.sum(axis=1) == pytest.approx(~mask.ravel() * 1.0)
    assert not matrix[:, mask.ravel()].any()
    assert operator.backward(values).ravel() == pytest.approx(matrix @ values.ravel())
    greatest = (matrix * values.reshape(-1, 1)).max(axis=0)
    assert operator.forward(values, best=True).ravel() == pytest.approx(greatest)


@pytest.mark.parametrize("motion", [walk(0.2), walk(3.0), walk(1e6), KNIGHT])
@pytest.mark.parametrize("wall", [np.eye(12, dtype=bool), np.tile(np.arange(12) == 6, (12, 1))])
def test_nothing_crosses_a_wall_one_cell_thick_even_a_diagonal_one(motion, wall):
    grid = new_filter(grid_config(mask=wall, motion=motion))
    beyond, belief = np.cumsum(wall, axis=1) > 0, certain(grid.world, 12 * 8 + 2)
    for _ in range(20):
        belief = moved(grid, belief, 1.0)
    assert not belief[beyond].any()
    assert belief.sum() == pytest.approx(1)


def test_a_barred_step_gives_its_chance_to_the_others():
    motion = {"model": "steps", "steps": {"-1": 0.2, "1": 0.2, "2": 0.6}}
    grid = new_filter(grid_config(mask=walls("...#.#"), motion=motion))
    matrix = dense(grid.model.transition.parts((1.0, 0, 0, 0.0)), (1, 6))
    assert matrix[0] == pytest.approx([0, 0.25, 0.75, 0, 0, 0])
    assert matrix[2] == pytest.approx([0, 1, 0, 0, 0, 0])
    assert matrix[4] == pytest.approx([0, 0, 0, 0, 1, 0])


@pytest.mark.parametrize("steps", [1, 10, 1000])
def test_variance_grows_with_time_however_it_is_divided(steps):
    grid = new_filter(grid_config(grid={"cells": [61, 61], "spacing": 0.5}, motion=walk(0.6)))
    belief = certain(grid.world, 61 * 30 + 30)
    for _ in range(steps):
        belief = moved(grid, belief, 5 / steps)
    assert grid.model.work.summarise(belief)[4:] == pytest.approx([1.8, 0, 1.8], rel=2e-3, abs=1e-9)


def test_a_long_move_turns_corners():
    mask = np.zeros((15, 15), bool)
    mask[:12, 7] = True
    grid = new_filter(grid_config(mask=mask, motion=walk(1.0)))
    assert moved(grid, certain(grid.world, 0), 400.0)[0, 14] > 1e-4


@pytest.mark.parametrize("latitude", [0, 60])
def test_on_a_sphere_the_spread_is_in_true_distance(latitude):
    layout = {"cells": [81, 41], "spacing": 0.1, "origin": [-4, latitude - 2], "lonlat": True}
    grid = new_filter(grid_config(grid=layout, motion=walk(30_000)))
    *_, xx, _, yy = grid.model.work.summarise(moved(grid, certain(grid.world, 81 * 20 + 40), 1.0))
    assert math.sqrt(yy) * 111_195 == pytest.approx(30_000, rel=0.01)
    east = math.sqrt(xx) * 111_195 * math.cos(math.radians(latitude))
    assert east == pytest.approx(30_000, rel=0.01)


def test_longitudes_that_go_right_round_join_up():
    layout = {"cells": [72, 37], "spacing": 5, "origin": [-177.5, -90], "lonlat": True}
    grid = new_filter(grid_config(grid=layout, motion=walk(5e5)))
    belief = moved(grid, certain(grid.world, 72 * 18), 1.0)
    assert belief[18, -1] == pytest.approx(belief[18, 1])
    assert moved(grid, certain(grid.world, 0), 1.0).sum() == pytest.approx(1)


def test_targets_and_the_steps_of_a_steady_clock_share_one_operator():
    config = grid_config(grid={"cells": [8, 8]})
    make = config.trackers["it"].prepare(config.context("it"))
    one, other = make("a"), make("b")
    assert one.model.transition is other.model.transition
    belief = certain(one.world, 27)
    assert np.array_equal(moved(one, belief, 0.3 - 0.2), moved(other, belief, 0.1))
