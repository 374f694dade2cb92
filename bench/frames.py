"""Frames of every kind, by the door for bytes and by that for dicts, which must agree exactly.

`python -m bench.frames COUNT` makes Numba check every index. The oracle is the msgpack library,
which decodes each frame for the one door and encodes what that answers.
"""

import os
import random
import struct
import sys
from collections import Counter

if __name__ == "__main__":
    os.environ["NUMBA_BOUNDSCHECK"] = "1"

import msgpack
import numpy as np

from tracker import Engine, Refusal, load_config
from tracker.engine.packed_reply import fuse_to_bytes
from tracker.engine.route import FUSED
from tracker.jit.buffers import Buffer
from tracker.readings.packed import Packed
from tracker.readings.parser import UNTIDY
from tracker.service.decoding import read_frame

CONFIG = {
    "sensors": {"eye": {"type": "position", "noise": {"x": 0.2, "y": 0.2, "size": 0.1}}},
    "trackers": {
        "all": {
            "estimator": "kalman",
            "motion": {"model": "constant_velocity", "size": True, "initial": {"velocity": 1}},
        }
    },
    "limits": {"detections": 30, "targets": 20},
}
KEYS = ["t", "seq", "target", "x", "y", "size", "pose_x", "pose_heading", "pose_vx", "note", ""]
ODD = [None, True, -1, -33, 200, 2**16, -(2**40), 2**63, 1e30, float("nan"), -0.0, "", "é", b"t"]
ODD += ["a" * 31, "b" * 32, "c" * 257, [], [[1.0]], {"x": 1}, [None], msgpack.ExtType(1, b"?")]


class Pair:
    """Two engines that are given the same frames, one by each way."""

    def __init__(self):
        self.packed, self.dicts = (Engine(load_config(CONFIG)) for _ in range(2))
        self.frame, self.taken, self.t = Packed(Buffer()), Counter(), 0.0

    def check(self, data):
        found, wanted = (self._answer(door, data) for door in (self._by_bytes, self._by_dict))
        assert found == wanted, (data, found, wanted)

    def _answer(self, door, data):
        try:
            return door(data)
        except Refusal as refusal:
            return refusal.code, refusal.text

    def _by_dict(self, data):
        message = read_frame(data, self.dicts.config.limits)
        return msgpack.packb({"estimates": self.dicts.step("eye", message)})

    def _by_bytes(self, data):
        """As the service does."""
        route, frame = self.packed.routes["eye"], self.frame
        frame.buffer.data, frame.end = np.frombuffer(data, np.uint8).copy(), len(data)
        outcome = fuse_to_bytes(route, frame)
        self.taken[outcome == FUSED] += 1
        if outcome != FUSED:
            message = read_frame(data, self.packed.config.limits)
            if outcome != UNTIDY:
                raise route.refusal(outcome, message)
            self.packed.fuse_tidied("eye", message)
        return route.stream.replies[route.stream.last_reply].contents()

    def usual(self, chance):
        """The next sweep of a few targets, in any of the forms that a sender may give it."""
        self.t += chance.choice([0.0, 0.05, 0.05, 0.1])
        rows = chance.choice([0, 1, 1, 2, 3, 17, 31])
        number = chance.choice([float, float, round])
        message = {"t": self.t, "seq": chance.choice([None, round(self.t * 100)])}
        for column in ("x", "y", "size")[: chance.choice([2, 3])]:
            cells = [number(3 * row + chance.gauss(0, 0.2)) for row in range(rows)]
            message[column] = cells[0] if rows == 1 and chance.random() < 0.5 else cells
        names = [
            chance.choice(["a", "bee", "c" * 8, "d" * 40]) + str(row % 4) for row in range(rows)
        ]
        return message | chance.choice([{}, {}, {"target": names}, {"target": "eel"}])

    def draw(self, chance):
        message = self.usual(chance)
        for _ in range(chance.choice([0, 0, 0, 1, 2])):
            key = chance.choice(KEYS)
            if chance.random() < 0.2:
                message.pop(key, None)
            elif key != "t" or chance.random() < 0.2:
                message[key] = chance.choice([*ODD, chance.random(), [chance.choice(ODD)]])
        data = bytearray(msgpack.packb(message, use_single_float=chance.random() < 0.1))
        for _ in range(chance.choice([0, 0, 0, 1, 3])):
            at, byte = chance.randrange(len(data) + 1), struct.pack("B", chance.randrange(256))
            data[at : at + chance.choice([0, 1, 1, 999])] = chance.choice([byte, byte, b""])
        return bytes(data)


def run(count, seed=0):
    """Gives how many frames needed no tidying."""
    chance, pair = random.Random(seed), Pair()
    for k in range(count):
        pair.check(pair.draw(chance))
        if k % 500 == 499:  # a wild time may have taken the clock
            assert pair.packed.status() == pair.dicts.status()
            pair.packed.reset(), pair.dicts.reset()
    return pair.taken[True]


if __name__ == "__main__":
    count = int(sys.argv[1])
    print(f"{count:,} frames agree; {run(count):,} were fused as they came")
