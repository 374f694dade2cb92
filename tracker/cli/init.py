"""`tracker init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tracker.cli.common import SetOption, progress_bar, warn
from tracker.errors import TrackerError
from tracker.suffixes import check_suffix


def init(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Recordings of the same sensors.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CONFIG.toml", help="Default: print it."),
    ] = None,
    maps: Annotated[
        list[Path] | None,
        typer.Option("--map", metavar="FILE", help="The anchors, landmarks or occupancy map."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Write a commented config that is learned from recordings, with no truth."""
    from tracker.config import parse_overrides
    from tracker.offline.learning.start import start
    from tracker.offline.learning.writing import account, config_text
    from tracker.tables import atomic_output
    from tracker.tables.writing import check_outputs

    if output:
        check_suffix(output, "a config as TOML", ".toml")
        check_outputs([output], [*inputs, *(maps or ())])
    with progress_bar("learning", lines=True) as progress:
        found = start(inputs, maps or (), parse_overrides(overrides), warn, progress)
    for note in found.notes:
        warn(note.text) if note.doubtful else print(f"note: {note.text}", file=sys.stderr)
    text = config_text(found, output)
    if output is None:
        print(text, end="")
        return
    with atomic_output(output) as partial:
        if output.is_file() and output.read_bytes() not in (b"", text.encode()):
            raise TrackerError(
                f"{output} exists and may hold your edits; remove it, or name another"
            )
        partial.write_bytes(text.encode())
    print("\n".join(line for line in account(found) if not line.startswith("Note: ")))
    print(f"wrote {output}; next: tracker smooth {inputs[0]} --config {output} -o tracks.csv")
