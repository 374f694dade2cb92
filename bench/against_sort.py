"""Times the engine and each SORT on the same sonar sweeps, and prints the figures as JSON.

It has a process of its own, since Numba's choice of instructions is made at the start.
"""

import json
import sys
import time

from bench.boxes import Pyxtrackers, Trackforge
from bench.scaling import SETTLING
from bench.test_kalman import sonar, tracked
from tracker import Engine
from tracker.offline.metrics.score import score

STEPS, ROUNDS = 1000, 11


def our_mean(engine, messages):
    engine.reset()
    step, timed = engine.step, messages[SETTLING:]
    for sensor, message in messages[:SETTLING]:
        step(sensor, message)
    start = time.perf_counter()
    for sensor, message in timed:
        step(sensor, message)
    return (time.perf_counter() - start) / len(timed)


def peer_mean(peer, sweeps):
    update, timed = peer.start(), sweeps[SETTLING:]
    for boxes in sweeps[:SETTLING]:
        update(boxes)
    start = time.perf_counter()
    for boxes in timed:
        update(boxes)
    return (time.perf_counter() - start) / len(timed)


def measure(targets):
    """By tracker: its MOTA, and the mean seconds of a step in each round. None keeps its output."""
    config, messages, truth = sonar(targets, SETTLING + STEPS)
    engine, sweeps = Engine(config), [message for _, message in messages]
    peers = {peer: [*map(peer.prepare, sweeps)] for peer in (Trackforge(), Pyxtrackers())}
    tables = {"ours": tracked(config, messages)} | {p.NAME: p.tracks(sweeps) for p in peers}
    mota = {name: score(table, truth)["mota"] for name, table in tables.items()}
    seconds = {name: [] for name in tables}
    for _ in range(ROUNDS):
        seconds["ours"].append(our_mean(engine, messages))
        for peer, boxes in peers.items():
            seconds[peer.NAME].append(peer_mean(peer, boxes))
    return {"mota": mota, "seconds": seconds}


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))))
