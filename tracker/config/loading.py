"""Finding and reading config files."""

import codecs
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tracker.bounds import parse_toml
from tracker.config.schema import Config, build_config
from tracker.config.unused import warn_of_unused
from tracker.errors import TrackerError, suggestion

_INSTALLED = Path(__file__).parent / "shipped"
_CHECKOUT = Path(__file__).parents[2] / "configs"
SHIPPED = _CHECKOUT if (_CHECKOUT.parent / "pyproject.toml").is_file() else _INSTALLED


def load_config(
    config: str | Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    beside: Path | None = None,
) -> Config:
    """Read a TOML file, a shipped config by its bare name, or the same content as a dict.

    `overrides` maps dotted keys to new values, as `--set` does. `beside` is a recording's folder,
    where its map may be. Raises `TrackerError`, naming the key, if the config is wrong, and
    warns of a key that is set and has no effect.
    """
    if isinstance(config, Mapping):
        return warn_of_unused(build_config(config, overrides, folder=Path.cwd(), beside=beside))
    path = find_config(config)
    try:
        source = parse_toml(config_text(path), str(path))
    except tomllib.TOMLDecodeError as error:
        raise TrackerError(f"{path} is not valid TOML: {error}") from None
    folder = path.parent.absolute()
    built = build_config(source, overrides, origin=str(path), folder=folder, beside=beside)
    return warn_of_unused(built)


def find_config(name: str | Path) -> Path:
    """The file of that name if there is one, or else the shipped config."""
    if Path(name).is_file():
        return Path(name)
    shipped = {}
    for path in sorted(SHIPPED.rglob("*.toml"), key=lambda path: -len(path.parts)):
        shipped[path.stem] = shipped[path.relative_to(SHIPPED).with_suffix("").as_posix()] = path
    bare = Path(name).as_posix().removeprefix("configs/").removesuffix(".toml")
    if bare not in shipped:
        hint = suggestion(bare, {path.stem for path in shipped.values()})
        raise TrackerError(f"{name} is neither a file nor a shipped config; {hint}")
    return shipped[bare]


def config_text(path: Path) -> str:
    """The text of a config, whichever editor saved it."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise TrackerError(f"cannot read {path}: {error.strerror}") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        # An unmarked code page is harmless in a comment, and anywhere else would be a guess.
        text = data.decode("utf-8", "replace")
        for number, line in enumerate(text.splitlines(), 1):
            if "\ufffd" in line.partition("#")[0]:
                raise TrackerError(f"{path}, line {number}: save the file as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_overrides(assignments: Iterable[str] | None) -> dict[str, Any]:
    """Read `dotted.key=value` arguments. A value is TOML, or else a bare string."""
    overrides = {}
    for assignment in assignments or ():
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise TrackerError(f"--set takes dotted.key=value, not {assignment!r}")
        try:
            overrides[key.strip()] = parse_toml(f"value = {text}", f"--set {key[:60]}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text.strip() or None
    return overrides
