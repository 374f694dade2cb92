"""`tracker demo`."""

import signal
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from tracker.cli.common import progress_bar, warn


def demo(
    scenario: Annotated[
        str, typer.Argument(help="A shipped scenario: sonar, bees, robot, beetle, ring, world, …")
    ] = "demo",
    seconds: Annotated[
        float | None, typer.Option(help="How long to run. Default: the scenario's own time.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the log, estimates and truth here.")
    ] = None,
) -> None:
    """Track simulated targets live, then smooth the log and compare both with the truth."""
    from tracker.cli.demo_text import review_text, show_tracks
    from tracker.demo.review import review
    from tracker.demo.stage import Show, staged

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    show = Show.named(scenario, seconds)
    with nullcontext(out) if out else TemporaryDirectory(prefix="tracker-demo-") as place:
        folder = Path(place)
        print(f"starting a service to track: {', '.join(show.trackers)}", flush=True)
        with staged(show, folder) as stage:
            print(f"view at {stage.view}", flush=True)
            show_tracks(stage.estimates(), show.seconds)
        with progress_bar("smoothing the log") as progress:
            found = review(show, folder, progress)
    for text in found.warnings:
        warn(text)
    print(review_text(found, out))
