"""The pairs of a track and a detection that one sweep puts up for association."""

import numpy as np


class Pairs:
    """A sparse graph: track i has the pairs `start[i]` to `start[i + 1]`."""

    def __init__(self, tracks: int, detections: int, candidates: int) -> None:
        self.start = np.zeros(tracks + 1, np.int64)

        # By pair
        edges = tracks * candidates
        self.detection = np.zeros(edges, np.int64)
        self.distance = np.zeros(edges)
        """Mahalanobis, squared."""
        self.log_density = np.zeros(edges)
        self.log_odds = np.zeros(edges)
        """Of the pair, against the track being missed and the detection being new or false."""
        self.weight = np.zeros(edges)
        """The pair's share in the track's update."""

        # By track
        self.visible = np.zeros(tracks)
        """The probability that it is in view."""
        self.unseen = np.zeros(tracks)
        """The probability that it exists, if it turns out to have no detection."""
        self.held = np.zeros(tracks)
        """The probability that it has a detection."""
        self.best = np.zeros(tracks, np.int64)
        """Its detection, or −1."""

        # By detection
        self.novelty = np.zeros(detections)
        """The probability that it is a new target, if it is no track's."""
        self.free = np.zeros(detections)
        """The probability that it is no track's."""
        self.place = np.zeros((detections, 5))
        """Where it is: see `Observer.locate`."""

    @property
    def arguments(self) -> tuple[object, ...]:
        """For `sweep.fuse`."""
        by_pair = self.detection, self.distance, self.log_density, self.log_odds, self.weight
        by_track = self.visible, self.unseen, self.held, self.best
        return self.start, *by_pair, *by_track, self.novelty, self.free, self.place
