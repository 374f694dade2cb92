"""Arithmetic on sixteen tracks at once.

A filter's matrices are too small for loops over them to use vector instructions. So tracks lie
along the last axis of each array, `lanes` views that axis in groups of sixteen, and the algebra is
written as for one track. Lanes past the last track hold numbers that mean nothing.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typeconv.castgraph import Conversion
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tracker.arrays import Floats
from tracker.jit.bundles import emit_array
from tracker.jit.compiler import COMPILING, subroutine

WIDTH = 16 if COMPILING else 1
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def padded(count: int) -> int:
    """A capacity for so many tracks: an odd number of groups, so that rows share no cache set."""
    return (-(-count // WIDTH) | 1) * WIDTH


def aligned(shape: tuple[int, ...]) -> Floats:
    """Zeros that start at a line of the cache, so that no vector straddles two."""
    spare = np.zeros(math.prod(shape) + 8)
    return spare[-spare.ctypes.data // 8 % 8 :][: len(spare) - 8].reshape(shape)


@subroutine
def groups(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH


def sqrt(x: Any) -> Any:
    return math.sqrt(x) if x >= 0 else math.nan


def larger(x: Any, y: Any) -> Any:
    """`y` unless `x` is greater."""
    return x if x > y else y


def is_zero(x: Any) -> Any:
    """In every lane."""
    return x == 0


def magnitude(x: Any) -> Any:
    return abs(x)


class _Lanes(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _view(typing: Any, array: Any) -> Any:
    kind = types.Array(_LANES, array.ndim, "C", aligned=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        *outer, last = cgutils.unpack_tuple(builder, source.shape)
        data = builder.bitcast(source.data, _VECTOR.as_pointer())
        shape = [*outer, builder.udiv(last, last.type(WIDTH))]
        return emit_array(context, builder, kind, data, shape)

    return (kind(array), emit) if (array.dtype, array.layout) == (types.float64, "C") else None


lanes: Any = intrinsic(_view) if COMPILING else lambda array: array
"""A float64 array whose last axis is `padded`, with each group along it as one element."""


@imputils.lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    number, index = context.cast(builder, value, kind, types.float64), ir.IntType(32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))


def _define(function: Any, arity: int, emit: Any, result: Any = _LANES) -> None:
    """Let `function` take lanes, with numbers standing for the same value in every lane."""

    def unary(x: Any) -> Any:
        return result(x) if x == _LANES else None

    def binary(x: Any, y: Any) -> Any:
        return result(_LANES, _LANES) if _LANES in (x, y) else None

    type_callable(function)(lambda context: unary if arity == 1 else binary)
    lower_builtin(function, *[_Lanes] * arity)(lambda c, builder, s, given: emit(builder, *given))


def _instruction(name: str) -> Any:
    return lambda builder, *given: getattr(builder, name)(*given, flags=("contract",))


def _intrinsic(name: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        kind, symbol = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [x])

    return emit


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), 2, _instruction(_code))
    _define(getattr(operator, f"i{_name}"), 2, _instruction(_code))
_define(sqrt, 1, _intrinsic("sqrt"))
_define(magnitude, 1, _intrinsic("fabs"))
_define(larger, 2, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))


def _is_zero(builder: Any, x: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_unordered("!=", x, _VECTOR(None)), ir.IntType(WIDTH))
    return cgutils.is_null(builder, bits)


_define(is_zero, 1, _is_zero, types.boolean)
