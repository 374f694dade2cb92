"""Sums in vector registers, which the compiler does not arrange unasked."""

from itertools import product
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tracker.jit.compiler import COMPILING, OPTIONS, Function
from tracker.jit.indexing import Pipeline

FUSED = ("contract",)
LINE = 8
"""Values in a line of the cache."""


def summing(function: Function) -> Function:
    """A subroutine whose sums may be reordered, as those of a `reduction` may."""
    options = OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}, "no_cpython_wrapper": True}
    return numba.njit(function, **options, _nrt=False, pipeline_class=Pipeline)  # type: ignore


def weighted_sums(lines: int, lanes: int, shifts: int) -> Any:
    """An intrinsic that does, for each m below `lines` and i from `at` to `at + lanes`,

        out[m·stride + i] = Σ weights[(j·shifts + k)·lines + m] · source[starts[j] + k + i]

    over j, and k below `shifts`. The compiler vectorises only innermost loops, and the one over j
    has to be innermost for the sums to stay in registers. So the vectors are spelt out; LLVM fits
    them to any processor.
    """

    def in_python(source: Any, starts: Any, weights: Any, out: Any, at: int, stride: int) -> None:
        taken = (starts[:, None] + np.arange(shifts)).reshape(-1, 1) + at + np.arange(lanes)
        factors = weights.ravel()[: len(taken) * lines].reshape(-1, lines)
        for m, sums in enumerate(factors.T @ source[taken]):
            out.reshape(-1)[m * stride + at :][:lanes] = sums

    if not COMPILING:
        return in_python
    index, vector = ir.IntType(64), ir.VectorType(ir.DoubleType(), lanes)
    loaded = ir.VectorType(ir.DoubleType(), lanes + LINE * (shifts > 1))
    lane_numbers = ir.VectorType(ir.IntType(32), lanes)

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        source, starts, weights, out = (
            context.make_array(signature.args[k])(context, code, arguments[k]) for k in range(4)
        )
        at, stride = arguments[4:]

        def pointer(kind: Any, array: Any, offset: Any) -> Any:
            return code.bitcast(code.gep(array.data, [code.add(offset, at)]), kind.as_pointer())

        sums = [cgutils.alloca_once_value(code, vector(None)) for _ in range(lines)]
        with cgutils.for_range(code, starts.nitems) as loop:
            start = code.load(code.gep(starts.data, [loop.index]))
            whole = code.load(pointer(loaded, source, start), align=8)
            for k, (m, total) in product(range(shifts), enumerate(sums)):
                values = code.shuffle_vector(whole, whole, lane_numbers([*range(k, k + lanes)]))
                place = code.add(code.mul(loop.index, index(shifts * lines)), index(k * lines + m))
                weight = code.load(code.gep(weights.data, [place]))
                weight = code.insert_element(vector(None), weight, index(0))
                weight = code.shuffle_vector(weight, weight, lane_numbers(None))
                term = code.fmul(values, weight, "", FUSED)
                code.store(code.fadd(code.load(total), term, "", FUSED), total)
        for m, total in enumerate(sums):
            code.store(code.load(total), pointer(vector, out, code.mul(stride, index(m))), align=8)

    return intrinsic(
        lambda typing, source, starts, weights, out, at, stride: (
            types.void(source, starts, weights, out, types.int64, types.int64),
            build,
        )
    )
