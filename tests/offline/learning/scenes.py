"""Simulated recordings at any rate, scale and unit, each with at most one planted fault."""

from dataclasses import dataclass, field

import numpy as np

UNITS = {"m": 1.0, "cm": 0.01, "km": 1000.0, "ft": 0.3048}
NIGHT = 1_698_548_400.0
"""3 o'clock on a night when summer time ended."""


@dataclass
class Scene:
    """Targets that curve gently. Places are complex, and in metres."""

    random: np.random.Generator
    period: float
    noise: float
    unit: str
    targets: int
    count: int = 200
    anchors: str | None = None
    """The text of a map."""
    t: np.ndarray = field(init=False)
    places: np.ndarray = field(init=False)
    """The truth, as (times, targets)."""

    @classmethod
    def drawn(cls, seed):
        random = np.random.default_rng(seed)
        period, noise = 10 ** random.uniform([-1.5, -1.5], [1.5, 1.5])
        return cls(random, period, noise, random.choice([*UNITS]), int(random.integers(1, 5)))

    def move(self, targets=None, pace=None):
        """Each goes `pace` standard deviations in a period."""
        self.targets, steps = targets or self.targets, np.arange(self.count)[:, None]
        phases, headings = self.random.uniform(0, 2 * np.pi, (2, self.targets))
        pace = pace or self.random.uniform(1.5, 5)
        velocity = np.exp(1j * (headings + 0.6 * np.sin(steps / 25 + phases)))
        apart = 3 * pace * self.count * np.exp(2j * np.pi * np.arange(self.targets) / 5)
        self.t = self.period * steps[:, 0]
        self.places = self.noise * (apart + pace * np.cumsum(velocity, axis=0))

    def seen(self):
        return self.places + self.noise * self.random.normal(size=(*self.places.shape, 2)) @ [1, 1j]

    def lengths(self, **columns):
        return {f"{k} [{self.unit}]": np.ravel(v) / UNITS[self.unit] for k, v in columns.items()}

    def table(self, seen=None, t=None, named=False):
        seen, t = self.seen() if seen is None else seen, self.t if t is None else t
        names = {"target": np.tile([*"abcd"[: self.targets]], len(t))} if named else {}
        return {"t": np.repeat(t, self.targets)} | names | self.lengths(x=seen.real, y=seen.imag)


def clean(scene):
    scene.move()
    return scene.table(named=scene.random.random() < 0.5)


def masts(scene):
    """Now and then a phone gives the place of one of two masts."""
    scene.move(1)
    seen, sites = scene.seen(), scene.noise * np.array([3000.3 + 900j, -2000.7j])
    for k, first in enumerate((30, 90, 150)):
        seen[first : first + scene.random.integers(6, 10)] = sites[k % 2]
    return scene.table(seen)


def bursts(scene):
    """A tag takes ten fixes and then sleeps, while its animal goes nowhere far."""
    scene.move(1)
    burst, within = np.divmod(np.arange(scene.count), 10)
    rests, courses = scene.random.normal(size=(2, 20, 2)) @ [1, 1j]
    scene.t = scene.period * (2000 * burst + within)
    scene.places = (
        scene.noise * (60 * np.cumsum(rests)[burst] + 2 * courses[burst] * within)[:, None]
    )
    return scene.table(named=True)


def shared_name(scene):
    """Two of the targets send the same name, each at times of its own."""
    scene.move(max(scene.targets, 2))
    table, sent = scene.table(named=True), np.ones(scene.places.shape, bool)
    sent[:, 0] = scene.random.random(scene.count) < 0.5
    sent[:, 1] = ~sent[:, 0]
    sent[[0, -1], :2] = True
    table["target"][table["target"] == "b"] = "a"
    return {name: cells[sent.ravel()] for name, cells in table.items()}


