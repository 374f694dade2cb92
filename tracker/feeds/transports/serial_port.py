"""A serial port. pyserial makes it raw, so nothing is echoed back to the device."""

import serial

from tracker.errors import TrackerError
from tracker.feeds.address import Address
from tracker.feeds.transports.base import PATIENCE, Transport

BAUDS = {"nmea": 4800, "mavlink": 57600, "json": 115200}


class Serial(Transport):
    options = ("baud",)

    def __init__(self, address: Address, sending: bool) -> None:
        super().__init__(address, sending)
        if not (baud := address.whole_number("baud", BAUDS[address.codec], 100_000_000)):
            raise TrackerError(f"{address.name}: baud should be above 0")
        self._port = serial.Serial(baudrate=baud, write_timeout=PATIENCE)
        self._port.port = address.path

    def open(self) -> None:
        try:
            self._port.open()
        except ValueError as error:  # a rate that the device lacks
            raise OSError(error) from None

    def read(self, timeout: float) -> bytes:
        if self._port.timeout != timeout:
            self._port.timeout = timeout
        first = self._port.read(1)
        return first and first + self._port.read(self._port.in_waiting)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()
