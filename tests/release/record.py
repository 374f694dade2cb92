"""Record a release's folder in `tests/fixtures` from a checkout of one of `outputs.COMMITS`.

    git worktree add ../release 2b869d7
    python tests/release/record.py ../release

The folder keeps that release's configs and examples, the simulated input, and what came of it.
One that exists is never recorded again.
"""

import json
import lzma
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import msgpack
import numpy as np

if __name__ == "__main__":
    CHECKOUT = Path(sys.argv[1]).resolve()
    sys.path.insert(0, str(CHECKOUT))

import inputs
import odd_messages
import outputs
import scenes

from tracker import Engine, Lockstep, load_config
from tracker.service.process import ServiceProcess
from tracker.storage.log import LogWriter

HEAD = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=CHECKOUT, text=True)
(FOLDER,) = (folder for folder, commit in outputs.COMMITS.items() if HEAD.startswith(commit))
SEEDS = range(1, 9)
"""Particle trackers are recorded as the mean and the scatter over these."""
DIGITS = {"t": 15, "lat": 12, "lon": 12}


def rounded(value, digits):
    if isinstance(value, dict):
        return {key: rounded(item, DIGITS.get(key, digits)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(lzma.compress(json.dumps(rounded(content, 10)).encode()))


def copy_configs():
    shutil.copytree(CHECKOUT / "configs", FOLDER / "configs")
    (FOLDER / "examples").mkdir()
    for path in CHECKOUT.glob("examples/own_model.*"):
        shutil.copy(path, FOLDER / "examples")


def make_maps_and_model(scratch):
    """Stand-ins for the files that come with the public recordings."""
    import xarray

    for name in ("mrclam", "shark"):
        (FOLDER / name).mkdir()
    rows = "".join(f"{name},{x},{y}\n" for name, (x, y) in inputs.LANDMARKS.items())
    (FOLDER / "mrclam" / "landmarks.csv").write_text(f"landmark,x,y\n{rows}")
    axes = {"month": np.arange(1, 13), "lat": np.arange(24.5, 44), "lon": np.arange(-73.5, -64)}
    sea = inputs.sea_temperature(*np.meshgrid(*axes.values(), indexing="ij")).astype(np.float32)
    sea[:, -4:, :2] = np.nan
    xarray.DataArray(sea, axes, name="sst").to_netcdf(FOLDER / "shark" / "sst_climatology.nc")

    random, samples = np.random.default_rng(0), []
    for trial, slope in enumerate([0, 0, 0, 0, 0, -5, 5]):
        for sensor, sample in inputs.running(random, 300):
            labels = {"force": sample["vertical"][0] ** 2, "trial": trial, "slope": slope}
            samples.append((sensor, sample | labels))
    table, home = outputs.write_table(scratch / "runs.csv", samples), FOLDER / "configs/recordings"
    options = ["--config", home / "running.toml", "--set", "trackers.force.training.epochs=3"]
    outputs.run_command("train", table, *options, "-o", home / "running.npz")
    (home / "running.loss.png").unlink()
    if FOLDER != outputs.FIRST:  # a log holds its model, so the scenes have a small one
        options += [f"--set=trackers.force.{key}" for key in ("layers=[4]", "window=2")]
        outputs.run_command("train", table, *options, "-o", FOLDER / "small.npz")
        (FOLDER / "small.loss.png").unlink()


def make_anchors_and_floor_plan():
    for name, anchors in inputs.ANCHORS.items():
        rows = [(anchor, *place) for anchor, place in anchors.items()]
        rows.insert(0, ("anchor", "x", "y", "z")[: len(rows[0])])
        (FOLDER / name).mkdir()
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        (FOLDER / name / "anchors.csv").write_text(text)
    (FOLDER / "laser").mkdir()
    shutil.copy(FOLDER / "configs/maps/building.yaml", FOLDER / "laser" / "intel.yaml")
    shutil.copy(FOLDER / "configs/maps/building.png", FOLDER / "laser")


def particle_trackers(config):
    return [n for n, t in load_config(config).trackers.items() if t.estimator == "particle"]


def record_config(name, messages, scratch):
    config, messages = FOLDER / f"{name}.toml", rounded(messages, 7)
    found = outputs.config_outputs(config, messages, scratch)
    found["scatter"] = {}
    if trackers := particle_trackers(config):
        runs = [outputs.config_outputs(config, messages, scratch, seed) for seed in SEEDS]
    for tracker in trackers:
        values = [run["log_likelihood"][tracker] for run in runs]
        found["log_likelihood"][tracker] = float(np.median(values))
        scatter = found["scatter"][tracker] = {"log_likelihood": float(np.std(values))}
        for kind in ("live", "smoothed"):
            table, scatter[kind] = found[kind][tracker], {}
            for column in outputs.random_columns(table):
                cells = np.array([run[kind][tracker][column] for run in runs], float)
                cells = np.unwrap(cells, axis=0) if column == "heading" else cells
                table[column] = rounded(cells.mean(axis=0).tolist(), 9)
                scatter[kind][column] = rounded(cells.std(axis=0).tolist(), 2)
    save(FOLDER / "references" / f"{Path(name).name}.json.xz", found | {"messages": messages})


def record_scene(name, text, before, after):
    """A log of two files, of which the second starts from the snapshot."""
    path, log = FOLDER / f"{name}.toml", FOLDER / "logs" / name
    path.write_text(text)
    config, count = load_config(path), 0
    engine, parts = Engine(config), []
    capture = engine.snapshot if FOLDER == outputs.FIRST else engine.capture
    for messages in (rounded(before, 7), rounded(after, 7)):
        snapshot = engine.snapshot()
        with LogWriter(log, config, capture, count) as writer:
            for sensor, message in messages:
                writer.write(sensor, message)
        parts.append(outputs.engine_outputs(engine, messages))
        count += len(messages)
    (FOLDER / "snapshots").mkdir(exist_ok=True)
    (FOLDER / "snapshots" / f"{name}.bin.xz").write_bytes(lzma.compress(snapshot))
    found = {
        "messages": messages,
        "before": parts[0]["live"],
        "log_likelihood": outputs.log_likelihoods(engine),
        "particles": particle_trackers(path),
        "status": engine.status(),
    }
    if name in scenes.RIVALS:
        assert holds_rival(msgpack.unpackb(snapshot)), "the snapshot has no rival"
        assert found["status"]["trackers"]["all"]["counters"]["recoveries"] == 1
    save(FOLDER / "snapshots" / f"{name}.json.xz", found | parts[1])


def holds_rival(state):
    if isinstance(state, dict):
        return bool(state.get("rival")) or holds_rival(list(state.values()))
    return isinstance(state, list) and any(map(holds_rival, state))


def record_crash(name, messages):
    """The log of a service that was stopped half way to the snapshot, and killed on reaching it."""
    messages, arguments = rounded(messages, 7), (f"{name}.toml", "--log", f"crashed/{name}")
    options = {"cwd": FOLDER, "env": os.environ | {"PYTHONPATH": str(CHECKOUT)}}
    half = len(messages) // 2
    for part, end in ((messages[:half], "stop"), (messages[half:], "kill")):
        service = ServiceProcess(*arguments, **options)
        try:
            with Lockstep(service.control, timeout=60) as client:
                outputs.engine_outputs(client, part)
        finally:
            getattr(service, end)()
    (FOLDER / "crashed" / name / "lock").unlink()


def main():
    sys.dont_write_bytecode = True
    os.environ["TRACKER_DATA"] = str(FOLDER)
    if FOLDER.exists():
        sys.exit(f"{FOLDER} is already recorded")
    copy_configs()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        make_maps_and_model(scratch)
        if FOLDER == outputs.FIRST:
            chosen = scenes.first_scenes(FOLDER)
        else:
            make_anchors_and_floor_plan()
            chosen = scenes.second_scenes(FOLDER)
            for name in scenes.CRASHED:
                (FOLDER / f"{name}.toml").write_text(chosen[name][0])
                record_crash(name, chosen[name][1])
            for name in odd_messages.SUBJECTS:
                save(
                    FOLDER / "answers" / f"{name}.json.xz", odd_messages.answers(name, outputs.send)
                )
        for name, scene in chosen.items():
            print(name, flush=True)
            record_scene(name, *scene)
        for name, messages in inputs.config_inputs(FOLDER).items():
            print(name, flush=True)
            record_config(name, messages, scratch)


if __name__ == "__main__":
    main()
