"""The commands that talk to a running service."""

import itertools
import json
import math
import sys
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import typer

from tracker.cli.common import ConfigOption, JsonOption, SetOption, TrustCode, progress_bar, warn
from tracker.errors import TrackerError
from tracker.messages import CONTROL, LISTEN, PUBLISH, RELOAD

KeysOption = Annotated[
    Path | None, typer.Option("--keys", metavar="FILE", help="This client's .key_secret file.")
]
ControlOption = Annotated[str, typer.Option("--control", help="The service's control socket.")]
TimeoutOption = Annotated[float, typer.Option(min=0, help="Seconds to wait for the service.")]


def play(
    recording: Annotated[
        Path, typer.Argument(metavar="INPUT", help="A recording, or - for standard input.")
    ],
    to: Annotated[str, typer.Option(metavar="ENDPOINT", help="The listen socket.")] = LISTEN,
    speed: Annotated[float, typer.Option(min=0, help="Times real time; 0 is no pauses.")] = 1.0,
    sensor: Annotated[
        str | None,
        typer.Option(help="For -: whose lines they are. Default: the service's only one."),
    ] = None,
    control: ControlOption = CONTROL,
    config: ConfigOption = None,
    overrides: SetOption = None,
    trust_code: TrustCode = False,
    keys: KeysOption = None,
    timeout: TimeoutOption = 30.0,
) -> None:
    """Publish a recording as if it were live, or JSON Lines or NMEA from standard input."""
    from tracker.client import Publisher
    from tracker.config import parse_overrides
    from tracker.offline import play as player
    from tracker.offline.lines import messages_in
    from tracker.storage.formats.table import TableMessages
    from tracker.storage.log import is_log
    from tracker.storage.recordings import open_recording

    if math.isnan(speed):
        raise TrackerError("--speed should be a number")
    if str(recording) == "-":
        with Publisher(to, timeout=timeout, keys=keys) as publisher:
            only = partial(_only_sensor, config, overrides, control, keys)
            lines = messages_in(sys.stdin.buffer, cache(lambda: sensor or only()), warn)
            print(f"sent {player.play(lines, publisher, 0.0, math.inf):,} messages to {to}")
        return
    if config or overrides or is_log(recording):
        opened = open_recording(recording, config, parse_overrides(overrides), trust_code, warn)
        messages, max_gap = opened.messages, max(t.max_gap for t in opened.config.trackers.values())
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
    names = [name for name, kind in kinds.items() if kind == "geodetic" or len(kinds) == 1]
    if len(names) != 1:
        raise TrackerError(f"a line names no sensor; pass --sensor with one of {', '.join(kinds)}")
    return names[0]


def echo(
    trackers: Annotated[
        list[str] | None, typer.Argument(metavar="[TRACKER]...", help="Default: all.")
    ] = None,
    publish: Annotated[
        str, typer.Option("--publish", "--from", help="The service's publish socket.")
    ] = PUBLISH,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
    as_json: JsonOption = False,
    keys: KeysOption = None,
) -> None:
    """Print estimates as they are published, a line for each."""
    from tracker.cli.live_text import estimate_line
    from tracker.client import Subscriber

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
