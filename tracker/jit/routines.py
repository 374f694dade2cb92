"""Routines: kernels over bundles, which are compiled once and then called by their address.

A routine's annotations are its one signature, so no call chooses or fixes types, and every caller
runs the same machine code. A routine allocates nothing; its scratch space is in its bundles.
"""

import ctypes
import hashlib
import inspect
import threading
from collections.abc import Callable, Sequence
from functools import update_wrapper
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from tracker.jit.cache import references
from tracker.jit.compiler import COMPILING, REORDERED, Function, compiled
from tracker.jit.indexing import Pipeline

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}
_C_TYPES: dict[Any, Any] = {types.int64: ctypes.c_int64, types.float64: ctypes.c_double}
_PYTHON_FAILED = -1
"""The status by which Numba's calling convention unwinds to the interpreter."""
_raised = threading.local()
CALLBACKS = np.zeros(1, np.int64)
"""How often routines have called Python. A routine that is given this array can read it."""


def numba_type(annotation: Any) -> Any:
    """Of a number, of None or of a bundle's class."""
    return _SCALARS.get(annotation) or annotation._numba_type_


def emit_call(context: Any, builder: Any, callee: Any, signature: Any, given: Sequence[Any]) -> Any:
    """Generate a call by Numba's own convention, so that an exception passes up."""
    result, kinds = signature.return_type, signature.args
    status, value = context.call_conv.call_function(builder, callee, result, kinds, given)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return value


class Routine:
    """Python calls it as it would the function, and so do other routines and their subroutines."""

    def __init__(self, function: Callable[..., Any], nogil: bool, **options: Any) -> None:
        update_wrapper(self, function, updated=())
        declared = inspect.signature(function)
        arguments = [numba_type(p.annotation) for p in declared.parameters.values()]
        self.signature = numba_type(declared.return_annotation)(*arguments)
        digest = hashlib.sha256(str(self.signature).encode()).hexdigest()[:12]
        self.symbol = f"{function.__module__}.{function.__name__}.{digest}"
        self.dispatcher: Any = compiled(
            function, nogil=nogil, _nrt=False, forceinline=False, pipeline_class=Pipeline, **options
        )
        self._function, self._entry, self._address = function, function, 0
        self._linked = not COMPILING
        type_callable(self)(lambda context: _typer(self.signature))
        lower_builtin(self, *arguments)(self._emit)

    def __call__(self, *arguments: Any) -> Any:
        if not self._linked:
            self.link()
        try:
            return self._entry(*arguments)
        except SystemError as failure:
            error = raised(failure)
        raise error

    @property
    def linked(self) -> bool:
        return self._linked

    def link(self, backwards: bool = False) -> int:
        """Compile or load this and all that it calls. Returns its address. A process that takes
        those `backwards` shares the work with one that does not."""
        if not self._linked:
            for callee in references(self._function)[:: -1 if backwards else 1]:
                if isinstance(callee, Routine):
                    callee.link(backwards)
            self._entry = self.dispatcher.compile(self.signature)
            result = self.dispatcher.overloads[self.signature.args]
            self._address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
            binding.add_symbol(self.symbol, self._address)
            self._linked = True
        return self._address

    def _emit(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        callee = cgutils.get_or_insert_function(builder.module, kind, self.symbol)
        return emit_call(context, builder, callee, signature, arguments)


def _typer(signature: Any) -> Callable[..., Any]:
    def typer(*given: Any) -> Any:
        return signature if len(given) == len(signature.args) else None

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    names = [inspect.Parameter(f"argument{k}", kind) for k in range(len(signature.args))]
    typer.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    return typer


def routine(function: Function) -> Function:
    """Make a `Routine`, which lets other threads run while it does."""
    return Routine(function, nogil=True)  # type: ignore[return-value]


def summation(function: Function) -> Function:
    """Make a `routine` whose sums may be reordered, which lets them use vector instructions."""
    return Routine(function, nogil=True, fastmath=REORDERED)  # type: ignore[return-value]


def routine_on_objects(function: Function) -> Function:
    """Make a `Routine` that keeps the interpreter's lock, since it handles Python's objects."""
    return Routine(function, nogil=False)  # type: ignore[return-value]


def variant(function: Function, of: Callable[..., Any]) -> Function:
    """A routine made of a closure over `of`, under a name that no other such closure has."""
    function.__module__ = of.__module__
    function.__name__ = function.__qualname__ = f"{of.__name__}_{function.__name__}"
    return routine(function)


def link(*routines: Any, backwards: bool = False) -> None:
    """Compile or load these now, and not at their first call."""
    for each in routines[:: -1 if backwards else 1]:
        each.link(backwards)


def entry_of(routine: Any) -> Callable[..., Any]:
    """The quickest way to call a routine. If that raises `SystemError`, see `raised`."""
    routine.link()
    return routine._entry


def raised(failure: SystemError) -> BaseException:
    """What a callback raised, of which the interpreter knows only that a routine failed."""
    return vars(_raised).pop("error", failure)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """A C function that routines can call as one of their own, and that calls Python's `function`.

    That gets each bundle as its address. What it raises is raised by the outermost routine.
    """
    result, calls = _C_TYPES.get(signature.return_type), CALLBACKS.data

    def call(place: int, _: int, *arguments: Any) -> int:
        calls[0] += 1
        try:
            value = function(*arguments)
        except BaseException as error:
            _raised.error = error
            return _PYTHON_FAILED
        if result:
            result.from_address(place).value = value
        return 0

    kinds = [_C_TYPES.get(kind, ctypes.c_void_p) for kind in signature.args]
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *kinds)(call)
