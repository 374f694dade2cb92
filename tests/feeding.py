"""Sentences, frames and configs for the tests of feeds."""

import operator
from functools import reduce

from pyais import encode_dict
from pymavlink.dialects.v20 import ardupilotmega as mavlink

TEN = 1717236000.0
"""10:00 on 1 June 2024."""
SHIPS = """
[sensors.gnss]
type = "geodetic"
noise = { x = 3, y = 3 }
[sensors.ais]
type = "geodetic"
noise = { x = 10, y = 10 }
[trackers.ships]
estimator = "kalman"
association = "none"
max_gap = 600
idle = 600
motion = { model = "constant_velocity" }
"""


def sentence(body):
    return f"${body}*{reduce(operator.xor, body.encode()):02X}\r\n".encode()


def gga(second, quality=1):
    return sentence(f"GPGGA,1000{second:02d},4807.038,N,01131.000,E,{quality},08,0.9,500,M,47,M,,")


def rmc(second, day="010624", status="A", more=""):
    return sentence(f"GNRMC,1000{second:02d},{status},4807.038,N,01131.000,E,0,,{day},,,A{more}")


def ship(mmsi, lat=48.2, lon=11.6):
    report = {"type": 1, "mmsi": mmsi, "lat": lat, "lon": lon}
    return encode_dict(report, talker_id="AI", sentence_type="VDM")[0].encode() + b"\r\n"


def frame(name, *fields, system=1, **more):
    link = mavlink.MAVLink(None, system, 1)
    return getattr(link, f"{name}_encode")(*fields, **more).pack(link)


def gps_raw(seconds, system=1, fix=3):
    place = 481173000, 115166667, 500_000
    fields = round(seconds * 1e6), fix, *place, 90, 90, 0, 0, 8
    return frame("gps_raw_int", *fields, system=system, alt_ellipsoid=547_000, h_acc=2000)


def read(reader, *pieces):
    return [named for piece in pieces for named in reader.feed(piece)] + reader.end()
