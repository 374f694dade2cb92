"""The time and memory of a whole command."""

import subprocess
import sys
import time

from tests.support import TRACKER

# A child's peak includes its parent's size at the fork, so a small process stands in between.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measured_tracker(*arguments):
    """Run `tracker`. Returns its seconds, and its peak memory in bytes."""
    start = time.perf_counter()
    command = [sys.executable, "-c", MEASURED, *TRACKER, *map(str, arguments)]
    peak = int(subprocess.check_output(command))
    return time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024)
