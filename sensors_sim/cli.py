"""The `sensors-sim` command: arguments and error messages."""

import signal
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from sensors_sim.scenario import SHIPPED, find_scenario, load_scenario
from sensors_sim.streaming import stream
from tracker.bounds import parse_toml
from tracker.errors import TrackerError
from tracker.messages import LISTEN
from tracker.suffixes import check_suffix


def run(
    scenario: Annotated[str, typer.Argument(help=f"A TOML file, or one of {', '.join(SHIPPED)}.")],
    to: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Where the service listens.", show_default=LISTEN),
    ] = None,
    speed: Annotated[float, typer.Option(help="Times real time; 0 does not wait at all.")] = 1.0,
    seconds: Annotated[
        float | None, typer.Option(help="Simulated seconds; inf runs until Ctrl-C.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change one setting, by its dotted key."),
    ] = None,
    truth: Annotated[Path | None, typer.Option(help="Write the truth to this CSV file.")] = None,
    table: Annotated[
        Path | None,
        typer.Option(help="Write the measurements to this CSV file. Publishes only with --to."),
    ] = None,
    keys: Annotated[Path | None, typer.Option(help="This client's CURVE keys.")] = None,
) -> None:
    """Publish the readings of simulated sensors. The same seed gives the same readings."""
    if not (speed == 0 or speed >= 1e-6):
        raise TrackerError(f"--speed should be positive, or 0 for no waiting, not {speed:g}")
    overrides = dict(map(_assignment, assignments or ()))
    loaded = load_scenario(scenario, overrides | ({} if seconds is None else {"seconds": seconds}))
    paths = [path.resolve() for path in (find_scenario(scenario), table, truth) if path]
    if len(set(paths)) < len(paths):
        raise TrackerError("the scenario, --table and --truth should be different files")
    for path in filter(None, (table, truth)):
        check_suffix(path, "a table as plain CSV", ".csv")
    to = to or (None if table else LISTEN)
    if to:
        print(f"publishing {scenario} to {to}", flush=True)
    sent = stream(loaded, to=to, speed=speed, keys=keys, table=table, truth=truth)
    counts = "".join(f", {count} from {sensor}" for sensor, count in sent.items())
    print(f"{'sent' if to else 'wrote'} {sent.total()} messages{counts if len(sent) > 1 else ''}")


def _assignment(text: str) -> tuple[str, Any]:
    """`dotted.key=value`. The value is TOML or else a bare string; none removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise TrackerError(f"--set takes dotted.key=value, not {text!r}")
    try:
        return key, parse_toml(f"value = {value}", f"--set {key[:60]}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value or None


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command(no_args_is_help=True)(run)
    try:
        app(prog_name="sensors-sim")
    except (TrackerError, OSError) as error:
        sys.exit(f"error: {error}")
