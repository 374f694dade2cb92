import csv
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tracker.errors import TrackerError
from tracker.tables import atomic_output, read_table, table_writer, write_table


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from(["a.csv", "a.csv.gz"]))
def test_floats_read_back_bit_for_bit(tmp_path, values, name):
    write_table(tmp_path / name, {"id": np.arange(len(values)), "x": np.array(values)})
    assert read_table(tmp_path / name).numbers("x").tobytes() == np.array(values).tobytes()


def test_text_cannot_become_a_formula_and_reads_back(tmp_path):
    names = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=x", "a;=1", 'say "a,b"', "two\nlines", "plain"]
    write_table(tmp_path / "a.csv", {"x": -np.arange(9.0), "=name": np.array(names)})
    with (tmp_path / "a.csv").open(newline="") as file:
        cells = [part for row in csv.reader(file) for part in row[1].split(";")]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert read_table(tmp_path / "a.csv").text("=name") == names


def test_a_column_that_comes_late_is_blank_in_earlier_rows(tmp_path):
    with table_writer(tmp_path / "a.csv") as write:
        write({"t": np.array([1.0]), "x": np.array([np.nan])})
        write({"cell": np.array([7]), "t": np.array([2.0])})
    assert (tmp_path / "a.csv").read_text() == "t,x,cell\n1.0,,\n2.0,,7\n"


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_not_overwritten_under_another_name(tmp_path, link):
    (tmp_path / "in.csv").write_text("kept")
    link(tmp_path / "in.csv", tmp_path / "out.csv")
    with pytest.raises(TrackerError, match="is an input"):
        write_table(tmp_path / "out.csv", {"t": np.zeros(1)}, [tmp_path / "in.csv"])
    assert (tmp_path / "in.csv").read_text() == "kept"


def test_a_failed_run_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_output(tmp_path / "out.csv") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
