"""`tracker init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from tracker.cli.common import InsecureFeed, SetOption, progress_bar, warn
from tracker.errors import TrackerError
from tracker.feeds.address import Address, is_url
from tracker.suffixes import check_suffix


def init(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="Recordings of the same sensors, or a feed's URL."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CONFIG.toml", help="Default: print it."),
    ] = None,
    maps: Annotated[
        list[Path] | None,
        typer.Option("--map", metavar="FILE", help="The anchors, landmarks or occupancy map."),
    ] = None,
    seconds: Annotated[
        float, typer.Option(min=0.1, help="For a URL: how long to listen. Ctrl-C ends it sooner.")
    ] = 30.0,
    insecure: InsecureFeed = False,
    overrides: SetOption = None,
) -> None:
    """Write a commented config that is learned from recordings or a live feed, with no truth."""
    from tracker.config import parse_overrides
    from tracker.offline.learning.start import start
    from tracker.offline.learning.writing import account, config_text
    from tracker.tables import atomic_output
    from tracker.tables.writing import check_outputs

    if (live := any(map(is_url, sources))) and len(sources) > 1:
        raise TrackerError("init listens to one feed, and to nothing beside it")
    inputs = [] if live else [*map(Path, sources)]
    if output:
        check_suffix(output, "a config as TOML", ".toml")
        check_outputs([output], [*inputs, *(maps or ())])
    if live:
        from tracker.cli.feeds import listen

        inputs = [listen(sources[0], seconds, output, insecure)]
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
    then = f"smooth {inputs[0]} --config {output} -o tracks.csv"
    if live:
        then = f"serve {output} --feed {shlex.quote(Address.parse(sources[0]).name)}"
    print(f"wrote {output}; next: tracker {then}{' --insecure' * insecure}")
