"""What the optional methods gain on simulated scenarios: `python -m bench.scenarios [SEEDS]`.

The simpler method is given its best of several settings, judged on these very seeds.
"""

import sys
from statistics import fmean

from bench.page import table
from sensors_sim import simulate
from tracker import Engine, load_config
from tracker.offline.batch.workers import workers
from tracker.offline.metrics.score import score
from tracker.offline.rows import tabulate

SEEDS, SECONDS = 50, 30


def optimal(**life):
    return {"trackers.fish.association": None, "trackers.fish.life": {"births": 1.0} | life}


def single(model, **noise):
    noise, initial = noise | {"size": 0.001}, {"velocity": 2.0}
    motion = {"model": model, "size": True, "noise": noise, "initial": initial}
    return {
        "trackers.fish.modes": None,
        "trackers.fish.dwell": None,
        "trackers.fish.motion": motion,
    }


CLUTTER = [
    optimal(),
    *(optimal(confirm=c, hide=0.4, end=e, coast=1.0) for c in (0.5, 0.7) for e in (0.02, 0.2)),
]
SINGLES = [
    *(single("constant_velocity", velocity=noise) for noise in (0.4, 0.6, 0.9)),
    *(single("constant_acceleration", acceleration=noise) for noise in (0.5, 1.0, 2.0)),
    *(single("coordinated_turn", velocity=v, turn_rate=w) for v in (0.1, 0.4) for w in (0.1, 0.4)),
]
CONTESTS = [
    ("clutter", "gospa", 1.0, "Probabilistic association", "Optimal assignment", CLUTTER, 0.15),
    # Matching is wide here, so that a track that lags in a turn counts in the error.
    ("manoeuvre", "rmse", 3.0, "Two interacting models", "The best single model", SINGLES, 0.2),
]


def errors(contest, seed):
    """The figure of the shipped config on one seed, and then that of each rival."""
    name, figure, within, *_, rivals, _ = contest
    simulation, found = simulate(name, {"seed": seed, "seconds": SECONDS}), []
    for changes in [{}, *rivals]:
        engine = Engine(load_config(name, changes), live=False)
        estimates = tabulate(("fish", engine.step(*pair)["fish"]) for pair in simulation.messages)
        found.append(score(estimates, simulation.truth["fish"], within=within)[figure])
    return found


def row(contest, seeds):
    from bench.scenarios import errors  # by a name that the workers can import

    name, figure, _, ours, theirs, _, aim = contest
    with workers(shared=contest) as pool:
        own, *rivals = map(fmean, zip(*pool.map(errors, range(seeds)), strict=True))
    gain = 1 - own / min(rivals)
    lower = f"{gain:.0%}" + f" (aim: {aim:.0%})" * (gain < aim)
    return [
        f"`{name}`",
        figure.upper(),
        f"{theirs}: {min(rivals):.3f}",
        f"{ours}: {own:.3f}",
        lower,
    ]


if __name__ == "__main__":
    rows = [row(contest, int(sys.argv[1]) if sys.argv[1:] else SEEDS) for contest in CONTESTS]
    print(table(["Scenario", "Figure", "Simpler", "Shipped config", "Lower by"], rows))
