"""A laser scan against NumPy, and the jitter of a fixed output rate against a bare timer."""

import multiprocessing
import subprocess
import sys
import time

import numpy as np
import pytest
import zmq

from bench import results
from sensors_sim import simulate
from tests.services import Service
from tracker import load_config
from tracker.models.sensing.compiled import Blocks
from tracker.readings.scan import Loader
from tracker.settings import Limits

BEAMS, PARTICLES, SCANS = 60, 2000, 200
RATE, BEATS = 100, 500


def by_broadcasting(state, ranges, bearings, field, corner, resolution):
    """In float32, with the field tabulated, and no trigonometry for a pair."""
    ends = (ranges * np.exp(1j * bearings) / resolution).astype(np.complex64)[:, None]
    c, s = np.cos(state[2]), np.sin(state[2])
    u, v = ((state[k] - corner[k]) / resolution + 1 for k in range(2))
    columns = (u + c * ends.real - s * ends.imag).astype(np.intp).clip(0, field.shape[1] - 1)
    rows = (v + s * ends.real + c * ends.imag).astype(np.intp).clip(0, field.shape[0] - 1)
    return field[rows, columns].sum(axis=0)


def by_matrices(state, ranges, bearings, field, corner, resolution):
    """The fastest NumPy that was found: two matrix products, and one flat gather."""
    ends = np.array([ranges * np.cos(bearings), ranges * np.sin(bearings), resolution + 0 * ranges])
    ends = (ends / resolution).astype(np.float32).T
    c, s = np.cos(state[2]), np.sin(state[2])
    u, v = ((state[k] - corner[k]) / resolution + 1 for k in range(2))
    columns = (ends @ np.array([c, -s, u])).clip(0, field.shape[1] - 1).astype(np.int32)
    rows = (ends @ np.array([s, c, v])).clip(0, field.shape[0] - 1).astype(np.int32)
    rows *= field.shape[1]
    rows += columns
    return field.take(rows).sum(axis=0)


@pytest.mark.parametrize(
    ("against", "numpy_scan", "at_least"),
    [
        ("NumPy, by broadcasting", by_broadcasting, 10),
        ("NumPy, by matrix products", by_matrices, 3),
    ],
)
def test_laser_scan(race, against, numpy_scan, at_least):
    laser = load_config("building", {"sensors.laser.independent": BEAMS}).sensors["laser"]
    run = simulate("building", {"seconds": 0.1, "robot.beams": BEAMS, "robot.sight": 30})
    scan, found = laser.read(*run.messages[0], Limits()), np.zeros(PARTICLES, np.float32)
    state = np.random.default_rng(0).normal([3, 4, 0], 0.1, (PARTICLES, 3)).T.astype("f4", "C")
    chart, where = (laser._fields[1.0], laser.map.origin, laser.map.resolution), np.arange(3)

    model, loaded = laser.compiled("laser", where, 1), Loader({"laser": laser}).load(scan)
    model.origin, blocks = np.zeros(3), Blocks(state=state[None], log_weight=found[None])

    def ours():
        for _ in range(SCANS):
            model.take(loaded)
            model.weigh_block(blocks, 0)

    def peer():
        for _ in range(SCANS):
            numpy_scan(state, *scan.values, *chart)

    work = f"Laser scan, {BEAMS} beams on {PARTICLES:,} particles"
    race(work, against, ours=ours, peer=peer, at_least=at_least, rounds=7, per=SCANS)
    assert np.abs(found - numpy_scan(state, *scan.values, *chart)).mean() < 0.01


def bare_timer(ports):
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        ports.put(socket.bind_to_random_port("tcp://127.0.0.1"))
        due = time.monotonic()
        while True:
            due += 1 / RATE
            time.sleep(max(due - time.monotonic(), 0))
            socket.send_multipart([b"$predicted/fish", bytes(400)])


def jitter(endpoint):
    """How far each interval between arrivals is from the period, in seconds."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = 10_000
        socket.subscribe("$predicted/")
        socket.connect(endpoint)
        times = [(socket.recv_multipart(), time.perf_counter())[1] for _ in range(BEATS + 20)]
    return np.abs(np.diff(times[20:]) - 1 / RATE)


@pytest.mark.once
def test_jitter_of_a_fixed_rate():
    spawn, ours, bare = multiprocessing.get_context("spawn"), [], []
    for _ in range(3):
        with Service("sonar", "--set", f"service.rate={RATE}") as service:
            sonar = subprocess.Popen(
                [sys.executable, "-m", "sensors_sim", "sonar", "--to", service.listen]
            )
            ours.append(jitter(service.publish))
            sonar.kill()
            sonar.wait()
        timer = spawn.Process(target=bare_timer, args=(ports := spawn.Queue(),), daemon=True)
        timer.start()
        bare.append(jitter(f"tcp://127.0.0.1:{ports.get(timeout=30)}"))
        timer.kill()
    for name, share in (("median", 0.5), ("99th percentile", 0.99)):
        own, peer = (np.quantile(rounds, share, axis=1) for rounds in (ours, bare))
        work = f"Jitter of a {RATE} Hz output, {name}"
        times = {"ours": float(np.median(own)), "peer": float(np.median(peer))}
        results.record(work, "a bare timer loop", (own / peer).tolist(), **times)
