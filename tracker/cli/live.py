"""The commands that talk to a running service."""

import itertools
import json
import math
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import typer

from tracker.cli.common import (
    ConfigOption,
    InsecureFeed,
    JsonOption,
    SetOption,
    TrustCode,
    progress_bar,
    warn,
)
from tracker.errors import TrackerError
from tracker.messages import CONTROL, LISTEN, PUBLISH, RELOAD

KeysOption = Annotated[
    Path | None, typer.Option("--keys", metavar="FILE", help="This client's .key_secret file.")
]
ControlOption = Annotated[str, typer.Option("--control", help="The service's control socket.")]
ReportOption = Annotated[
    str | None,
    typer.Option("--control", help="The service's control socket, which is told a feed's counts."),
]
TimeoutOption = Annotated[float, typer.Option(min=0, help="Seconds to wait for the service.")]


def play(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A recording, a feed's URL, or - for input.")
    ],
    to: Annotated[str, typer.Option(metavar="ENDPOINT", help="The listen socket.")] = LISTEN,
    speed: Annotated[float, typer.Option(min=0, help="Times real time; 0 is no pauses.")] = 1.0,
    sensor: Annotated[
        str | None,
        typer.Option(help="For a feed: whose fixes or lines they are. Default: the only one."),
    ] = None,
    control: ReportOption = None,
    insecure: InsecureFeed = False,
    config: ConfigOption = None,
    overrides: SetOption = None,
    trust_code: TrustCode = False,
    keys: KeysOption = None,
    timeout: TimeoutOption = 30.0,
) -> None:
    """Publish a recording as if it were live, or a live feed, such as nmea+tcp://HOST:PORT."""
    from tracker.feeds.address import is_url

    if math.isnan(speed):
        raise TrackerError("--speed should be a number")
    if source == "-" or is_url(source):
        from tracker.cli.feeds import feed_at, play_feed

        only = cache(partial(_only_sensor, config, overrides, control or CONTROL, keys))
        feed = feed_at(source, sensor or (only if source == "-" else None), insecure)
        play_feed(feed, to, control or (CONTROL if to == LISTEN else None), keys, timeout)
        return
    from tracker.client import Publisher
    from tracker.config import parse_overrides
    from tracker.offline import play as player
    from tracker.storage.formats.table import TableMessages
    from tracker.storage.log import is_log
    from tracker.storage.recordings import open_recording

    recording = Path(source)
    if config or overrides or is_log(recording):
        opened = open_recording(recording, config, parse_overrides(overrides), trust_code, warn)
        messages: Callable[..., Any] = opened.messages
        max_gap = max(t.max_gap for t in opened.config.trackers.values())
    else:
        messages, max_gap = TableMessages(recording, None, warn).messages, player.MAX_GAP
    with Publisher(to, timeout=timeout, keys=keys) as publisher, progress_bar("playing") as bar:
        sent = player.play(messages(bar), publisher, speed, max_gap)
    print(f"sent {sent:,} messages to {to}")


def _only_sensor(
    config: str | None, overrides: list[str] | None, control: str, keys: Path | None
) -> str:
    """Of the config or, with none, of the service. Among several, the only one of fixes."""
    from tracker.client import Lockstep
    from tracker.codecs.base import only_sensor
    from tracker.config import load_config, parse_overrides
    from tracker.messages import SCENE

    if config:
        kinds = {
            n: s.type for n, s in load_config(config, parse_overrides(overrides)).sensors.items()
        }
    else:
        try:
            with Lockstep(control, timeout=3.0, retries=0, keys=keys) as client:
                geometry = client.request(SCENE, {"config": True})["geometry"]
        except TrackerError as error:
            raise TrackerError(f"a line names no sensor, so pass --sensor: {error}") from None
        kinds = {name: sensor["type"] for name, sensor in geometry.items()}
    if not (name := only_sensor(kinds, fixes=False)):
        raise TrackerError(f"a line names no sensor; pass --sensor with one of {', '.join(kinds)}")
    return name


