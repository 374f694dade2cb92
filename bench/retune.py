"""Run `tracker tune` to make the configs that `bench.accuracy` scores.

python -m bench.retune shipped [FOLDER...]    each shipped config, in place, on all its files
python -m bench.retune held_out [FOLDER...]   from the plain guesses in bench/configs/plain,
                                              with a part of the files left out
"""

import subprocess
import sys

from bench.accuracy import HELD_OUT, SHARE_HELD_OUT, chosen_rows, files_of, truth_of
from tests.support import TRACKER
from tracker.config import find_config

OPTIONS = {
    "crowd": ["--smoothed", "--trials", "150"],
    "pedestrians": ["--smoothed", "--trials", "500"],
    "radar_lidar": ["--smoothed"],
    "mrclam": ["--skip", "60", "--trials", "100"],
    "bluetooth": ["--smoothed", "--trials", "200"],
    "bees": ["--trials", "20", "--keep", "sensors"],  # the recorded bearings have no noise
}


def main():
    if sys.argv[1:2] not in (["shipped"], ["held_out"]):
        sys.exit(__doc__)
    folders = dict.fromkeys(row.folder for row in chosen_rows(sys.argv[2:]))
    for folder in filter(OPTIONS.get, folders):
        start = output = find_config(folder)
        share, paths = 0, files_of(folder)
        if sys.argv[1] == "held_out":
            if folder not in SHARE_HELD_OUT:
                continue
            start, output = HELD_OUT.with_name("plain") / start.name, HELD_OUT / start.name
            share = SHARE_HELD_OUT[folder]
        command = ["tune", *paths, "--config", start, "--hold-out", share, "-o", output]
        command += [word for path in paths for word in ("--truth", truth_of(path))]
        subprocess.run([*TRACKER, *map(str, command), *OPTIONS[folder]], check=True)


if __name__ == "__main__":
    main()
