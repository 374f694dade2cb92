"""Giving a function a second body for float32, and reading such a number's bits."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from numba import types
from numba.extending import intrinsic, overload

from tracker.jit.compiler import OPTIONS, Function


def on_float32(fast: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let kernels call the decorated function, and `fast` in its place on float32."""

    def register(exact: Function) -> Function:
        @wraps(exact)
        def choose(*arguments: Any) -> Any:
            return fast if all(argument == types.float32 for argument in arguments) else exact

        overload(exact, jit_options=OPTIONS, strict=False)(choose)  # type: ignore[arg-type]
        exact.on_float32 = fast  # type: ignore[attr-defined]  # for the cache's key
        return exact

    return register


def _reinterpret(source: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing, value: (target(source), build))


float_bits = _reinterpret(types.float32, types.int32)
bits_float = _reinterpret(types.int32, types.float32)
