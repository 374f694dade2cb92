"""Bundles: named numbers, arrays and methods that Python and routines share.

A bundle is a C structure of 8-byte words, so it is passed as one pointer however much it holds. Its
class declares the fields by annotation:

| Annotation | Field |
|---|---|
| `int`, `float`, `bool` | A number, which either side may change |
| `Vector`, `Matrix`, …, or `Annotated[Records, dtype, 1]` | An array, which only Python replaces |
| a bundle's class, or `tuple[that, ...]` | Other bundles, of that class or of a subclass |
| `Callable[[…], result]` | A method: a routine, or a Python function, that takes the bundle first |

Python replaces no array or bundle under a running routine that reads it, unless the class is
declared with `grows=True`. So a routine that calls Python to make room leaves the reading of those
arrays to the routines that it calls next.
"""

import ctypes
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial, reduce
from typing import Annotated, Any, ClassVar, NamedTuple, get_args, get_origin
from weakref import WeakKeyDictionary, WeakValueDictionary

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typeconv.castgraph import Conversion
from numba.core.typing import templates
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from tracker.jit.routines import Routine, callback, emit_call, numba_type

_WORD = ir.IntType(64)


class _Field(NamedTuple):
    word: int
    type: Any
    """Numba's: a signature, for a method."""


_LAYOUTS: dict[str, dict[str, _Field]] = {}
_BASES: dict[str, set[str]] = {}
_element_type = cache(numba.from_dtype)
_GROWING: set[str] = set()
_WAITING: WeakKeyDictionary["Bundle", dict[str, Routine]] = WeakKeyDictionary()
_LISTS: list[list[Routine]] = []
_ALIVE: WeakValueDictionary[int, "Bundle"] = WeakValueDictionary()


def _unset() -> None:
    raise TypeError("a routine has called a method that its bundle was not given")


_UNSET = callback(_unset, types.none())


class BundleType(types.Type):
    """Its name holds a digest of the layout, so that no cached routine meets another layout."""

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other.name in _BASES[self.name] else None


class Bundle:
    """Keywords set fields. A number that is not set is zero. An array that is not set is empty to a
    routine, and not there for Python. A method that is not set raises."""

    _numba_type_: ClassVar[BundleType]
    _layout: ClassVar[dict[str, _Field]] = {}
    _size: ClassVar[int] = 0
    _unset_words: ClassVar[Any] = np.zeros(1, np.int64)
    _labels: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, grows: bool = False) -> None:
        cls._layout = dict(cls._layout)
        for name, annotation in inspect.get_annotations(cls).items():
            kind = _field_type(annotation)
            cls._layout[name] = _Field(cls._size, kind)
            setattr(cls, name, _accessor(name, cls._layout[name]))
            cls._size += 1 + getattr(kind, "ndim", 0)
        methods = [f.word for f in cls._layout.values() if isinstance(f.type, templates.Signature)]
        cls._unset_words = np.zeros(max(cls._size, 1), np.int64)
        cls._unset_words[methods] = ctypes.cast(_UNSET, ctypes.c_void_p).value
        digest = hashlib.sha256(repr((cls._labels, cls._layout)).encode()).hexdigest()[:8]
        label = f"{cls.__name__}_{digest}"
        _LAYOUTS[label], _BASES[label] = cls._layout, set(cls._labels)
        _GROWING.update([label] * grows)
        cls._numba_type_, cls._labels = BundleType(label), (*cls._labels, label)

    def __init__(self, **fields: Any) -> None:
        words = self._unset_words.copy()
        self._integers, self._reals = words.data, words.view(np.float64).data
        self._address = address = words.ctypes.data
        _ALIVE[address] = self
        # A routine asks for the address by its type's name, and so cannot be given another type.
        vars(self).update(dict.fromkeys(self._labels, address))
        self.assign(**fields)

    def assign(self, **fields: Any) -> None:
        for name, value in fields.items():
            if name not in self._layout:
                raise TypeError(f"{type(self).__name__} has no field {name!r}")
            setattr(self, name, value)

    def defer(self, **methods: Any) -> None:
        """As `assign`, for routines that are compiled only when called, or by `link_deferred`."""
        for name, method in methods.items():
            setattr(self, name, method if method.linked else _stand_in(name, method))
            if not method.linked:
                _WAITING.setdefault(self, {})[name] = method

    def put(self, name: str, index: int, item: "Bundle") -> None:
        """Replace one of a field's bundles, which were given as a list."""
        fields = vars(self)
        fields[f"_{name}_held"][index] = getattr(item, self._layout[name].type.dtype.name)
        fields[name][index] = item


