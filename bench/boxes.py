"""Trackers from computer vision, as peers. They take places in x and y, made ready beforehand.

All give the confirmed tracks after each sweep as the columns t, id, x and y.
"""

import numpy as np

from bench.peers import HITS, MISSES, as_table


def _places(message):
    ranges, bearings = np.array(message["range"]), np.array(message["bearing"])
    return np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings)])


class Sort:
    """SORT: a Kalman filter for each box, matched by overlap. `start()` gives its step."""

    SIDE = 3.0
    """Metres. A box about each detection, wide enough to overlap the next one of its target."""
    PIXELS = 20.0
    """To a metre, since SORT's noises are fixed in pixels."""
    OVERLAP = 0.1

    def corners(self, message):
        return self.PIXELS * (_places(message) - self.SIDE / 2)

    def tracks(self, messages):
        update = self.start()
        return as_table(
            [
                (message["t"], number, x / self.PIXELS, y / self.PIXELS)
                for message in messages
                for number, x, y in self.centres(update(self.prepare(message)))
            ]
        )


class Trackforge(Sort):
    NAME = "trackforge's SORT (Rust)"

    def start(self):
        from trackforge import SORT

        return SORT(max_age=MISSES, min_hits=HITS, iou_threshold=self.OVERLAP).update

    def prepare(self, message):
        side = self.PIXELS * self.SIDE
        return [([x, y, side, side], 1.0, 0) for x, y in self.corners(message).tolist()]

    def centres(self, tracks):
        return [(number, x + w / 2, y + h / 2) for number, (x, y, w, h), *_ in tracks]


class Pyxtrackers(Sort):
    NAME = "pyxtrackers's SORT (Cython)"

    def start(self):
        import pyxtrackers

        return pyxtrackers.Sort(max_age=MISSES, min_hits=HITS, iou_threshold=self.OVERLAP).update

    def prepare(self, message):
        """With no column of scores, which it ignores, it need not copy the boxes."""
        corners = self.corners(message)
        return np.hstack([corners, corners + self.PIXELS * self.SIDE])

    def centres(self, tracks):
        return [(int(number), (x + u) / 2, (y + v) / 2) for x, y, u, v, number in tracks]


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
