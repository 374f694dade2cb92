"""The options and progress bar that commands share."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from tracker.errors import UnusedSetting

Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Logs, folders of logs, or tables.")
]
ConfigOption = Annotated[
    str | None,
    typer.Option("--config", "-c", help="A TOML file or a shipped config. A log has its own."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one setting, by its dotted key."),
]
TrustCode = Annotated[
    bool, typer.Option("--trust-code", help="Run the model files that a log holds.")
]
InsecureFeed = Annotated[
    bool, typer.Option("--insecure", help="Let a UDP feed bind other addresses than loopback.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning of an unused setting once, as any other of ours, with no source line."""
    usual, said = warnings.showwarning, set[str]()

    def show(message: Warning | str, category: type[Warning], *place: Any, **rest: Any) -> None:
        if category is not UnusedSetting:
            usual(message, category, *place, **rest)
        elif str(message) not in said:
            said.add(str(message))
            warn(str(message))

    with warnings.catch_warnings(action="always", category=UnusedSetting):
        warnings.showwarning = show
        yield


@contextmanager
def progress_bar(label: str, lines: bool = False) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Call the result with the fraction done.

    With `lines`, a file or a pipe gets a line for each tenth."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console, tenths = Console(stderr=True), 0

    def say(done: float) -> None:
        nonlocal tenths
        if int(10 * done) > tenths:
            tenths = int(10 * done)
            print(f"{label}: {done:.0%}", file=sys.stderr, flush=True)

    if lines and not console.is_terminal:
        yield say
        return
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(label), total=1.0)
        yield lambda done: bar.update(task, completed=done)
