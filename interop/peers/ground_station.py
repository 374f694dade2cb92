"""Prints the first odometry that MAVSDK receives on a UDP port."""

import json
import queue
import sys
import time

from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.telemetry import Telemetry

with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as station:
    station.add_any_connection(f"udpin://127.0.0.1:{sys.argv[1]}")
    while not station.get_systems():
        time.sleep(0.05)
    received, telemetry = queue.Queue(), Telemetry(station.get_systems()[0])
    telemetry.subscribe_odometry(lambda odometry, _: received.put(odometry))
    place = received.get().position_body
    print("odometry", json.dumps([place.x_m, place.y_m, place.z_m]), flush=True)
