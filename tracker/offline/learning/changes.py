"""New values at dotted keys, and putting them into a config or into the text that it came from."""

import os
from collections.abc import MutableMapping
from fnmatch import fnmatchcase
from itertools import accumulate
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Array, InlineTable

from tracker.config import Config
from tracker.errors import TrackerError

Changes = dict[str, Any]
"""By dotted key, in which a number indexes a list. None removes the key."""


def rounded(value: float, digits: int = 3) -> float:
    """A value as it is written into a config."""
    return float(f"{value:.{digits}g}")


def covers(pattern: str, key: str) -> bool:
    """Whether a key is the one that a pattern names, or lies within it. `*` matches any text."""
    return fnmatchcase(key, pattern) or fnmatchcase(key, f"{pattern}.*")


def value_at(settings: Any, key: str) -> Any:
    """What a config holds at a dotted key, defaults included, or None."""
    for part in key.split("."):
        settings = _child(settings, part)
    return settings


def first_unset(settings: Any, key: str) -> str:
    """The shortest start of a dotted key at which a config holds nothing, or else the whole key."""
    starts = accumulate(key.split("."), "{}.{}".format)
    return next((start for start in starts if value_at(settings, start) is None), key)


def _child(parent: Any, part: str) -> Any:
    if isinstance(parent, list | tuple):
        return parent[int(part)] if part.isdecimal() and int(part) < len(parent) else None
    return parent.get(part) if isinstance(parent, dict) else getattr(parent, part, None)


def changed(config: Config, changes: Changes) -> Config:
    """A config with new values. A table that was left to its default keeps its other entries."""
    source = config.source
    for key, value in changes.items():
        if value == value_at(config, key):
            continue
        *path, last = key.split(".")
        table, settings = source, config
        for part in path:
            settings = _child(settings, part)
            if not isinstance(_child(table, part), dict | list):  # unset, or in a short form
                table[part] = _plain(settings)
            table = _child(table, part)
        if value is None:
            table.pop(last, None)
        else:
            table[int(last) if isinstance(table, list) else last] = value  # type: ignore[index]
    return config.changed({part: source[part] for part in ("sensors", "trackers")})


def _plain(settings: Any) -> Any:
    if isinstance(settings, list | tuple):
        return [_plain(entry) for entry in settings]
    if hasattr(settings, "model_dump"):
        return settings.model_dump(mode="json", exclude_unset=True)
    return dict(settings or {}) if isinstance(settings, dict | None) else settings


def config_as_text(config: Config, original: str | None, folder: Path | None, output: Path) -> str:
    """The config as TOML for the file `output`, with the comments and layout of `original`.

    `folder` is where its relative paths start from. A config out of a log has none, so the files
    that it names are written beside `output`.
    """
    source = portable_source(config, output, folder)
    if original is None:
        return tomlkit.dumps(source)
    document = tomlkit.parse(original)
    _update(document, source, depth=0)
    return tomlkit.dumps(document)


def portable_source(config: Config, output: Path | None, folder: Path | None = Path()) -> Any:
    """Its source, with files named as `output` will find them, or in full if that is not known."""
    if output is None:
        return _renamed(config.source, {name: str(Path(name).absolute()) for name in config.files})
    moved = {name: _reach(name, data, folder, output) for name, data in config.files.items()}
    return _renamed(config.source, moved)


def _reach(name: str, data: bytes, folder: Path | None, output: Path) -> str:
    """A name under which the output will find the file."""
    home = output.parent.resolve()
    if folder and (name.startswith(("$", "~")) or Path(name).is_absolute()):
        return name
    for place in (home, folder, Path.cwd()):
        if place and (path := place / name).is_file() and path.read_bytes() == data:
            if place == home:
                return name
            path = path.resolve()
            related = path.anchor == home.anchor and path.parts[:2] == home.parts[:2]
            return Path(os.path.relpath(path, home) if related else path).as_posix()
    copy = home / f"{output.stem}_{Path(name).name}"
    if copy.exists() and copy.read_bytes() != data:
        raise TrackerError(f"the config needs its file as {copy}, which exists: move that away")
    home.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(data)
    return copy.name


def _renamed(value: Any, moved: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {k: _renamed(v, moved) for k, v in value.items() if v is not None}
    if isinstance(value, list):
        return [_renamed(entry, moved) for entry in value]
    if isinstance(value, str):
        file, colon, name = value.rpartition(":") if ".py:" in value else (value, "", "")
        return moved.get(file, file) + colon + name
    return value


def _as_source(typed: Any) -> Any:
    """A value of the text as `Config.source` holds it, with its dates as strings."""
    if isinstance(typed, dict):
        return {key: _as_source(value) for key, value in typed.items()}
    return typed.isoformat() if hasattr(typed, "isoformat") else typed


def _update(table: MutableMapping[str, Any], wanted: dict[str, Any], depth: int) -> None:
    """Change only what differs, so that all else stays as it was typed."""
    for key in [key for key in table if key not in wanted]:
        del table[key]
    for key, value in wanted.items():
        old: Any = table.get(key)
        if _as_source(old) == value:
            continue
        if value == {}:
            table.pop(key, None)
        elif isinstance(old, InlineTable | Array):
            table[key] = _inline(value)
        elif isinstance(old, dict) and isinstance(value, dict):
            _update(old, value, depth + 1)
        elif isinstance(old, list) and isinstance(value, list) and len(old) == len(value):
            for entry, new in zip(old, value, strict=True):
                _update(entry, new, depth + 1)
        else:
            table[key] = _inline(value) if depth >= 2 else value


def _inline(value: Any) -> Any:
    return tomlkit.value(spelt(value)) if isinstance(value, dict | list) else value


def spelt_key(key: str) -> str:
    return tomlkit.key(key).as_string()


def spelt(value: Any) -> str:
    """As TOML, with tables inline."""
    if value == {}:
        return "{}"
    if isinstance(value, dict):
        pairs = (f"{spelt_key(k)} = {spelt(v)}" for k, v in value.items() if v != {})
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        if any(isinstance(entry, dict) for entry in value):
            return "[\n" + "".join(f"    {spelt(entry)},\n" for entry in value) + "]"
        return f"[{', '.join(map(spelt, value))}]"
    return tomlkit.item(value).as_string()
