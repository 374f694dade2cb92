"""How a part declares its settings: type, default and help, once, in its own file.

The docstring under a field is its entry in the config reference.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from tracker.errors import suggestion

Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Probability = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(gt=0, le=10**18)]


class Settings(BaseModel):
    """One table of the config. Unknown keys and numbers that are not finite are refused."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            check_keys(table, [info.alias or name for name, info in cls.model_fields.items()])
        return table

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Without the cached properties, which may follow from what has changed."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[name]
        return copy


def check_keys(table: Mapping[str, Any], known: Any, within: str = "") -> None:
    """Raise `ValueError` for a key of `table` that is not in `known`, and suggest the right one."""
    for key in table:
        if key not in known:
            path = f"{within}.{key}" if within else key
            raise ValueError(f"unknown key {path!r}; {suggestion(key, known)}")


class Limits(Settings):
    """Bounds on what one service takes on."""

    message_bytes: Count = 4_000_000
    """The size of a message on the wire. A larger one is refused as `too_large`. Beyond both 32 MB
    and four times this, ZeroMQ drops the connection, and the message is not counted."""
    nesting: Count = 8
    """The depth of lists and maps in a message. A deeper one is refused as `too_deep`."""
    detections: Count = 50_000
    """Rows in a message. One with more is refused as `too_large`."""
    magnitude: Positive = 1e9
    """The absolute value of a reading or a pose. A greater one is refused as `out_of_range`."""
    tracks: Count = 100_000
    """Tracks per tracker, tentative ones included. Past it, detections start no tracks."""
    targets: Count = 10_000
    """Named targets per tracker. A further one is refused as `too_many_targets`, until another has
    been silent for `idle`."""
    particles: Count = 10_000_000
    """Particles per filter. A config with more is refused."""
    cells: Count = 25_000_000
    """Cells per grid. A config with more is refused."""
    history: Count = 10_000
    """Messages kept per tracker for fusing late ones. One that is later than so many is `late`."""


DATA = "$TRACKER_DATA/"
DEFAULT_DATA = Path("..", "shared", "data")


@dataclass
class Surroundings:
    """Where a config finds the files that it names.

    A file is taken from `files`, or else from the config's `folder` or the working directory. One
    whose name starts with `$TRACKER_DATA/` belongs to a recording: it is looked for `beside` the
    table being read, and then in the folder that the variable names.
    """

    folder: Path | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    trust_code: bool = True
    beside: Path | None = None
    length_unit: str = "m"

    def read(self, name: str) -> bytes:
        if name not in self.files:
            if self.folder is None:
                raise ValueError(f"the file {name!r} is not stored with this config")
            places = self._places(self.folder, name)
            path = next((place for place in places if place.exists()), places[0])
            try:
                self.files[name] = path.read_bytes()
            except OSError as error:
                cure = "; set TRACKER_DATA to the recordings' folder" * name.startswith(DATA)
                raise ValueError(f"cannot read {path}: {error.strerror}{cure}") from None
        return self.files[name]

    def _places(self, folder: Path, name: str) -> list[Path]:
        if not name.startswith(DATA):
            return [folder / Path(name).expanduser(), Path(name)]
        inner = Path(name.removeprefix(DATA))
        beside = [self.beside / inner.name] if self.beside else []
        return [*beside, Path(os.environ.get("TRACKER_DATA", DEFAULT_DATA)) / inner]


@dataclass(frozen=True)
class Attachment:
    """A file that a config names. It is read once, and travels with the config into each log."""

    name: str
    data: bytes = field(repr=False)
    length_unit: str = "m"
    """The config's."""


def _surroundings(info: ValidationInfo) -> Surroundings:
    return info.context or Surroundings(Path())


def attach(name: Any, info: ValidationInfo) -> Attachment:
    if not isinstance(name, str):
        raise ValueError("should be the path of a file")
    surroundings = _surroundings(info)
    return Attachment(name, surroundings.read(name), surroundings.length_unit)


File = Annotated[Attachment, PlainValidator(attach), PlainSerializer(lambda file: file.name)]


@dataclass(frozen=True)
class Registry:
    """The kinds of one part, chosen by the value of `key` and imported only when chosen.

    A kind is `module:Class`. A config may also name a subclass of any of `bases` in a
    file of the user's, as `file.py:Class`.
    """

    key: str
    kinds: Mapping[str, str]
    bases: tuple[type[Settings], ...] = ()

    def load(self, kind: str) -> type[Settings]:
        module, _, name = self.kinds[kind].partition(":")
        return getattr(import_module(module), name)

    def has(self, kind: str) -> bool:
        module, _, name = self.kinds.get(kind, "").partition(":")
        return bool(module) and hasattr(import_module(module), name)

    def parse(self, table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, Settings):
            return table
        if not isinstance(table, dict):
            raise ValueError(f"should be a table with the key {self.key!r}")
        kind = table.get(self.key)
        if not isinstance(kind, str):
            raise ValueError(f"needs the key {self.key!r}; choose from {', '.join(self.kinds)}")
        if kind in self.kinds:
            chosen = self.load(kind)
        elif self.bases and ".py:" in kind:
            chosen = _users_class(kind, self.bases, _surroundings(info))
        else:
            raise ValueError(f"unknown {self.key} {kind!r}; {suggestion(kind, self.kinds)}")
        return chosen.model_validate(table, context=info.context)


def _users_class(
    kind: str, bases: tuple[type[Settings], ...], surroundings: Surroundings
) -> type[Settings]:
    file, _, name = kind.rpartition(":")
    if not surroundings.trust_code:
        raise ValueError(f"names the code {kind!r}; pass --trust-code if you want to run it")
    found = getattr(_users_module(file, surroundings), name, None)
    if not (isinstance(found, type) and issubclass(found, bases)):
        wanted = " or ".join(f"tracker.{base.__name__}" for base in bases)
        raise ValueError(f"{file} has no subclass of {wanted} named {name!r}")
    return found


def _users_module(file: str, surroundings: Surroundings) -> ModuleType:
    source = surroundings.read(file)
    name = f"tracker_model_{hashlib.sha256(source).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    with tempfile.TemporaryDirectory() as scratch:
        path = (surroundings.folder or Path(scratch)) / file
        if not (path.is_file() and path.read_bytes() == source):
            path = Path(scratch) / f"{name}.py"  # the copy that came in a log
            path.write_bytes(source)
        spec = spec_from_file_location(name, path)
        assert spec and spec.loader
        module = sys.modules[name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            del sys.modules[name]
            raise ValueError(f"{file} failed to import: {type(error).__name__}: {error}") from error
    return module
