"""The errors that users see. Each names its cause and, where it can, the cure."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType
from typing import Any


class TrackerError(Exception):
    """A fault in the user's input or surroundings, as against a bug. Shown with no traceback."""


class Refusal(TrackerError):
    """A message that was not fused. `code` is one of a fixed set of words, safe as a label."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text

    def __str__(self) -> str:
        return self.text


class Duplicate(Refusal):
    """A message that came before. `estimates` is the reply it got then, if that is still kept."""

    def __init__(self, estimates: dict[str, Any] | None) -> None:
        super().__init__("duplicate", "a message with this sensor, seq and t was already fused")
        self.estimates = estimates


class UnusedSetting(UserWarning):
    """A key of a config is set, and has no effect."""


def quoted(value: object, width: int = 60) -> str:
    """Untrusted input as short printable text, with control characters escaped."""
    text = repr(value[: 4 * width] if isinstance(value, str | bytes | list) else value)
    return text if len(text) <= width else text[: width - 3] + "..."


def printable(text: str) -> str:
    """The text with its control characters escaped, so that it cannot command a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a sentence about an unknown `word`: the nearest choice, or else all of them."""
    known = sorted(choices)
    if close := get_close_matches(word[:100].lower(), known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(known)}" if known else "there are none to choose from"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise TrackerError(
            f"this needs {module}, which is in the '{extra}' extra: "
            f"run pip install '.[{extra}]' in a clone of the project"
        ) from error
