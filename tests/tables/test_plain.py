"""The quick way through a plain table gives what the general one does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tracker.errors import TrackerError
from tracker.tables import read_table, write_table
from tracker.tables.plain import plain_cells

ODD = [
    "",
    " ",
    "-0",
    "007",
    "+1",
    ".5",
    "1.",
    "1e999",
    "NA",
    "null",
    "true",
    "[1]",
    "1,5",
    "x",
    "t",
]
NUMBER = st.one_of(st.floats().map(repr), st.integers(-(10**22), 10**22).map(str))


def outcome(text, column):
    try:
        table = read_table(text.encode())
        return table.lines.tolist(), table.text(column), table.numbers(column).tobytes()
    except TrackerError as error:
        return str(error)


@settings(derandomize=True, max_examples=150)
@given(
    st.lists(st.tuples(*[st.one_of(NUMBER, st.sampled_from(ODD))] * 2), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
)
def test_a_closing_comment_changes_nothing(rows, separator):
    text = "".join(separator.join(row) + "\n" for row in [("t", "x"), ("0.5", "1.5"), *rows])
    assert outcome(text, "x") == outcome(text + "# the end\n", "x")


@pytest.mark.parametrize("lines", [["1,2", "3"], ["1,2,3", "4"], ['1,"2"'], ["1,é"], ["// a,b"]])
def test_ragged_quoted_and_commented_lines_are_not_plain(lines):
    assert plain_cells(lines, ",", 2) is None


def test_a_long_table_reads_back_bit_for_bit(tmp_path):
    random = np.random.default_rng(0)
    x = random.normal(size=9000) * 10.0 ** random.integers(-300, 300, 9000)
    x[::7], x[1] = np.nan, -0.0
    names = np.repeat(["a", "a longer name", "b"], 3000)
    write_table(tmp_path / "a.csv", {"t": np.arange(9000), "name": names, "x": x})
    table = read_table(tmp_path / "a.csv")
    assert table.numbers("x").tobytes() == x.tobytes()
    assert table.text("name") == names.tolist()
    assert table.lines[-1] == 9001
