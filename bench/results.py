"""What a run has measured, kept as JSON until the page is written."""

import json
import os
import statistics
from pathlib import Path

FILE = Path(__file__).parents[1] / "out" / "bench" / "results.jsonl"


def clear() -> None:
    FILE.parent.mkdir(parents=True, exist_ok=True)
    FILE.write_text("")


def note(kind: str, **figures: object) -> None:
    """Keep figures that are not a ratio, such as a histogram or a point of a scaling plot."""
    source = Path(os.environ.get("PYTEST_CURRENT_TEST", "").partition("::")[0]).stem
    with FILE.open("a") as file:
        print(json.dumps({"kind": kind, "source": source, **figures}), file=file)


def record(
    work: str,
    against: str,
    ratios: list[float],
    *,
    ours: float,
    peer: float,
    at_least: float | None = None,
    at_most: float | None = None,
    speedup: bool = False,
) -> None:
    """Keep a ratio, measured once per round, and fail if its median misses the target.

    `ours` and `peer` are in seconds. The ratio is our time over theirs, unless it is a `speedup`,
    as any with `at_least` is.
    """
    ratio = statistics.median(ratios)
    bounds = {"at_least": at_least, "at_most": at_most, "speedup": speedup or bool(at_least)}
    note("ratio", work=work, against=against, ratios=ratios, ours=ours, peer=peer, **bounds)
    print(f"\n{work}, against {against}: {ratio:.3g} ({ours:.3g} s and {peer:.3g} s)")
    assert at_least is None or ratio >= at_least
    assert at_most is None or ratio <= at_most


def record_times(work: str, against: str, ours: list[float], theirs: list[float], **target) -> None:
    """As `record`, from the seconds of each round. `target` holds its last three arguments."""
    speedup = target.get("speedup") or target.get("at_least")
    pairs = zip(ours, theirs, strict=True)
    ratios = [float(peer / our if speedup else our / peer) for our, peer in pairs]
    middle = {"ours": statistics.median(ours), "peer": statistics.median(theirs)}
    record(work, against, ratios, **middle, **target)


def record_worst(work: str, against: str, rounds: list[dict[str, float]], at_most: float) -> None:
    """As `record`, for the slowest layout against `even`. A round has the seconds of each."""
    medians = {name: statistics.median(each[name] for each in rounds) for name in rounds[0]}
    print("\n" + ", ".join(f"{name}: {1e3 * seconds:.3g} ms" for name, seconds in medians.items()))
    worst = max((name for name in medians if name != "even"), key=medians.__getitem__)
    ours, even = ([each[name] for each in rounds] for name in (worst, "even"))
    record_times(work, against, ours, even, at_most=at_most)


def bound(
    work: str,
    value: float,
    unit: str,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Keep a figure that is not a ratio, and fail if it is past a limit."""
    note("bound", work=work, value=value, unit=unit, at_least=at_least, at_most=at_most)
    print(f"\n{work}: {value:.3g} {unit}")
    assert at_least is None or value >= at_least
    assert at_most is None or value <= at_most


def read(path: Path) -> list[dict]:
    return [*map(json.loads, path.read_text().splitlines())]
