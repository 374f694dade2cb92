"""A radio tag adrift in a river, found from signal strength alone. See own_model.toml."""

import math

from tracker import Motion, Observer, kernel


class Receiver(Observer):
    required = ("power",)  # the message's column, in dB
    at_one_metre: float = -40.0  # a setting, which the config may change

    def observe(self, state, count, where, pose, expected):
        x, y = state[where[0]], state[where[1]]
        fade(x, y, count, pose, self.at_one_metre, expected[0])


@kernel
def fade(x, y, count, pose, at_one_metre, power):
    for i in range(count):
        squared_distance = (x[i] - pose[0]) ** 2 + (y[i] - pose[1]) ** 2
        power[i] = at_one_metre - 10 * math.log10(squared_distance + 1e-6)


class River(Motion):
    states = ("x", "y")
    current: tuple[float, float]  # metres a second

    def move(self, state, count, dt, control):
        carry(state[0], state[1], count, self.current[0] * dt, self.current[1] * dt)


@kernel
def carry(x, y, count, dx, dy):
    for i in range(count):
        x[i] += dx
        y[i] += dy
