import gzip
import math

import pynmea2
import pyproj
import pytest

from tests.feeding import TEN, gga, read, rmc, sentence, ship
from tests.support import recording
from tracker.codecs import nmea
from tracker.tables import read_table

EARTH = pyproj.Geod(ellps="WGS84")
HERE = 48 + 7.038 / 60, 11 + 31 / 60


def fixes(*pieces):
    return [message for name, message in read(nmea.Reader(), *pieces) if name == "gnss"]


@pytest.mark.parametrize("order", [(rmc, gga), (gga, rmc)])
def test_a_fix_is_whole_in_either_order_and_only_the_first_waits(order):
    reader = nmea.Reader(lambda: TEN)
    assert [len(reader.feed(part(k))) for k in range(3) for part in order] == [0, 0, 1, 1, 0, 1]
    found = fixes(*(part(k) for k in range(3) for part in order))
    assert [(fix["t"] - TEN, fix["alt"]) for fix in found] == [(0, 547), (1, 547), (2, 547)]


def test_each_fix_is_on_its_own_date_and_a_void_date_is_not_believed():
    found = fixes(rmc(5), rmc(6, "060180", "V"), gga(7), rmc(1, "020624"))
    assert [fix["t"] - TEN for fix in found] == [5, 7, 86_401]


def test_newer_statuses_and_qualities_are_valid():
    assert len(fixes(rmc(0, more=",V"), gga(1, quality=9), gga(2, quality=0))) == 2


def test_a_stated_accuracy_beats_that_of_the_dilution():
    stated, diluted = fixes(sentence("GPGST,100000,1,1,1,0,0.2,0.3,0.4"), gga(0), gga(1))
    assert [stated[f"noise_{key}"] for key in ("lat", "lon", "alt")] == [0.2, 0.3, 0.4]
    assert diluted["noise_lat"] == pytest.approx(0.9 * 3 / math.sqrt(2), abs=1e-3)


def test_ships_take_the_feeds_clock_or_else_that_of_their_arrival():
    first, _, second = read(nmea.Reader(), ship(1), rmc(4), rmc(5), ship(244_000_002))[:3]
    assert first == ("ais", {"target": "000000001", "lat": 48.2, "lon": 11.6, "t": TEN + 4})
    assert second[1]["t"] == TEN + 5
    now = [100.0]
    reader = nmea.Reader(lambda: now[0])
    assert reader.feed(ship(1)) == []
    now[0] += 3
    assert [message["t"] for _, message in reader.idle() + reader.feed(ship(2))] == [100, 103]


@pytest.mark.parametrize(
    "stamp", [b"\\s:x,c:1717236000*00\\", b"2024-06-01T10:00:00Z ", b"1717236000000,"]
)
def test_a_log_of_ships_alone_is_timed_by_its_stamps(stamp):
    assert read(nmea.Reader(), stamp + ship(1))[0][1]["t"] == TEN


@pytest.mark.parametrize("sight", ["60.0,T", "330.0,R"])
def test_a_radars_target_is_placed_from_the_fix(sight):
    seen = sentence(f"RATTM,07,20.0,{sight},5,10,T,,,N,,T,,,A")
    name, target = read(nmea.Reader(), rmc(0), rmc(1), sentence("HEHDT,90.0,T"), seen)[-1]
    lon, lat, _ = EARTH.fwd(*HERE[::-1], 60, 20 * 1852)
    assert (name, target["target"]) == ("arpa", "arpa7")
    assert EARTH.inv(lon, lat, target["lon"], target["lat"])[2] < 0.5


def test_a_radar_on_shore_gives_range_and_bearing():
    ((_, target),) = read(nmea.Reader(), sentence("RATTM,07,2.0,0.0,T,5,10,T,,,K,,T,,100000,A"))
    assert (target["range"], target["bearing"], target["t"]) == (2000, math.pi / 2, 36_000)


def test_tracks_go_out_as_a_plotter_reads_them():
    track = {"t": TEN, "id": [900], "status": ["confirmed"], "x": [0], "y": [0], "target": "a,b*"}
    track |= {"vx": [-5.144], "vy": [0.0], "lat": [-33.5], "lon": [-70.25]}
    writer = nmea.Writer({"at": "-33.4,-70.3"})
    place, sight = (pynmea2.parse(line.decode(), check=True) for line in writer.encode("a", track))
    assert (place.latitude, place.longitude, place.target_name) == (-33.5, -70.25, "a_b_")
    bearing, _, distance = EARTH.inv(-70.3, -33.4, -70.25, -33.5)
    assert float(sight.distance) * 1852 == pytest.approx(distance, abs=0.2)
    assert float(sight.bearing) == pytest.approx(bearing, abs=0.01)
    assert (sight.speed, sight.cog, sight.target_number) == (10, 270, 0)
    assert writer.encode("a", track | {"t": TEN + 0.1}) == []


def test_a_log_is_known_under_gzip_and_by_any_talker(tmp_path):
    lines = (sentence(f"INGGA,10000{k},4807.0,N,01131.0,E,1,08,0.9,500,M,,M,,") for k in range(9))
    (tmp_path / "a.log.gz").write_bytes(gzip.compress(b"".join(lines)))
    assert len(read_table(tmp_path / "a.log.gz")) == 9


def test_a_yachts_log_has_what_an_independent_reader_finds():
    table = read_table(recording("as_saved/gofree-merrimac.log"))
    sensors = table.text("sensor")
    assert (sensors.count("gnss"), sensors.count("ais")) == (142, 1322)
    assert len({*table.text("target")} - {""}) == 162


def test_the_ship_that_carries_the_receiver_is_the_plotters_reference():
    writer, track = nmea.Writer({}), {"x": [0], "y": [0], "lat": [0.0], "lon": [0.0], "id": [1]}
    for t, sensor in enumerate(("gnss", "attitude")):
        (line,) = writer.encode("a", track | {"t": t, "sensor": sensor})
        assert b",T,R*" in line
    other = track | {"t": 2, "sensor": "ais", "id": [2], "lat": [1 / 60], "target": "7"}
    assert writer.encode("a", other)[1].startswith(b"$RATTM,01,0.9951,0.00,T")
