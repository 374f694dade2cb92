"""Cuts change nothing, and damage costs only itself."""

import tracemalloc
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.feeding import TEN, frame, gga, gps_raw, read, rmc, sentence, ship
from tracker.codecs import gpsd, json, mavlink, nmea
from tracker.messages import encode

FIX = b'{"class":"TPV","mode":3,"time":"2024-06-01T10:00:0%dZ","lat":48,"lon":11,"altHAE":5}\r\n'
SHIP = b'{"class":"AIS","type":1,"mmsi":7,"lat":48.2,"lon":11.6}\r\n'
RADAR = sentence("RATTM,07,1.0,90.0,T,5,10,T,,,N,,T,,,A") + sentence("HEHDT,90.0,T")


def mavlink_at(k):
    unix = frame("system_time", int(TEN + k) * 10**6, 1000 * k + 1000)
    return unix + gps_raw(k + 1) + frame("attitude", 1000 * k + 1000, 0.1, 0.2, 0.3, 0, 0, 0)


def stamped(data):
    return (int(TEN) * 10**6).to_bytes(8) + data


CODECS = {
    "nmea": (nmea.Reader, lambda k: rmc(k) + gga(k) + ship(k + 1) + RADAR),
    "gpsd": (gpsd.Reader, lambda k: FIX % k + SHIP),
    "json": (json.Reader, lambda k: b'{"t": %d, "x": [1.5, 2], "target": "\xc3\xa9"}\n' % k),
    "mavlink": (mavlink.Reader, mavlink_at),
    "tlog": (lambda: mavlink.Reader(stamped=True), lambda k: stamped(gps_raw(k + 1))),
}
PLACES = st.lists(st.floats(0, 1), max_size=12).map(sorted)


@pytest.mark.parametrize("name", CODECS)
@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(cuts=PLACES, harms=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary())))
def test_cuts_change_nothing_and_damage_raises_nothing(name, cuts, harms):
    make, at = CODECS[name]
    data = b"".join(map(at, range(6)))
    assert len(read(make(), data)) >= 6
    for place, length, junk in harms:
        start = int(place * len(data))
        data = data[:start] + junk + data[start + length :]
    ends = [0, *(int(cut * len(data)) for cut in cuts), len(data)]
    whole, pieces = make(), make()
    found = read(whole, data)
    assert encode(read(pieces, *(data[a:b] for a, b in pairwise(ends)))) == encode(found)
    assert pieces.skipped == whole.skipped


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    body=st.sampled_from(
        [line[1:-3].decode() for line in (rmc(1) + gga(1) + RADAR).split()]
        + ["GPGST,100001,1,1,1,0,2,3,4", "GPZDA,100001,01,06,2024,,", "SDHDG,181.7,,,0.6,E"]
        + ["RATLL,01,4807.0,N,01131.0,E,A,100001,T,", ship(1)[1:-5].decode()]
    ),
    place=st.integers(0, 14),
    cell=st.sampled_from(["", "nan", "inf", "-1", "1e999", "9" * 400, "x", "0", "1,2", "R", "L"]),
)
def test_a_sentence_with_a_true_checksum_may_still_hold_anything(body, place, cell):
    cells = body.split(",")
    cells[1 + place % (len(cells) - 1)] = cell
    found = read(nmea.Reader(), rmc(0), sentence(",".join(cells)), rmc(2))
    assert found[-1][0] == "gnss" and found[-1][1]["t"] == TEN + 2


@pytest.mark.parametrize("name", CODECS)
def test_half_a_message_and_garbage_cost_only_themselves(name):
    make, at = CODECS[name]
    reader, clean = make(), read(make(), at(0), at(1), at(2))
    assert read(reader, at(0), at(1)[:15], b"\xfd\xff junk\n", at(1), at(2)) == clean
    assert reader.skipped.total() > 0


@pytest.mark.parametrize("name", ["nmea", "gpsd", "json", "mavlink"])
def test_an_endless_line_is_not_kept(name):
    make, at = CODECS[name]
    reader, piece = make(), b"x" * 2**20
    tracemalloc.start()
    for _ in range(40):
        assert not reader.feed(piece)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 2**20 and read(reader, b"\n", at(0)) == read(make(), at(0))
