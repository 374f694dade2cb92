"""`tracker init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tracker.cli.common import SetOption, progress_bar, warn
from tracker.errors import TrackerError
from tracker.suffixes import check_suffix


def init(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A table of detections.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CONFIG.toml", help="Default: print it."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Write a commented starter config, with noise and motion estimated from a table."""
    from tracker.config import parse_overrides
    from tracker.offline.starter import starter_config
    from tracker.storage.log import is_log
    from tracker.tables import atomic_output

    if output:
        check_suffix(output, "a config as TOML", ".toml")
    if is_log(table):
        raise TrackerError(f"{table} is a log, which carries its config; init takes a table")
    with progress_bar("measuring") as progress:
        text = starter_config(table, parse_overrides(overrides), warn, progress, _note)
    if output is None:
        print(text, end="")
        return
    with atomic_output(output, [table]) as partial:
        if output.is_file() and output.read_bytes() not in (b"", text.encode()):
            raise TrackerError(
                f"{output} exists and may hold your edits; remove it, or name another"
            )
        partial.write_bytes(text.encode())
    print(f"wrote {output}; next: tracker smooth {table} --config {output} -o tracks.csv")


def _note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)
