"""Files that are easily misread, and small ones that would take all the memory."""

import datetime as dt
import json

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pydantic import TypeAdapter

from tests.feeding import gga, rmc, ship
from tests.support import recording
from tracker.config import build_config
from tracker.errors import TrackerError
from tracker.maps.occupancy import OccupancyFile
from tracker.offline.learning.survey.headings import guess_section
from tracker.storage.formats.table import TableMessages
from tracker.tables import TableSettings, read_table
from tracker.tables.hints import hinted_columns, holds_degrees

NOON = 1717243200
DAY = dt.date(2024, 6, 1)


def saved(path, text, **settings):
    path.write_text(text)
    return read_table(path, TableSettings(**settings))


def json_lines(rows):
    return "\n".join(map(json.dumps, rows))


@pytest.mark.parametrize("day", [DAY, dt.date(1899, 12, 31)])
def test_a_date_beside_a_time_that_has_one_too(day):
    table = read_table(f"date,time,x\n2024-06-01 00:00:00,{day} 12:00:01,0".encode())
    assert table.numbers("t") == [NOON + 1]


def test_parquet_with_a_date_a_time_a_side_list_and_long_ids(tmp_path):
    columns = {"date": [DAY] * 3, "time": [dt.time(12, 0, k) for k in range(3)], "x": [0.0] * 3}
    columns |= {"tags": [[1, 2]] * 3, "target": [2**60, None, 2**60 + 1]}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    table = read_table(tmp_path / "a.parquet")
    assert (table.numbers("t") - NOON).tolist() == [0, 1, 2]
    assert table.text("target") == [str(2**60), "", str(2**60 + 1)]
    assert len(read_table(tmp_path / "a.parquet", TableSettings(columns={"size": "tags"}))) == 6


def test_json_lines_keep_long_ids_and_refuse_broken_text(tmp_path):
    rows = [{"t": 0, "target": 2**63 + 1}, {"t": 1}, {"t": 2, "target": 10**400}]
    table = saved(tmp_path / "a.jsonl", json_lines(rows))
    assert table.text("target") == [str(2**63 + 1), "", str(10**400)]
    with pytest.raises(TrackerError, match=r"line 1.*surrogate"):
        saved(tmp_path / "a.jsonl", json_lines([{"target": "\ud800"}, {"t": 0}]))


def test_an_object_that_is_keyed_by_id_makes_no_columns_without_end(tmp_path):
    rows = [{"t": k, "x": 0, "seen": {f"id{k}": 1}} for k in range(3000)]
    table = saved(tmp_path / "a.jsonl", json_lines(rows))
    assert len(table.columns) <= 256 and "rare keys" in table.doubts[0]