@cache
def _stand_in(name: str, method: Routine) -> Callable[..., Any]:
    def link_and_call(bundle: Bundle, *arguments: Any) -> Any:
        method.link()
        setattr(bundle, name, method)
        return method(bundle, *arguments)

    return link_and_call


@contextmanager
def listing_methods() -> Iterator[list[Routine]]:
    """Meanwhile, in every thread, a routine that becomes a method is only added to this list, and
    is compiled when it is first called."""
    _LISTS.append([])
    try:
        yield _LISTS[-1]
    finally:
        _LISTS.pop()


def link_deferred() -> None:
    """Compile or load every method that has been deferred."""
    while _WAITING:
        bundle, methods = _WAITING.popitem()
        bundle.assign(**methods)


def _field_type(annotation: Any) -> Any:
    origin, details = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return types.Array(numba.from_dtype(np.dtype(details[1])), details[2], "C")
    if origin is tuple:
        return types.Array(numba_type(details[0]), 1, "C")
    if origin is Callable:
        return numba_type(details[1])(*map(numba_type, details[0]))
    return numba_type(annotation)


def _accessor(name: str, field: _Field) -> Any:
    word, kind = field
    if kind == types.float64:
        return property(lambda b: b._reals[word], lambda b, x: b._reals.__setitem__(word, x))
    if kind in (types.int64, types.boolean):
        read = bool if kind == types.boolean else int
        return property(
            lambda b: read(b._integers[word]), lambda b, n: b._integers.__setitem__(word, int(n))
        )
    return _Reference(name, field)


class _Reference:
    """A field that points to something. The instance's own dictionary keeps that, and gives it."""

    def __init__(self, name: str, field: _Field) -> None:
        self._name, (self._word, self._type) = name, field

    def __set__(self, bundle: Bundle, value: Any) -> None:
        if _LISTS and isinstance(value, Routine) and not value.linked:
            _LISTS[-1].append(value)
            value = _stand_in(self._name, value)
        kind, held = self._type, value
        if isinstance(kind, BundleType):
            words = [getattr(value, kind.name)]
        elif isinstance(kind, types.Array):
            if isinstance(kind.dtype, BundleType):
                held = np.array([getattr(item, kind.dtype.name) for item in value], np.int64)
            elif (_element_type(value.dtype), value.ndim) != (kind.dtype, kind.ndim):
                raise TypeError(f"{self._name} should be of the type {kind}")
            if not held.flags.c_contiguous:
                raise TypeError(f"{self._name} should be contiguous")
            words = [held.ctypes.data, *held.shape]
        elif isinstance(value, Routine):
            given = value.signature
            if (given.args[1:], given.return_type) != (kind.args, kind.return_type):
                raise TypeError(f"{self._name} should have the signature {kind}")
            words, value = [value.link()], partial(value, bundle)
        else:
            held = (_python_method if inspect.ismethod(value) else _python_function)(value, kind)
            words, value = [ctypes.cast(held, ctypes.c_void_p).value], partial(value, bundle)
        vars(bundle).update({self._name: value, f"_{self._name}_held": held})
        for offset, word in enumerate(words):
            bundle._integers[self._word + offset] = word


def _python_method(function: Callable[..., Any], signature: Any) -> Any:
    kinds = types.voidptr, *signature.args

    def call(*arguments: Any) -> Any:
        pairs = zip(kinds, arguments, strict=True)
        return function(*(x if isinstance(kind, types.Number) else _ALIVE[x] for kind, x in pairs))

    return callback(call, signature.return_type(*kinds))


