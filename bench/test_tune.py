"""Tuning a recording with truth, against the time that Stone Soup takes to pass over it."""

import json
import time

import pytest

from bench import results
from bench.accuracy import HELD_OUT
from bench.peers import StoneSoup
from tests.support import recording, run_tracker
from tracker.offline.metrics.score import score
from tracker.offline.metrics.truth import read_states
from tracker.storage.recordings import open_recording


@pytest.mark.once
def test_tuning_takes_less_than_ten_passes_of_stone_soup(tmp_path):
    table, truth = recording("crowd/zara01.csv"), recording("crowd/zara01.truth.csv")
    guesses, tuned = HELD_OUT.with_name("plain") / "crowd.toml", tmp_path / "tuned.toml"
    command = ["tune", table, "--truth", truth, "--config", guesses, "-o", tuned, "--json"]
    run_tracker(*command, "--trials", 0)  # compiles

    start = time.perf_counter()
    evidence = json.loads(run_tracker(*command).stdout)
    ours = time.perf_counter() - start

    sweeps = open_recording(table, tuned)
    peer, messages = StoneSoup(sweeps.config), list(sweeps.messages())
    start = time.perf_counter()
    tracks = peer.run(messages)
    theirs = time.perf_counter() - start

    assert score(tracks, read_states(truth))["mota"] > 80
    before, after = evidence["figures"]["held_out"].values()
    assert after["mota"] > max(before["mota"], 88)
    work = f"Tuning `crowd/zara01` with truth ({evidence['trials']} trials, the whole command)"
    results.record(
        work,
        "ten passes of Stone Soup",
        [10 * theirs / ours],
        ours=ours,
        peer=10 * theirs,
        at_least=1,
    )
