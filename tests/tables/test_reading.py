import gzip
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from tracker.errors import TrackerError
from tracker.tables import TableSettings, read_table

CLEAN = "t,sensor,range\n0.5,Zoë,1250.25\n1.0,Zoë,-3.125\n1.5,b,\n"
WIDE = {"names": ["t"], "repeat": ["range", "bearing [degrees]", "size"]}
SAVED = {
    "marked UTF-8": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "unmarked UTF-16": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Latin-1": CLEAN.encode("latin-1"),
    "one Latin-1 byte": CLEAN.encode() + b"# 20\xb0C\n",
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "quoted commas": 't,sensor,range\n"0,5",Zoë,"1.250,25"\n1,Zoë,"-3,125"\n"1,5",b,\n',
    "thousands": CLEAN.replace("1250.25", '"1,250.25"').replace("-", "−"),
    "capitals": CLEAN.replace("t,sensor,range", " T , Sensor , RANGE "),
    "comments": "# it's \"raw\n" + CLEAN.replace("\n1.0", "\n% paused\n1.0"),
    "titles": "Survey of 2024-05-01,,\nRate,10,\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "header in a comment": "# made by savetxt\n# " + CLEAN,
    "header twice": CLEAN.replace("\n1.0", "\nt,sensor,range\n1.0"),
    "row of units": CLEAN.replace("range\n", "range\ns,,m\n"),
    "row numbers": "t,sensor,range\n1,0.5,Zoë,1250.25\n2,1.0,Zoë,-3.125\n3,1.5,b,NA\n",
    "footer": CLEAN + "End of export\n",
    "milliseconds": "Time [ms],sensor,range\n500,Zoë,1250.25\n1000,Zoë,-3.125\n1500,b,N/A\n",
    "power cut": CLEAN + "\0" * 50,
}


def read(text, length_unit=None, **settings):
    data = text if isinstance(text, bytes) else text.encode()
    return read_table(data, TableSettings(**settings), name="f.csv", length_unit=length_unit)


@pytest.mark.parametrize("form", SAVED)
def test_another_way_of_saving_gives_the_clean_table(form):
    table = read(SAVED[form])
    np.testing.assert_array_equal(table.numbers("t"), [0.5, 1.0, 1.5])
    np.testing.assert_array_equal(table.numbers("range"), [1250.25, -3.125, np.nan])
    assert table.text("sensor") == ["Zoë", "Zoë", "b"]


@pytest.mark.parametrize(
    "date",
    [
        "2015-10-13T19:05:30Z",
        "2015-10-13 21:05:30+02:00",
        "2015-10-13T14:05:30.000-0500",
        "2015/10/13 19:05:30 UTC",
        "10/13/15 7:05:30 PM",
        "13/10/2015 19:05:30",
        "13.10.2015 19:05:30",
        "19:05:30 13-Oct-2015",
        '"October 13, 2015 19:05:30"',
        "Tue Oct 13 19:05:30 2015",
        "20151013T190530",
    ],
)
def test_a_date_is_read_in_any_spelling(date):
    expected = datetime(2015, 10, 13, 19, 5, 30, tzinfo=UTC).timestamp()
    assert read(f"t,x\n{date},1\n").numbers("t").tolist() == [expected]


@pytest.mark.parametrize(("order", "days"), [("day_first", 1), ("month_first", 29)])
def test_the_config_settles_the_order_of_day_and_month(order, days):
    t = read("t,x\n02/01/2024,1\n03/01/2024,2\n", dates=order).numbers("t")
    assert t[1] - t[0] == days * 86400


def test_a_pattern_reads_dates_that_look_like_numbers():
    assert read("t,x\n19700102,1\n", dates="%Y%m%d").numbers("t").tolist() == [86400]


