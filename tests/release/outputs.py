"""What a checkout gives for stored input, through its commands and public API alone.

The recorder runs this with the released code, and `tests/test_release.py` with today's.
"""

import csv
import json
import lzma
import signal
from pathlib import Path

from typer.testing import CliRunner

from tracker import Engine, Refusal, load_config
from tracker.cli import build_app

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIRST, SECOND = FIXTURES / "release_1", FIXTURES / "release_2"
COMMITS = {FIRST: "32c4652", SECOND: "2b869d7"}
LABELS = ("t", "id", "status", "run", "seq", "sensor", "sensor_seq", "target")


def load(path):
    return json.loads(lzma.decompress(path.read_bytes()))


def write_table(path, messages):
    rows = []
    for sensor, message in messages:
        lists = {name: cells for name, cells in message.items() if isinstance(cells, list)}
        shared = {k: v for k, v in message.items() if k not in lists and k != "seq"}
        for cells in list(zip(*lists.values(), strict=True)) or [()]:
            rows.append({"sensor": sensor} | shared | dict(zip(lists, cells, strict=False)))
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def run_command(*arguments):
    handler = signal.getsignal(signal.SIGTERM)
    try:
        done = CliRunner().invoke(build_app(), [*map(str, arguments)], catch_exceptions=False)
    finally:
        signal.signal(signal.SIGTERM, handler)
    assert done.exit_code == 0, done.output


def command_output(command, source, scratch, *options):
    """The table that `replay` or `smooth` writes: by tracker, its columns."""
    run_command(command, source, "-o", scratch / "out.csv", *options)
    with (scratch / "out.csv").open(newline="") as file:
        rows = [{name: _cell(text) for name, text in row.items()} for row in csv.DictReader(file)]
    return _by_tracker(rows)


def config_outputs(config, messages, scratch, seed=None):
    """By tracker: the live rows, the smoothed rows and the final log-likelihood."""
    table = write_table(scratch / "in.csv", messages)
    # A config's `table` describes one device's files, and this one has the wire's names.
    options = ["--config", config, "--set", "table={}"]
    options += [] if seed is None else ["--set", f"seed={seed}"]
    engine = Engine(load_config(config, {} if seed is None else {"seed": seed}), live=False)
    for sensor, message in messages:
        engine.step(sensor, message)
    return {
        "live": command_output("replay", table, scratch, *options),
        "smoothed": command_output("smooth", table, scratch, *options),
        "log_likelihood": log_likelihoods(engine),
    }


def send(engine, name, message):
    """The estimates for a sensor's message, or for a request as the wire names it."""
    if name == "$reset":
        engine.reset()
    elif name == "$set":
        engine.set(**message)
    elif name == "$predict":
        return engine.predict(message["t"])
    else:
        return engine.step(name, message)
    return {}


def engine_outputs(engine, messages):
    """The rows that an `Engine` or a `Lockstep` gives for messages, and each refusal's code."""
    rows, refusals = [], []
    for index, (sensor, message) in enumerate(messages):
        try:
            estimates = send(engine, sensor, message)
        except Refusal as refusal:
            refusals.append([index, refusal.code])
            continue
        for tracker, estimate in estimates.items():
            for k in range(len(estimate["id"])):
                row = {n: v[k] if isinstance(v, list) else v for n, v in estimate.items()}
                rows.append(row | {"tracker": tracker})
    return {"live": _by_tracker(rows), "refusals": refusals}


def random_columns(table):
    """The columns of a particle tracker's rows that depend on its random numbers."""
    return [name for name in table if name not in LABELS]


def log_likelihoods(engine):
    trackers = engine.status()["trackers"]
    return {name: status["log_likelihood"] for name, status in trackers.items()}


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def _by_tracker(rows):
    tables = {}
    for tracker in dict.fromkeys(row["tracker"] for row in rows):
        chosen = [row for row in rows if row["tracker"] == tracker]
        names = dict.fromkeys(name for row in chosen for name, v in row.items() if v is not None)
        tables[tracker] = {n: [row.get(n) for row in chosen] for n in names if n != "tracker"}
    return tables
