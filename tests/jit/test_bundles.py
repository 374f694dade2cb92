"""Bundles, routines and lanes, by themselves."""

from collections.abc import Callable

import numpy as np
import pytest

from tracker.arrays import Matrix, Vector
from tracker.jit import routine
from tracker.jit.buffers import Buffer, append_word
from tracker.jit.bundles import Bundle, link_deferred
from tracker.jit.lanes import aligned, groups, lanes, larger, padded, sqrt
from tracker.jit.routines import CALLBACKS


class Cell(Bundle):
    count: int
    weight: float
    on: bool
    values: Vector
    scaled: Callable[[float], float]


class Heavier(Cell):
    extra: float


class Shelf(Bundle):
    cells: tuple[Cell, ...]
    table: Matrix


@routine
def times_weight(cell: Cell, x: float) -> float:
    return cell.weight * x


@routine
def plus_weight(cell: Cell, x: float) -> float:
    return cell.weight + x


@routine
def less_weight(cell: Cell, x: float) -> float:
    return x - cell.weight


@routine
def total(shelf: Shelf) -> float:
    found = 0.0
    for cell in shelf.cells:
        cell.count, cell.on = cell.count + 1, not cell.on
        found += cell.scaled(cell.values[-1])
    return found


@routine
def roots(shelf: Shelf, count: int) -> None:
    table = lanes(shelf.table)
    for i in range(groups(count)):
        table[1, i] = sqrt(larger(table[0, i], 0.0)) * 2 + 1


@routine
def fill(buffer: Buffer, count: int) -> None:
    for k in range(count):
        append_word(buffer, k)


def cell(kind=Cell, **fields):
    return kind(values=np.array([1.0, 3.0]), weight=2.0, **fields)


def test_routines_and_python_share_fields_and_methods_with_subclasses_too():
    plain, python = cell(scaled=times_weight), cell(Heavier, scaled=lambda c, x: c.weight**x)
    before = CALLBACKS[0]
    assert total(Shelf(cells=(plain, python))) == 6 + 8
    assert (plain.count, plain.on, python.count, CALLBACKS[0] - before) == (1, True, 1, 1)


def test_one_of_a_list_of_bundles_can_be_replaced():
    shelf = Shelf(cells=[cell(scaled=times_weight), cell(scaled=times_weight)])
    shelf.put("cells", 1, cell(scaled=lambda c, x: 100.0))
    assert total(shelf) == 106


def test_what_a_callback_raises_passes_through_the_routines():
    with pytest.raises(ZeroDivisionError):
        total(Shelf(cells=(cell(scaled=lambda c, x: x / 0),)))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"values": np.zeros(3, np.float32)}, "should be of the type"),
        ({"values": np.zeros(6)[::2]}, "contiguous"),
        ({"scaled": total}, "signature"),
        ({"colour": 1}, "no field"),
    ],
)
def test_a_field_takes_only_what_a_routine_could_read(fields, words):
    with pytest.raises(TypeError, match=words):
        Cell(**fields)


def test_a_routine_takes_no_bundle_of_another_class():
    with pytest.raises(AttributeError):
        total(cell())


def test_a_method_that_was_never_set_raises():
    with pytest.raises(TypeError, match="was not given"):
        total(Shelf(cells=(Cell(values=np.ones(1)),)))


def test_a_deferred_method_is_compiled_by_its_first_call_and_then_meets_no_python():
    (late := cell()).defer(scaled=plus_weight)
    assert not plus_weight.linked
    shelf, before = Shelf(cells=(late,)), CALLBACKS[0]
    assert [total(shelf), total(shelf), CALLBACKS[0] - before] == [5, 5, 1]


def test_deferred_methods_can_be_compiled_ahead():
    (late := cell()).defer(scaled=less_weight)
    link_deferred()
    before = CALLBACKS[0]
    assert (total(Shelf(cells=(late,))), CALLBACKS[0]) == (1, before)


def test_a_buffer_grows_under_the_routine_that_fills_it():
    fill(buffer := Buffer(), 10_000)
    assert np.frombuffer(buffer.contents(), np.int64).tolist() == [*range(10_000)]


@pytest.mark.parametrize("count", [1, 16, 37])
def test_lanes_give_what_numpy_does(count):
    shelf = Shelf(table=aligned((2, padded(count))))
    shelf.table[0, :count] = x = np.random.default_rng(0).normal(size=count)
    roots(shelf, count)
    assert shelf.table[1, :count] == pytest.approx(2 * np.sqrt(np.maximum(x, 0)) + 1)
