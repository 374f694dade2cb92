"""MAVLink 1 and 2: each system's fixes, IMU, attitude and barometer in, and ODOMETRY out."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from tracker.codecs import autopilot
from tracker.codecs.base import (
    ATTITUDE,
    BAROMETER,
    DAMAGED,
    GNSS,
    IMU,
    Decoder,
    Named,
    Now,
    is_place,
)
from tracker.codecs.mavlink_odometry import Writer, dialect
from tracker.codecs.timeline import MOST_HELD, PATIENCE
from tracker.messages import Message

__all__ = ["Reader", "Writer"]

UNIX = 1e9
"""Seconds. A later time is Unix time, and an earlier one counts from a system's boot."""
REBOOT = 10.0
"""Seconds by which a system's clock must go back to have started again."""
STEP = 0.5
"""Seconds by which a system's Unix time must have moved against its boot time to be followed."""
IMUS = ("RAW_IMU", "SCALED_IMU", "HIGHRES_IMU")
"""Of those that a system sends, the last is read."""
READ = ("SYSTEM_TIME", "GPS_RAW_INT", "ATTITUDE", "SCALED_PRESSURE", *IMUS)

_START = re.compile(rb"[\xfd\xfe]")
_HEADER = 10


@dataclass
class _Sender:
    """One component of a system. Its messages wait until its boot is placed in Unix time."""

    boot: float | None = None
    """When that was."""
    arrival_boot: float | None = None
    """The same, were its first message to have come with no delay."""
    uptime: float = 0.0
    imu: int = 0
    held: list[Named] = field(default_factory=list)


