"""`tracker view`."""

import os
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tracker.cli.common import ConfigOption, SetOption, TrustCode, warn
from tracker.cli.live import ControlOption, KeysOption
from tracker.errors import TrackerError
from tracker.messages import CONTROL, PUBLISH

PORT = 5580


def view(
    path: Annotated[
        Path | None,
        typer.Argument(metavar="[INPUT]", help="A log or table. Default: a running service."),
    ] = None,
    publish: Annotated[
        str, typer.Option("--from", metavar="ENDPOINT", help="The service's publish socket.")
    ] = PUBLISH,
    control: ControlOption = CONTROL,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the page, on loopback. 0 is any free one.")
    ] = PORT,
    keys: KeysOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    trust_code: TrustCode = False,
) -> None:
    """Serve a page that draws a running service, or a recording with a time slider."""
    from tracker.view.live import Live
    from tracker.view.server import listen, serve

    def announce(address: str) -> None:
        print(f"view at {address}", flush=True)

    if path is None and (config or overrides):
        raise TrackerError("--config and --set go with an INPUT; a running service has its own")
    with listen(port) as listener:
        if path is None:
            if hasattr(os, "nice"):
                os.nice(5)  # where cores are few, the service comes first
            with Live(publish, control, keys) as live:
                serve(live, listener, announce)
            return

        from tracker.config import parse_overrides
        from tracker.storage.recordings import open_recording
        from tracker.view.loading import Loading
        from tracker.view.playback import Playback

        recording = open_recording(path, config, parse_overrides(overrides), trust_code, warn)
        serve(Loading(partial(Playback, recording)), listener, announce)