def test_times_of_day_count_on_past_midnight():
    assert read("t,x\n23:59:59.5,1\n00:00:01,2\n").numbers("t").tolist() == [86399.5, 86401]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t,x\n1,2\n\n2,abc\n", r"f.csv, line 4, column 'x': 'abc' is not a number"),
        ("t,x\n01/02/2024,1\n", r"line 2.*day or the month first.*table.dates"),
        ("t,x\n13/02/2024,1\n02/13/2024,1\n", r"line 3.*month first, but '13/02/2024'"),
        ("t,x\n2024-02-30,1\n", r"line 2.*neither a number nor a date"),
        ("t;x\n1;1,234\n", r"line 2.*'1,234'.*table.decimal"),
        ("t,x\n1,2\n2,3,5\n", r"line 3: there are more cells"),
        ('t,x\n1,"2\n2,3\n', r"line 2: a quotation mark"),
        ("t,x,X\n1,2,3\n", r"two columns named 'x'"),
        ("t,y\n1,2\n", r"no column 'x'.*table.columns.x"),
        ("t,x [deg]\n1,2\n", r"'x': it cannot be in deg"),
        ("1,2\n3,4\n", r"no header.*table.names"),
        ("\n# nothing\n", r"is empty"),
        (b"PK\x03\x04...", r"save the table in it as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], r"damaged gzip"),
    ],
)
def test_a_fault_or_an_ambiguity_is_named(text, said):
    with pytest.raises(TrackerError, match=said):
        table = read(text)
        table.numbers("t"), table.numbers("x")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t,name\n1,Вона\n".encode("cp1251"), "table.encoding"),
        ("t,name\n45356.4166666667,a\n", 'table.units.t = "days"'),
        ("t,name\n1,1\n2,2\nTotal,3\n", "line 4 starts with 'Total'"),
    ],
)
def test_a_guess_is_owned_up_to(text, said):
    table = read(text)
    table.numbers("t"), table.text("name")
    assert said in table.doubts[0]


def test_a_named_encoding_is_used():
    assert read("t,name\n1,Вона\n".encode("cp1251"), encoding="cp1251").text("name") == ["Вона"]


def test_a_faulty_first_row_is_not_taken_for_a_title():
    with pytest.raises(TrackerError, match="line 2"):
        read("Beetle 7\noops,1,2\n" + "1,2,3\n" * 3, names=["x", "y", "t"]).numbers("x")


def test_a_name_that_starts_like_a_comment_is_kept():
    assert read("target,t\n#1,0\n#2,1\n# a comment\n").text("target") == ["#1", "#2"]


MAPPED = {
    "columns": {
        "t": ["Day", "Clock"],
        "bearing": "Azimuth",
        "range": "Far",
        "target": ["Day", "Id"],
    },
    "units": {"bearing": "compass", "range": "cm"},
}


def test_a_config_maps_columns_and_units():
    rows = "".join(f"1970-01-02,00:00:05,{azimuth},250,7\n" for azimuth in (0, 90, 225, 360))
    table = read("Day,Clock,Azimuth,Far,Id\n" + rows, "m", **MAPPED)
    assert table.numbers("bearing") == pytest.approx(np.array([2, 0, -3, 2]) * math.pi / 4)
    assert (table.numbers("t")[0], table.numbers("range")[0]) == (86405, 2.5)
    assert table.text("target")[0] == "1970-01-02 7"


@pytest.mark.parametrize("settings", [MAPPED, WIDE, {"names": ["x", "y", "t"]}])
def test_a_config_for_another_layout_still_reads_a_standard_table(settings):
    table = read("t,range,bearing,size\n1,2,3,4\n", "m", **settings)
    assert [table.numbers(column)[0] for column in table.columns] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "header", ["", "Dive 3\n", "time,range,angle,size\n", "t,r1,a1,s1,r2,a2,s2\n"]
)
def test_wide_rows_become_a_row_for_each_detection(header):
    table = read(header + "0.1,3,90,0.2,7,-45,0.5\n0.2\n0.3,NaN,NaN,NaN,8,180,0.6\n", **WIDE)
    np.testing.assert_array_equal(table.numbers("t"), [0.1, 0.1, 0.2, 0.3])
    np.testing.assert_allclose(table.numbers("bearing") / math.pi, [0.5, -0.25, np.nan, 1])


def test_rows_of_another_width_are_not_read_as_wide():
    with pytest.raises(TrackerError, match="whole groups"):
        read("0.1,3,90\n0.2,3,91\n", **WIDE)


@pytest.mark.parametrize(
    "settings",
    [{"units": {"t": "cm"}}, {"dates": "european"}, {"encoding": "none"}, {"repeat": ["x"]}],
)
def test_settings_that_cannot_work_are_refused(settings):
    with pytest.raises(ValidationError):
        TableSettings(**settings)


@pytest.mark.parametrize(
    ("pattern", "cell"), [("%d.%m.%Y %H%M", "02.01.1970 0001"), ("%Y%m%d %H%M", "19700102 0001")]
)
def test_a_date_pattern_may_hold_dots_and_blanks(pattern, cell):
    table = read_table(f"t,x,y\n{cell},1,2\n".encode(), TableSettings(dates=pattern))
    assert table.numbers("t").tolist() == [86460]
