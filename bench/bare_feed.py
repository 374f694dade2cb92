"""The least that a user would write to bridge a feed, with the library that ours uses."""

import json
import socket
import sys
import time

from tracker.client import Publisher


def lines(port, greeting=b""):
    link = socket.create_connection(("127.0.0.1", port))
    link.sendall(greeting)
    return link.makefile("rb")


def nmea(port, send):
    import pynmea2

    for line in lines(port):
        fix = pynmea2.parse(line.decode())
        send({"t": fix.datetime.timestamp(), "lat": fix.latitude, "lon": fix.longitude})


def gpsd(port, send):
    from datetime import datetime

    for fix in map(json.loads, lines(port, b'?WATCH={"enable":true,"json":true};\n')):
        t = datetime.fromisoformat(fix["time"]).timestamp()
        send({"t": t, "lat": fix["lat"], "lon": fix["lon"]})


def json_lines(port, send):
    for line in lines(port):
        send(json.loads(line))


def mavlink(port, send):
    from pymavlink.dialects.v20.ardupilotmega import MAVLink

    link, parser = socket.create_connection(("127.0.0.1", port)), MAVLink(None)
    while data := link.recv(4096):
        for fix in parser.parse_buffer(data) or ():
            send({"t": fix.time_usec / 1e6, "lat": fix.lat / 1e7, "lon": fix.lon / 1e7})


def mqtt(port, send):
    from paho.mqtt.subscribe import callback

    callback(lambda _, __, m: send(json.loads(m.payload)), "fix", hostname="127.0.0.1", port=port)


def ros2(domain, send):
    from tracker.feeds.address import Address
    from tracker.feeds.ros import dds

    kind, node = "sensor_msgs/msg/NavSatFix", dds.Node(Address.parse(f"ros2://?domain={domain}"))
    node.open()
    for sample in node.endpoint(dds.sub.DataReader, "fix", kind).take_iter():
        fix = dds.STORE.deserialize_cdr(sample.packed, kind)
        send({"t": time.time(), "lat": fix.latitude, "lon": fix.longitude})


if __name__ == "__main__":
    name, port, endpoint = sys.argv[1:]
    publisher = Publisher(endpoint)
    publisher.wait()
    {"json": json_lines}.get(name, globals().get(name))(
        int(port), lambda m: publisher.send("gnss", m)
    )
