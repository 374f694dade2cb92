"""`tracker bench`."""

import itertools
import json
import math
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tracker.cli.common import JsonOption, SetOption, warn
from tracker.errors import TrackerError
from tracker.messages import Message

if TYPE_CHECKING:
    from tracker.config import Config

BURST = 10_000


def bench(
    config: Annotated[str, typer.Argument(help="A TOML file or a shipped config.")],
    recording: Annotated[
        Path | None,
        typer.Option("--input", metavar="INPUT", help="A log or table to take the messages from."),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(min=1, help="Messages a second. Default: 1000, or a third of the capacity."),
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.1, max=600, help="Of timing latency.")] = 5.0,
    samples: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write each message's latency to this table."),
    ] = None,
    as_json: JsonOption = False,
    overrides: SetOption = None,
) -> None:
    """Measure a config's latency and capacity on this machine, through a real service and log."""
    import numpy as np

    from tracker.config import load_config, parse_overrides
    from tracker.latency.probe import Probe, endless
    from tracker.latency.samples import PERCENTILES, write_samples
    from tracker.service.process import ServiceProcess

    origin, messages = _messages(config, load_config(config, parse_overrides(overrides)), recording)
    feed, settings = endless(messages), [f"--set={setting}" for setting in overrides or ()]
    lossless = "--set=service.overload=wait", f"--set=service.socket_queue={2 * BURST}"
    with (
        tempfile.TemporaryDirectory() as log,
        ServiceProcess(config, "--log", log, *lossless, *settings) as service,
        Probe() as probe,
    ):
        ends = service.listen, service.publish
        trial = probe.exchange(*ends, itertools.islice(feed, 20), math.inf)
        burst = min(max(round(trial.rate), 20), BURST)
        capacity = probe.exchange(*ends, itertools.islice(feed, burst), math.inf).rate
        rate = rate or min(1000, math.ceil(capacity / 3))
        timed = [*itertools.islice(feed, math.ceil(rate * seconds))]
        timing = probe.exchange(*ends, timed, rate)
    if samples:
        write_samples(samples, timing, [name for name, _ in timed])
    latency = {key: float(np.percentile(timing.latencies, q)) for key, q in PERCENTILES.items()}
    if as_json:
        counts = {"sent": len(timing.due), "unanswered": timing.lost}
        figures = {"input": origin, "capacity": capacity, "rate": rate, "latency": latency}
        print(json.dumps(figures | counts, indent=2))
        return
    print(f"input:    {origin}")
    print(f"capacity: {capacity:,.0f} messages a second")
    print(f"latency:  {', '.join(f'{key} {1e6 * s:,.0f} µs' for key, s in latency.items())}")
    print(f"          from each scheduled send to the subscriber's receipt, at {rate:,g} a second;")
    print(f"          {len(timing.due):,} sent, {timing.lost:,} unanswered")


def _messages(
    name: str, config: "Config", recording: Path | None
) -> tuple[str, list[tuple[str, Message]]]:
    """What to send, and where it is from."""
    from sensors_sim import simulate
    from tracker.storage.recordings import open_recording

    if recording:
        opened = open_recording(recording, config, warn=warn)
        timed = (
            (sensor, message)
            for sensor, message in opened.messages()
            if sensor in config.sensors and isinstance(message.get("t"), float | int)
        )
        if not (messages := list(itertools.islice(timed, 100_000))):
            raise TrackerError(f"{recording} holds no message from this config's sensors")
        return str(recording), messages
    try:
        messages = simulate(Path(name).stem).messages
    except TrackerError:
        messages = []
    if messages and {sensor for sensor, _ in messages} == config.sensors.keys():
        return f"simulated, the scenario {Path(name).stem}", messages
    examples = [(n, sensor.example()) for n, sensor in config.sensors.items()]
    made_up = [(n, example | {"t": 0.1 * k}) for k in range(10) for n, example in examples]
    return "one made-up reading a message; pass --input for a real load", made_up