def clocks_back(scene):
    scene.period = 20 + 10 * scene.period
    scene.move()
    scene.t += NIGHT + 0.5 - scene.t[scene.count // 2]
    return scene.table(t=scene.t - 3600 * (scene.t > NIGHT), named=True)


def wrong_date(scene):
    scene.move()
    scene.t += NIGHT
    return scene.table(t=scene.t - 86_400 * 31 * (np.arange(scene.count) == 77))


def sudden_turns(scene):
    """Each target doubles back a few times, as a ball does off a cushion."""
    scene.move(max(scene.targets, 2), pace=12)
    turns = scene.random.random(scene.places.shape) < 0.015
    turns[scene.count // 2] = True
    steps = np.diff(scene.places, axis=0, prepend=scene.places[:1])
    scene.places = scene.places[0] + np.cumsum(
        steps * np.exp(2.5j * np.cumsum(turns, axis=0)), axis=0
    )
    return scene.table()


def folded_doppler(scene):
    """Range rates fold back at half the targets' speed."""
    scene.move(max(scene.targets, 2), pace=4)
    scene.places -= 0.9 * scene.places[0] * (1 - 0.4j) - 300 * scene.noise
    ranges, fold = abs(scene.places), 2 * scene.noise / scene.period
    rates = scene.random.normal(np.gradient(ranges, scene.period, axis=0), fold / 30)
    bearings = scene.random.normal(np.angle(scene.places), scene.noise / np.median(ranges))
    table = {"t": np.repeat(scene.t, scene.targets), "bearing [rad]": bearings.ravel()}
    table["range_rate [m/s]"] = (rates.ravel() + fold) % (2 * fold) - fold
    return table | scene.lengths(range=scene.random.normal(ranges, scene.noise))


def constant_column(scene):
    """Targets on a line, amid clutter, from a logger that writes zero for y."""
    scene.move()
    lanes, steps = np.arange(scene.targets), np.arange(scene.count)[:, None]
    scene.places = scene.noise * (400 * lanes + steps + 30 * np.sin(steps / 30 + lanes)) + 0j
    false = scene.random.uniform(0, 1800 * scene.noise, (scene.count, 1))
    x = np.hstack([scene.seen().real, false])
    return {"t": np.repeat(scene.t, scene.targets + 1)} | scene.lengths(x=x, y=0 * x)


def _drive(scene, each):
    """A vehicle's times, speed, turn rate and path, `each` times as often as its fixes."""
    scene.period, scene.targets, scene.count = min(scene.period, 1.0), 1, 120
    t = scene.period / each * np.arange(scene.count * each)
    cycle = t / t[-1] * 2 * np.pi
    speed = 20 * scene.noise / scene.period * (1 + 0.5 * np.sin(5 * cycle))
    turn_rate = 25 / t[-1] * np.sin(4 * cycle)
    heading = 1 + (np.cumsum(turn_rate) - turn_rate / 2) * t[1]
    steps = speed * t[1] * np.exp(1j * heading)
    scene.t, scene.places = t[::each], (np.cumsum(steps) - steps)[::each, None]
    return t, speed, turn_rate


def _beside(fixes, others):
    """Two sensors' tables as one."""
    tables = (fixes | {"sensor": ["gps"] * len(fixes["t"])}, others)
    return {
        name: np.concatenate([table.get(name, np.nan * table["t"]) for table in tables])
        for name in fixes | others
    }


def late_stamps(scene):
    scene.period = max(scene.period, 0.3)
    t, speed, turn_rate = _drive(scene, 5)
    speed, turn_rate = scene.random.normal([speed, turn_rate], [[speed.mean() / 300], [0.001]])
    wheels = {"t": t, "sensor": ["wheels"] * len(t), "speed [m/s]": speed}
    late = scene.t + scene.random.uniform(0.3, 0.8) * scene.period
    return _beside(scene.table(t=late), wheels | {"turn_rate [rad/s]": turn_rate})


def fast_gyro(scene):
    """A gyro that shakes, with a hundred readings for each fix."""
    t, _, turn_rate = _drive(scene, 100)
    shaken = turn_rate + np.diff(scene.random.normal(0, turn_rate.max() / 10, len(t) + 1))
    return _beside(
        scene.table(), {"t": t, "sensor": ["gyro"] * len(t), "turn_rate [rad/s]": shaken}
    )


def moved_anchor(scene):
    """The anchor c is not where the map says."""
    scene.move(1, pace=1.5)
    scene.places -= scene.places.mean()
    stated = 200 * scene.noise * np.exp(1j * np.array([0, 1.1, 2.3, 3.2, 4.1, 5.3]))
    moved = stated * (1 + 0.12 * (np.arange(6) == 2))
    rows = (f"{name},{z.real},{z.imag}" for name, z in zip("abcdef", stated, strict=True))
    scene.anchors = "\n".join(["anchor,x,y", *rows])
    table = {"t": np.repeat(scene.t, 6), "anchor": np.tile([*"abcdef"], scene.count)}
    return table | scene.lengths(range=scene.random.normal(abs(scene.places - moved), scene.noise))