_python_function = cache(_python_method)
"""The same for a function that holds no instance, which every bundle of a class can share."""


# What follows teaches Numba the type.

register_model(BundleType)(models.OpaqueModel)
imputils.lower_cast(BundleType, BundleType)(lambda context, builder, old, new, value: value)


@unbox(BundleType)
def _unbox(kind: Any, instance: Any, c: Any) -> Any:
    name = cgutils.add_global_variable(c.builder.module, c.pyapi.pyobj, f"name of {kind.name}")
    name.linkage, name.initializer = "internal", c.pyapi.pyobj(None)
    with c.builder.if_then(cgutils.is_null(c.builder, c.builder.load(name)), likely=False):
        text = c.context.insert_const_string(c.builder.module, kind.name)
        c.builder.store(c.pyapi.string_from_string(text), name)
    number = c.pyapi.object_getattr(instance, c.builder.load(name))
    address = cgutils.alloca_once_value(c.builder, cgutils.voidptr_t(None))
    with c.builder.if_then(cgutils.is_not_null(c.builder, number)):
        c.builder.store(c.pyapi.long_as_voidptr(number), address)
        c.pyapi.decref(number)
    return NativeValue(c.builder.load(address), is_error=cgutils.is_null(c.builder, number))


def _place(builder: Any, bundle: Any, word: int, held: Any) -> Any:
    words = builder.bitcast(bundle, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(word)]), held.as_pointer())


def _method_type(receiver: BundleType, field: _Field) -> Any:
    key = ("bundle method", field.word)

    class Method(templates.AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            return templates.signature(field.type.return_type, *field.type.args, recvr=receiver)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        callee = builder.load(_place(builder, arguments[0], field.word, kind.as_pointer()))
        return emit_call(context, builder, callee, signature, arguments)

    Method.key = key  # type: ignore[attr-defined]
    if key not in _METHODS:
        _METHODS.add(key)
        lower_builtin(key, BundleType, types.VarArg(types.Any))(emit)
    return types.BoundFunction(Method, receiver)


_METHODS: set[tuple[str, int]] = set()


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = BundleType

    def generic_resolve(self, kind: BundleType, name: str) -> Any:  # type: ignore[override]
        field = _LAYOUTS[kind.name].get(name)
        if field and isinstance(field.type, templates.Signature):
            return _method_type(kind, field)
        return field and field.type


@imputils.lower_getattr_generic(BundleType)
def _get(context: Any, builder: Any, owner: Any, bundle: Any, name: str) -> Any:
    word, kind = _LAYOUTS[owner.name][name]

    def load(at: int, held: Any) -> Any:
        """Telling the compiler that this cannot change lets it be read once, outside any loop."""
        value = builder.load(_place(builder, bundle, at, held))
        if owner.name not in _GROWING:
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, BundleType):
        return load(word, context.get_value_type(kind))
    if kind == types.boolean:
        return builder.trunc(builder.load(_place(builder, bundle, word, _WORD)), ir.IntType(1))
    if not isinstance(kind, types.Array):
        return builder.load(_place(builder, bundle, word, context.get_value_type(kind)))
    item = context.get_data_type(kind.dtype)
    shape = [load(word + 1 + k, _WORD) for k in range(kind.ndim)]
    data = load(word, item.as_pointer())
    return emit_array(context, builder, kind, data, shape)


def emit_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Generate a contiguous array over memory that something else owns."""
    strides = [size := _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    model = context.data_model_manager[kind]
    fields = {"nitems": reduce(builder.mul, shape), "itemsize": size, "data": data}
    fields |= {
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    array = model.get_value_type()(None)
    for name, value in fields.items():
        array = builder.insert_value(array, value, model.get_field_position(name))
    return array


@imputils.lower_setattr_generic(BundleType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    word, kind = _LAYOUTS[signature.args[0].name][name]
    if kind not in (types.int64, types.float64, types.boolean):
        raise TypeError(f"a routine can set only numbers, and {name} is none")
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    value = builder.zext(value, _WORD) if kind == types.boolean else value
    builder.store(value, _place(builder, arguments[0], word, value.type))