def echo(
    trackers: Annotated[
        list[str] | None, typer.Argument(metavar="[TRACKER]...", help="Default: all.")
    ] = None,
    publish: Annotated[
        str, typer.Option("--publish", "--from", help="The service's publish socket.")
    ] = PUBLISH,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
    as_json: JsonOption = False,
    to: Annotated[
        str | None, typer.Option(metavar="URL", help="Send them here, as to nmea+udp://HOST:PORT.")
    ] = None,
    control: ReportOption = None,
    keys: KeysOption = None,
) -> None:
    """Print estimates as they are published, a line for each, or send them to a sink."""
    from tracker.cli.live_text import estimate_line
    from tracker.client import Subscriber

    if to:
        from tracker.cli.feeds import echo_to

        control = control or (CONTROL if publish == PUBLISH else None)
        echo_to(to, trackers or [], publish, control, keys, count or math.inf)
        return
    with Subscriber(publish, trackers, keys=keys) as subscriber:
        if (first := subscriber.receive(timeout=3.0)) is None:
            print(f"waiting for estimates from {publish}", file=sys.stderr)
        for name, estimate in itertools.islice(
            itertools.chain([first] if first else [], subscriber), count
        ):
            line = {"tracker": name} | estimate
            print(json.dumps(line) if as_json else estimate_line(name, estimate), flush=True)


def status(
    control: ControlOption = CONTROL,
    as_json: JsonOption = False,
    keys: KeysOption = None,
    timeout: TimeoutOption = 3.0,
) -> None:
    """Show a service's counts, its sensors' health, and whether their noise is set right."""
    from tracker.cli.live_text import status_lines
    from tracker.client import Lockstep

    with Lockstep(control, timeout=timeout, retries=0, keys=keys) as client:
        report = client.status()
    print(json.dumps(report, indent=2) if as_json else "\n".join(status_lines(report)))


def reset(
    control: ControlOption = CONTROL, keys: KeysOption = None, timeout: TimeoutOption = 5.0
) -> None:
    """Make a service forget every track and start a new run."""
    from tracker.client import Lockstep

    with Lockstep(control, timeout=timeout, retries=0, keys=keys) as client:
        client.reset()
    print(f"reset {control}")


def reload(
    control: ControlOption = CONTROL, keys: KeysOption = None, timeout: TimeoutOption = 120.0
) -> None:
    """Make a service take its config file again, keeping its tracks."""
    from tracker.client import Lockstep

    with Lockstep(control, timeout=3.0, retries=0, keys=keys) as client:
        client.status()  # that there is none shows sooner than a compiler ends
    with Lockstep(control, timeout=timeout, retries=0, keys=keys) as client:
        reply = client.request(RELOAD, {})
    print(f"reloaded {control}")
    for name in reply["restarted"]:
        print(f"{name} starts run {reply['run'][name]}, since its states have changed")


def place(
    states: Annotated[list[str], typer.Argument(metavar="STATE=VALUE...", help="As in x=1 y=2.")],
    tracker: Annotated[str | None, typer.Option(help="Which, if there are several.")] = None,
    target: Annotated[str | None, typer.Option(help="The name of a named target.")] = None,
    control: ControlOption = CONTROL,
    keys: KeysOption = None,
    timeout: TimeoutOption = 10.0,
) -> None:
    """Tell a filter where its target is. noise_STATE=VALUE gives a standard deviation."""
    from tracker.client import Lockstep

    values = {}
    for text in states:
        name, _, value = text.partition("=")
        try:
            values[name] = float(value)
        except ValueError:
            raise TrackerError(f"{text!r} should be a state and a number, as in x=1.5") from None
    if values.keys() & {"tracker", "target"}:
        raise TrackerError("name a tracker with --tracker, and a target with --target")
    with Lockstep(control, timeout=timeout, retries=0, keys=keys) as client:
        client.set(tracker, target, **values)
    print(f"set {' '.join(states)} at {control}")
