"""`tracker serve` and `tracker compile`."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tracker.cli.common import SetOption
from tracker.errors import TrackerError
from tracker.messages import CONTROL, LISTEN, PUBLISH

if TYPE_CHECKING:
    from tracker.config import Config


def serve(
    config: Annotated[str, typer.Argument(help="A TOML file or a shipped config.")],
    log: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Log here, and resume from here. Default: new, in logs/."),
    ] = None,
    no_log: Annotated[bool, typer.Option("--no-log", help="Keep no log.")] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Move the folder's log aside instead of resuming it.")
    ] = False,
    keep_tracks: Annotated[
        bool,
        typer.Option("--keep-tracks", help="Resume a log of another config, as a reload would."),
    ] = False,
    standby: Annotated[
        bool, typer.Option("--standby", help="Take over when the service of this --log ends.")
    ] = False,
    listen: Annotated[str, typer.Option(help="Where sensors send. Port 0: any.")] = LISTEN,
    publish: Annotated[str, typer.Option(help="Where consumers subscribe.")] = PUBLISH,
    control: Annotated[str, typer.Option(help="Where lockstep clients ask.")] = CONTROL,
    metrics: Annotated[
        str | None, typer.Option(metavar="PORT", help="Serve Prometheus metrics, at HOST:PORT too.")
    ] = None,
    keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Admit only the clients of this key folder.")
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow other addresses than loopback without keys.")
    ] = False,
    connect: Annotated[
        bool, typer.Option("--connect", help="Connect --listen and --publish to ZeroMQ proxies.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="TRACKER", help="Run only this tracker; repeatable.")
    ] = None,
    share: Annotated[
        str | None, typer.Option(metavar="K/N", help="Take the Kth of N shares of the targets.")
    ] = None,
    feed: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="Run this live feed; repeatable.")
    ] = None,
    sink: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="Send estimates here; repeatable.")
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Track live: measurements in, estimates out. Prints a line starting "ready" when it is."""
    from tracker.config import load_config, parse_overrides
    from tracker.service import serve as service
    from tracker.service.sharing import Share
    from tracker.service.sockets import Network

    if log and no_log:
        raise TrackerError("pass --log or --no-log, not both")
    if keep_tracks and (fresh or not log):
        raise TrackerError("--keep-tracks needs the --log that holds them, and no --fresh")
    if standby and (fresh or not log):
        raise TrackerError(
            "--standby needs the --log of the service to stand by for, and no --fresh"
        )

    def load() -> "Config":
        loaded = load_config(config, parse_overrides(overrides))
        return service.only(loaded, only) if only else loaded

    if not (log or no_log):
        log = Path("logs", f"{Path(config).stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}")
    service.serve(
        load,
        Network(listen, publish, control, metrics, connect, keys, insecure),
        log,
        fresh=fresh,
        keep_tracks=keep_tracks,
        standby=standby,
        share=Share.parse(share) if share else None,
        feeds=feed or (),
        sinks=sink or (),
    )


def compile_config(
    config: Annotated[str, typer.Argument(help="A TOML file or a shipped config.")],
    overrides: SetOption = None,
) -> None:
    """Fill the cache with all that a config's service needs, as when an image is built."""
    from tracker.config import load_config, parse_overrides
    from tracker.jit import cache
    from tracker.service.warming import compile_all

    compile_all(load_config(config, parse_overrides(overrides)))
    if cache.FAULTS:
        raise TrackerError(f"the cache in {cache.folder()} could not be filled")
    typer.echo(f"compiled {config} into {cache.folder()}")
