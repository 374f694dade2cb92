"""Compiled kernels on disk. A file that cannot be read is a miss, and is written anew.

Numba's own cache overlooks an edit to a callee in another file, and a damaged file ends the
process. Here each result is one checksummed file, named after all that went into it. The folder is
the user's own, since the files are pickles.
"""

import dis
import hashlib
import inspect
import logging
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_CHECKSUM = hashlib.sha256().digest_size
_CONSTANTS = (int, float, str, bytes, tuple, np.generic, np.dtype)
_HERE = Path(__file__).parent
MISSED = threading.Event()
"""Set once anything has had to be compiled."""


FAULTS: list[str] = []
"""Why a result could not be kept, each time. The first is also logged as a warning."""


def folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home) / "streamtracker") / "kernels"


@cache
def _names(code: CodeType) -> tuple[list[str], list[str]]:
    """The globals that some code loads, and all its names, which include attributes."""
    loaded = [i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL"]
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    loaded += [name for found, _ in inner for name in found]
    return [*dict.fromkeys(loaded)], [
        *code.co_names,
        *(name for _, found in inner for name in found),
    ]


def references(function: Callable[..., Any]) -> list[Any]:
    """The globals that a function uses, with those of the functions that are compiled into it."""
    found, waiting, seen = [], [function], {function}
    while waiting:
        caller = waiting.pop()
        loaded, names = _names(caller.__code__)
        values = [caller.__globals__[name] for name in loaded if name in caller.__globals__]
        values += [cell.cell_contents for cell in caller.__closure__ or ()]
        for module in [value for value in values if isinstance(value, ModuleType)]:
            values += [vars(module)[name] for name in names if name in vars(module)]
        narrow = [vars(value).get("on_float32") for value in filter(inspect.isfunction, values)]
        values += filter(None, narrow)
        found += values
        for value in values:
            if isinstance(value, numba.core.dispatcher.Dispatcher):
                value = value.py_func
            elif not (inspect.isfunction(value) and value.__module__.startswith("tracker.")):
                continue
            if value not in seen:
                seen.add(value)
                waiting.append(value)
    return found


@cache
def _toolchain() -> bytes:
    """What every kernel depends on: the compiler, and the source of this package."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    sources = b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))
    return hashlib.sha256(repr(versions).encode() + sources).digest()


def _identity(value: Any) -> bytes:
    """What stands for a global in a cache key."""
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        code = value.py_func.__code__
        defaults = repr(value.py_func.__defaults__).encode()
        # A set's order differs from one process to the next.
        options = {
            k: sorted(v) if isinstance(v, set) else v for k, v in value.targetoptions.items()
        }
        return _code(code) + defaults + repr(options).encode()
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, _CONSTANTS):
        return repr(value).encode()
    if inspect.isfunction(value):
        return _code(value.__code__)
    return str(getattr(value, "symbol", "")).encode()  # a routine, or a function of C's


def _code(code: CodeType) -> bytes:
    constants = (_code(c) if isinstance(c, CodeType) else repr(c).encode() for c in code.co_consts)
    return repr((code.co_qualname, code.co_names)).encode() + code.co_code + b"".join(constants)


def _write(path: Path, body: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(hashlib.sha256(body).digest() + body)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class DiskCache(NullCache):
    """Takes the place of a dispatcher's cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, body = stored[:_CHECKSUM], stored[_CHECKSUM:]
            if hashlib.sha256(body).digest() == checksum:
                return CompileResult._rebuild(context, *pickle.loads(body))
        MISSED.set()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.lifted or result.library.has_dynamic_globals:  # it holds this process's addresses
            return
        try:
            _write(self._path(signature, result.codegen), dumps(result._reduce()))
        except Exception as error:  # a full disk, no home, or anything that Numba cannot pickle
            FAULTS.append(
                f"compiled code cannot be kept ({error}), so every start compiles it again; set "
                "NUMBA_CACHE_DIR to a folder that can be written, or that `tracker compile` filled"
            )
            if len(FAULTS) == 1:
                logging.getLogger("tracker").warning(FAULTS[0])

    def _path(self, signature: Any, codegen: Any) -> Path:
        function, config = self._dispatcher.py_func, vars(numba.config)
        switches = [config.get(name) for name in ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE")]
        target = function.__module__, signature, codegen.magic_tuple(), switches
        key = hashlib.sha256(_toolchain() + repr(target).encode())
        for value in (self._dispatcher, *references(function)):
            key.update(_identity(value) + b"\0")
        return folder() / f"{function.__name__}-{key.hexdigest()[:24]}"
