"""Reshape the running recordings of Alcantara et al. into a table for `tracker train`.

    python examples/running_table.py $TRACKER_DATA/running running.csv

The recordings have a trial in each row. The table has a sample in each row, with the trials one
after another in time and a pause between them, so that it can also be played as a stream.
"""

import argparse
from pathlib import Path

import numpy as np

RATE = 500
"""Samples a second."""
PAUSE = 1.0
"""Seconds between trials."""
COLUMNS = "t,trial,speed,slope,vertical,fore_aft,force"


def reshape(folder: Path) -> np.ndarray:
    """The rows of the table, in the order of `COLUMNS`."""
    accelerations = np.loadtxt(folder / "Accelerometer_one_sub.csv", delimiter=",", ndmin=2)
    force = np.loadtxt(folder / "GRF_one_sub.csv", delimiter=",", ndmin=2)
    conditions = np.loadtxt(folder / "trials.csv", delimiter=",", skiprows=1, ndmin=2)
    vertical, fore_aft = np.hsplit(accelerations, 2)
    speed, slope = np.hsplit(conditions, 2)
    trials, samples = force.shape
    trial = np.arange(trials)[:, None]
    t = trial * (samples / RATE + PAUSE) + np.arange(samples) / RATE
    columns = np.broadcast_arrays(t, trial + 1, speed, slope, vertical, fore_aft, force)
    return np.column_stack([column.ravel() for column in columns])


def main() -> None:
    parser = argparse.ArgumentParser(description="Reshape the running recordings into a table.")
    parser.add_argument("folder", type=Path, help="the folder of the recordings")
    parser.add_argument("table", type=Path, help="the CSV file to write")
    arguments = parser.parse_args()
    try:
        rows = reshape(arguments.folder)
        np.savetxt(arguments.table, rows, "%.9g", ",", header=COLUMNS, comments="")
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(f"wrote {len(rows)} samples to {arguments.table}")


if __name__ == "__main__":
    main()