class Reader(Decoder):
    """With `stamped`, each frame follows the microseconds of its arrival, as in a `.tlog`."""

    def __init__(self, now: Now = None, stamped: bool = False) -> None:
        super().__init__(now)
        self._dialect, self._stamp = dialect(), 8 * stamped
        self._link = self._dialect.MAVLink(None)
        self._rest, self._in_step = b"", True
        self._senders: dict[tuple[int, int], _Sender] = {}
        self._numbers: dict[bytes, int] = {}

    def feed(self, data: bytes) -> list[Named]:
        return self._frames(self._rest + data, final=False)

    def end(self) -> list[Named]:
        found, self._rest = self._frames(self._rest, final=True), b""
        return found + [n for sender in self._senders.values() for n in _release(sender, True)]

    def _frames(self, data: bytes, final: bool) -> list[Named]:
        found, at = list[Named](), self._stamp
        while at < len(data):
            size = self._size(data, at)
            if size is None and not final:
                break
            if not size:
                if self._in_step:
                    self.skipped.add(DAMAGED)
                start, self._in_step = _START.search(data, at + 1), False
                at = start.start() if start else len(data)
                continue
            logged = int.from_bytes(data[at - self._stamp : at]) / 1e6
            found += self._frame(data[at : at + size], self.now() if self.now else logged)
            at, self._in_step = at + size, True
            if at + self._stamp > len(data):
                self._rest = data[at:]
                return found
            at += self._stamp
        self._rest = data[at - self._stamp :]
        return found

    def _size(self, data: bytes, at: int) -> int | None:
        """Of the sound frame that starts here. 0 if none does, and None if more must come."""
        if data[at] not in b"\xfd\xfe":
            return 0
        if len(data) - at < (_HEADER if (second := data[at] == 0xFD) else 6):
            return None
        if not (kind := self._kind(data[at : at + _HEADER])) or (second and data[at + 2] > 1):
            return 0
        end = at + (_HEADER if second else 6) + data[at + 1]
        if len(data) < (signed := end + 2 + 13 * (second and data[at + 2])):
            return None
        check = self._dialect.x25crc(data[at + 1 : end] + bytes([kind.crc_extra])).crc
        return (signed - at) * (check == int.from_bytes(data[end : end + 2], "little"))

    def _kind(self, frame: bytes) -> Any:
        number = int.from_bytes(frame[7:10], "little") if frame[0] == 0xFD else frame[5]
        return self._dialect.mavlink_map.get(number)

    def _frame(self, frame: bytes, arrival: float) -> list[Named]:
        number, sent_by = (frame[4], frame[5:7]) if frame[0] == 0xFD else (frame[2], frame[3:5])
        if 0 < (lost := (number - self._numbers.get(sent_by, number) - 1) % 256) < 128:
            self.skipped.add("lost on the way", lost)
        self._numbers[sent_by] = number
        if (name := self._kind(frame).msgname) not in READ:
            self.skipped.add(name)
            return []
        try:
            m = self._link.decode(bytearray(frame))
            sender = self._senders.setdefault((m.get_srcSystem(), m.get_srcComponent()), _Sender())
            t = m.time_usec / 1e6 if hasattr(m, "time_usec") else m.time_boot_ms / 1e3
            found = self._keep_time(sender, t, getattr(m, "time_unix_usec", 0) / 1e6, arrival)
            if reading := self._reading(sender, name, m):
                named = {"t": t, "target": str(m.get_srcSystem())}
                sender.held.append((reading[0], named | reading[1]))
        except (ValueError, self._dialect.MAVError):
            self.skipped.add(DAMAGED)
            return []
        held = sender.held
        waited = bool(held) and (len(held) > MOST_HELD or abs(t - held[0][1]["t"]) > PATIENCE)
        return found + _release(sender, waited)

    def _keep_time(self, sender: _Sender, t: float, unix: float, arrival: float) -> list[Named]:
        found = []
        if t > UNIX:
            if sender.boot is None and sender.uptime:
                sender.boot = t - sender.uptime
            return []
        if not t:
            return []
        if t < sender.uptime - REBOOT:
            found = _release(sender, True)
            sender.boot = sender.arrival_boot = None
        sender.uptime, sender.arrival_boot = t, sender.arrival_boot or arrival - t
        if unix > UNIX and (sender.boot is None or abs(unix - t - sender.boot) > STEP):
            sender.boot = unix - t
        return found

    def _reading(self, sender: _Sender, name: str, m: Any) -> tuple[str, Message] | None:
        if name == "GPS_RAW_INT":
            if m.fix_type < 2 or not is_place(m.lat / 1e7, m.lon / 1e7):
                self.skipped.add("no fix")
                return None
            alt = (m.alt_ellipsoid or m.alt) / 1e3 if m.fix_type > 2 else None
            return GNSS, autopilot.fix(m.lat / 1e7, m.lon / 1e7, alt, m.h_acc / 1e3, m.v_acc / 1e3)
        if name == "ATTITUDE":
            return ATTITUDE, autopilot.attitude(m.roll, m.pitch, m.yaw)
        if name == "SCALED_PRESSURE":
            return BAROMETER, autopilot.pressure_altitude(100 * m.press_abs)
        if name in IMUS:
            if IMUS.index(name) < sender.imu or ("id" in m.fieldnames and m.id):
                self.skipped.add(name)
                return None
            sender.imu = IMUS.index(name)
            a, g = (1.0, 1.0) if name == "HIGHRES_IMU" else (autopilot.GRAVITY / 1e3, 1e-3)
            accel, gyro = (a * m.xacc, a * m.yacc, a * m.zacc), (m.xgyro, m.ygyro, m.zgyro)
            if not math.isfinite(sum(accel) + sum(gyro)):
                raise ValueError("it is not finite")
            return IMU, autopilot.imu(accel, (g * gyro[0], g * gyro[1], g * gyro[2]))
        return None


def _release(sender: _Sender, waited: bool) -> list[Named]:
    if sender.boot is None and waited:
        sender.boot = sender.arrival_boot
    if sender.boot is None and not waited:
        return []
    held, sender.held = sender.held, []
    for _, message in held:
        message["t"] += (sender.boot or 0.0) * (message["t"] < UNIX)
    return held
