"""A point of a scaling plot: what one message costs a service, at one size of problem."""

import statistics
import time

from bench import results
from tracker.messages import decode, encode, encoder

SETTLING = 8
"""Messages that a tracker is given, untimed, in which to start its tracks."""


def note_scaling(what, size, engine, messages):
    """Times decoding, the step and encoding: the mean over the messages, in the median round."""
    frames, pack, rounds = [(name, encode(message)) for name, message in messages], encoder(), []
    for _ in range(3):
        engine.reset()
        for index, (name, frame) in enumerate(frames):
            if index == SETTLING:
                start = time.perf_counter()
            pack(engine.step(name, decode(frame)))
        rounds.append((time.perf_counter() - start) / (len(frames) - SETTLING))
    results.note("scaling", what=what, size=size, seconds=statistics.median(rounds))
