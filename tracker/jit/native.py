"""C's functions and raw memory, for the routines that meet Python's objects and ZeroMQ."""

import ctypes
import struct
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tracker.jit.compiler import COMPILING, subroutine

_KINDS: dict[str, Any] = {"p": types.int64, "i": types.int32, "d": types.float64, "v": types.none}


def c_function(symbol: str, result: str, arguments: str) -> Any:
    """A function that routines can call. It is the interpreter's, or else needs `provide`.

    A letter stands for each type: `p` for a pointer or a size, `i` for int, `d` for double and `v`
    for void.
    """
    return types.ExternalFunction(symbol, _KINDS[result](*(_KINDS[kind] for kind in arguments)))


def provide(library: ctypes.CDLL, *functions: Any) -> None:
    """Find functions in a library. Raises `AttributeError` if it lacks one."""
    for function in functions:
        address = ctypes.cast(getattr(library, function.symbol), ctypes.c_void_p).value
        binding.add_symbol(function.symbol, address)


def _operation(signature: Any, emit: Callable[..., Any]) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    if len(signature.args) == 1:
        return intrinsic(lambda typing, first: (signature, build))
    if len(signature.args) == 2:
        return intrinsic(lambda typing, first, second: (signature, build))
    return intrinsic(lambda typing, first, second, third: (signature, build))


def _at(builder: Any, address: Any, kind: Any = cgutils.intp_t) -> Any:
    return builder.inttoptr(address, kind.as_pointer())


def _store_big_endian(builder: Any, address: Any, word: Any) -> None:
    builder.store(builder.bswap(word), _at(builder, address), align=1)


def _store_word(builder: Any, address: Any, word: Any) -> None:
    builder.store(word, _at(builder, address))


def _move(builder: Any, to: Any, source: Any, size: Any) -> None:
    to, source = (_at(builder, address, cgutils.int8_t) for address in (to, source))
    cgutils.raw_memmove(builder, to, source, size, 1)


def _widen(builder: Any, word: Any) -> Any:
    single = builder.bitcast(builder.trunc(word, cgutils.int32_t), ir.FloatType())
    return builder.fpext(single, ir.DoubleType())


_WORD, _REAL = types.int64, types.float64

word_at = _operation(_WORD(_WORD), lambda b, address: b.load(_at(b, address)))
store_word = _operation(types.none(_WORD, _WORD), _store_word)
store_big_endian = _operation(types.none(_WORD, _WORD), _store_big_endian)
move_bytes = _operation(types.none(_WORD, _WORD, _WORD), _move)
"""Takes the addresses to and from, and the size."""
bits_of = _operation(_WORD(_REAL), lambda b, real: b.bitcast(real, cgutils.intp_t))
real_of = _operation(_REAL(_WORD), lambda b, word: b.bitcast(word, ir.DoubleType()))
lowest_bit = _operation(_WORD(_WORD), lambda b, word: b.cttz(word, cgutils.true_bit))
"""Its place, in a word that is not 0."""
single_of = _operation(_REAL(_WORD), _widen)
"""The float32 in a word's low bits."""


def _mix(builder: Any, state: Any, word: Any) -> Any:
    product = builder.mul(builder.xor(state, word), word.type(_GOLDEN))
    return builder.lshr(builder.xor(product, builder.lshr(product, word.type(32))), word.type(1))


_GOLDEN = 0x9E3779B97F4A7C15
mixed = _operation(_WORD(_WORD, _WORD), _mix)
"""A hash, after one more word. It is never negative."""


def _address_of(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.ptrtoint(data, cgutils.intp_t)

    return _WORD(array), emit


address_of: Any = intrinsic(_address_of)
"""Of an array's first element."""

if not COMPILING:
    address_of = attrgetter("ctypes.data")

    def move_bytes(to: int, source: int, size: int) -> None:
        ctypes.memmove(int(to), int(source), int(size))

    def store_big_endian(address: int, word: int) -> None:
        ctypes.memmove(int(address), (int(word) % 2**64).to_bytes(8), 8)

    def store_word(address: int, word: int) -> None:
        ctypes.c_int64.from_address(int(address)).value = int(word)

    def word_at(address: int) -> int:
        return ctypes.c_int64.from_address(int(address)).value

    def bits_of(real: float) -> int:
        return struct.unpack("q", struct.pack("d", real))[0]

    def real_of(word: int) -> float:
        return struct.unpack("d", struct.pack("Q", int(word) % 2**64))[0]

    def single_of(word: int) -> float:
        return struct.unpack("f", struct.pack("I", int(word) % 2**32))[0]

    def mixed(state: int, word: int) -> int:
        product = (int(state) ^ int(word)) * _GOLDEN % 2**64
        return (product ^ product >> 32) >> 1

    def lowest_bit(word: int) -> int:
        return (int(word) & -int(word)).bit_length() - 1


@subroutine
def copy_words(to: Any, start: int, source: Any, first: int, count: int) -> None:
    """`to[start:][:count] = source[first:][:count]`, on flattened arrays of 8-byte elements."""
    move_bytes(address_of(to) + 8 * start, address_of(source) + 8 * first, 8 * count)
