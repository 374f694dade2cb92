"""`tracker replay` and `tracker smooth` of a long table, against the first release."""

import itertools
import subprocess
import sys

import pytest

from bench import releases, results
from tests.support import ROOT

SWEEPS = 100_000
KEPT = results.FILE.parent
"""The table stays here between runs, so that it is made once."""
TIMED = """
import sys, time
from tracker.cli import build_app
command, *tables = sys.argv[1:-1]
for table in tables:  # the first is short, and takes the start-up
    start = time.perf_counter()
    build_app()([command, table, "-c", "sonar", "-o", sys.argv[-1]], standalone_mode=False)
print(time.perf_counter() - start)
"""


@pytest.fixture(scope="module")
def tables():
    short, long = KEPT / "sonar_short.csv", KEPT / f"sonar_{SWEEPS}.csv"
    if not long.exists():
        options = ["sonar", "--seconds", str(SWEEPS / 10), "--table", long]
        subprocess.run([sys.executable, "-m", "sensors_sim", *options], check=True, cwd=ROOT)
    with long.open() as lines:
        short.write_text("".join(itertools.islice(lines, 2000)))
    return short, long


def timed(tree, command, tables, output):
    """The seconds of the command in that tree, and the rows that it wrote."""
    arguments = [sys.executable, "-c", TIMED, command, *tables, output]
    printed = subprocess.check_output(arguments, **releases.inside(tree))
    return float(printed.split()[-1]), output.read_bytes().count(b"\n")


@pytest.mark.parametrize("command", ["replay", "smooth"])
def test_against_the_first_release(tables, command, tmp_path):
    theirs, their_rows = timed(releases.tree(releases.FIRST), command, tables, tmp_path / "old.csv")
    ours, rows = timed(ROOT, command, tables, tmp_path / "new.csv")
    assert rows == pytest.approx(their_rows, rel=0.02)
    work = f"`tracker {command}` of {SWEEPS:,} sonar sweeps, start-up apart"
    results.record(work, "release 0.1.0", [theirs / ours], ours=ours, peer=theirs, at_least=3)
