"""Trackers from computer vision, as peers. They take places in x and y, made ready beforehand.

Both give the confirmed tracks after each sweep as the columns t, id, x and y.
"""

import numpy as np

from bench.peers import HITS, MISSES, as_table


def _places(message):
    ranges, bearings = np.array(message["range"]), np.array(message["bearing"])
    return np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings)])


class Sort:
    """`trackforge`'s SORT, in Rust: a Kalman filter for each box, matched by overlap."""

    SIDE = 3.0
    """Metres. A box about each detection, wide enough to overlap the next one of its target."""
    PIXELS = 20.0
    """To a metre, since SORT's noises are fixed in pixels."""

    def prepare(self, message):
        corners = (self.PIXELS * (_places(message) - self.SIDE / 2)).tolist()
        side = self.PIXELS * self.SIDE
        return message["t"], [([x, y, side, side], 1.0, 0) for x, y in corners]

    def run(self, sweeps):
        from trackforge import SORT

        update = SORT(max_age=MISSES, min_hits=HITS, iou_threshold=0.1).update
        self._found = [(t, update(boxes)) for t, boxes in sweeps]

    def tracks(self):
        return as_table(
            [
                (t, number, (x + w / 2) / self.PIXELS, (y + h / 2) / self.PIXELS)
                for t, tracks in self._found
                for number, (x, y, w, h), *_ in tracks
            ]
        )


class Norfair:
    """Norfair with its optimised Kalman filter and vectorised Euclidean distance."""

    def prepare(self, message):
        from norfair import Detection

        return message["t"], [Detection(place[None]) for place in _places(message)]

    def run(self, sweeps):
        from norfair import Tracker

        tracker = Tracker("euclidean", 2.0, hit_counter_max=MISSES + 1, initialization_delay=HITS)
        self._rows = [
            (t, track.id, *track.estimate[0])
            for t, detections in sweeps
            for track in tracker.update(detections)
        ]

    def tracks(self):
        return as_table(self._rows)