def test_a_workbook_with_a_stray_cell_is_refused_at_once(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["t", "x"])
    book.active["AZ1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(TrackerError, match="reaches AZ1048576"):
        read_table(tmp_path / "a.xlsx")


def test_parquet_that_unpacks_beyond_the_limit_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("tracker.bounds.UNPACKED_BYTES", 10**6)
    pq.write_table(pa.table({"t": np.zeros(10**6, np.int8)}), tmp_path / "a.parquet")
    with pytest.raises(TrackerError, match="unpacks to over 1 MB"):
        read_table(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    "text",
    [
        "t,latitude,N/S,longitude,E/W,alt\n0,33.4,S,70.6,W,1000 ft",
        "t,lat,lon,alt,lat_dir,lon_dir\n0,33.4,70.6,304.8,South,West",
        "t,lat,lon,alt\n0,33.4°S,W 70.6,304.8m",
    ],
)
def test_hemispheres_and_units_in_cells(text):
    table = read_table(text.encode())
    assert [table.numbers(c)[0] for c in ("lat", "lon", "alt")] == pytest.approx(
        [-33.4, -70.6, 304.8]
    )


def test_a_space_that_does_not_break_is_a_space():
    assert read_table("t,target\n0,a b\n1,a\xa0b".encode()).categories("target")[0] == ["a b"]


def test_a_heading_that_holds_a_known_word_counts_if_its_values_agree():
    rows = "".join(f"\n{NOON + k},{k % 2 * 7},{k},{k // 3},{900 + k}" for k in range(9))
    table = read_table(f"ais_pos_timestamp,time_to_go,trip_id,trajectory_id,lat_x{rows}".encode())
    assert hinted_columns(table, ()) == ({"t": "ais_pos_timestamp", "target": "trajectory_id"}, [])
    found, (doubt,) = hinted_columns(read_table(b"frame,x,y\n1,0,0"), ())
    assert found == {"t": "frame"} and "in frames" in doubt


@pytest.mark.parametrize(
    ("start", "step", "degrees"), [(NOON, 1e-4, True), (NOON, 0.5, False), (0, 1e-4, False)]
)
def test_x_and_y_are_degrees_only_if_they_move_as_degrees_do(start, step, degrees):
    rows = "".join(f"\n{start + k},{8.5 + k * step},47.3" for k in range(9))
    assert holds_degrees(read_table(f"t,X,Y{rows}".encode())) == degrees


def test_a_column_for_each_anchor():
    settings = TableSettings(anchors={"A": "d1", "B": "d2"})
    table = read_table(b"t,d1 [cm],d2 [cm]\n0,100,200\n1,,300", settings, length_unit="m")
    assert table.text("anchor") == ["A", "B", "", "B"]
    np.testing.assert_equal(table.numbers("range"), [1, 2, np.nan, 3])


RANGES = "\n0,1.0,2.0,3.0\n1,1.1,,3.1\n2,1.2,2.2,3.2"


@pytest.mark.parametrize(
    ("header", "anchors", "found"),
    [
        ("t,dist0,dist1,dist2", (), ["0", "1", "2"]),
        ("t,dist0,dist1,dist2", ("A2", "A1", "A0"), ["A0", "A1", "A2"]),
        ("t,Range_A [m],Range_B [m],Range_C [m]", "ABCD", ["A", "B", "C"]),
        ("t,North,South,Mast", ("mast", "north", "south"), ["north", "south", "mast"]),
    ],
)
def test_a_column_for_each_anchor_is_found_out(header, anchors, found):
    table = read_table((header + RANGES).encode(), anchors=anchors)
    assert table.text("anchor")[:3] == found and table.numbers("range")[:3].tolist() == [1, 2, 3]
    assert "taken as ranges to anchors" in table.doubts[0]


@pytest.mark.parametrize(
    "text",
    [
        "t,dx,dy,dz" + RANGES,
        "t,d1,d2,d3\n0,1,-2,3\n1,1,-2,3",
        "t,d1,d2,d3\n0,1,2,3\n1,9,2,3\n2,2,2,3",
        "t,range1,bearing1,range2,range3\n0,1,2,3,4\n1,1,2,3,4",
    ],
)
def test_other_columns_are_not_taken_for_anchors(text):
    assert "anchor" not in read_table(text.encode(), anchors=()).columns


def test_columns_that_count_the_anchors_otherwise_than_the_map_are_refused():
    with pytest.raises(TrackerError, match=r"the map names 1, 2, 3; pair them in table\.anchors"):
        read_table(f"t,d0,d1,d2{RANGES}".encode(), anchors="123")


def test_boxes_of_motchallenge_unless_the_config_names_the_columns(tmp_path):
    text = "1,-1,100,150,60,160,0.9,-1,-1,-1\n2,-1,102,150,60,160,0.8,-1,-1,-1\n"
    table = saved(tmp_path / "det.txt", text)
    assert [table.numbers(c)[1] for c in ("t", "x", "y")] == [2, 132, 230]
    assert "in frames" in table.doubts[0]
    assert saved(tmp_path / "det.txt", text, names=[*"taxybcdefg"]).numbers("x")[1] == 102


def test_rtklib_in_weeks_with_a_signed_covariance(tmp_path):
    table = saved(
        tmp_path / "a.pos",
        "%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m)\n"
        "2316 561618.0 40.1 -105.1 1601.4 1 21 0.2 0.3 0.4 -0.1\n",
    )
    found = [table.numbers(c)[0] for c in ("cov_xx", "cov_yy", "cov_xy")]
    assert table.numbers("t") == [NOON] and found == pytest.approx([0.09, 0.04, -0.01])


@pytest.mark.parametrize(
    ("name", "count", "last"),
    [
        ("small.tlog", 489, (48.3861418, -124.6305732)),  # of 528, with those that have no fix
        ("sample_log_small.ulg", 32, (63.4170457, 10.4082271)),
        ("gnss_1934_sf.pos", 2197, (40.0966402, -105.147472)),
    ],
)
def test_logs_have_the_fixes_that_independent_readers_find(name, count, last):
    table = read_table(recording(f"as_saved/{name}"))
    fixes = np.array(table.text("sensor")) == "gnss"
    assert fixes.sum() == count
    assert ("had no fix are left out: 39" in str(table.doubts)) == (name == "small.tlog")
    assert tuple(table.numbers(c)[fixes][-1] for c in ("lat", "lon")) == last


@pytest.mark.parametrize("section", [{}, {"sensor": "gps"}])
def test_a_config_with_another_name_for_the_fixes_reads_only_those(tmp_path, section):
    (tmp_path / "a.nmea").write_bytes(rmc(0) + gga(0) + ship(1))
    sensors = {"gps": {"type": "geodetic", "noise": {"x": 1, "y": 1}}}
    trackers = {"boat": {"estimator": "kalman", "motion": {"model": "constant_velocity"}}}
    config = build_config({"sensors": sensors, "trackers": trackers, "table": section})
    ((name, fix),) = TableMessages(tmp_path / "a.nmea", config, print).messages()
    assert name == "gps" and "target" not in fix


def test_a_cell_at_a_threshold_counts(tmp_path):
    (tmp_path / "room.pgm").write_bytes(b"P5 3 1 255 \x00\x80\xff")
    (path := tmp_path / "room.yaml").write_text(
        "{image: room.pgm, resolution: 1, origin: [0, 0, 0], occupied_thresh: 1, free_thresh: 0}"
    )
    chart = TypeAdapter(OccupancyFile).validate_python(str(path))
    assert (chart.occupied.tolist(), chart.free.tolist()) == ([[1, 0, 0]], [[0, 0, 1]])


def test_rows_with_no_header_are_a_sonars_only_if_they_could_be(tmp_path):
    (path := tmp_path / "a.csv").write_text("0,5,30,0.4,6,40,0.3\n1,5,31,0.4,6,41,0.3\n")
    section, _, notes = guess_section(path, {}, "m")
    assert "repeat" in section and any("guessed" in note.text for note in notes)
    path.write_text("0,5,530,0.4,6,40,0.3\n1,5,531,0.4,6,41,0.3\n")
    with pytest.raises(TrackerError, match="no header"):
        guess_section(path, {}, "m")
