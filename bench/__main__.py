"""Run every benchmark, and write the performance page with this machine's figures."""

import argparse
import subprocess
import sys
from pathlib import Path

from bench import page, results


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--runs", type=int, default=1, help="whole runs, one after another")
    parser.add_argument("--to", type=Path, default=results.FILE.parent, help="the page's folder")
    options, runs, failed = parser.parse_args(), [], False
    command = [sys.executable, "-m", "pytest", Path(__file__).parent, "-q", "--benchmark-quiet"]
    command += ["--durations=15"]
    for number in range(1, options.runs + 1):
        chosen = ["-m", "not once"] * (number > 1)
        failed |= subprocess.run([*command, *chosen]).returncode != 0
        runs.append(results.read(results.FILE.replace(results.FILE.with_stem(f"run{number}"))))
    print(page.verdicts(runs))
    print(f"wrote {page.write(runs, options.to)}")
    sys.exit("a target was missed, or a benchmark failed" if failed else 0)


if __name__ == "__main__":
    main()
