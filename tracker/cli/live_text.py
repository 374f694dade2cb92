"""Estimates and `$status` as lines for a terminal. Nothing from the wire is printed unescaped."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from tracker.errors import printable
from tracker.messages import STATUS, Estimate

MOST_TRACKS = 8
_NOT_STATE = ("id", "status", "detection")


def estimate_line(name: str, estimate: Estimate) -> str:
    if name == STATUS:
        return "\n".join(status_lines(estimate))
    ids = estimate.get("id", [])
    states: list[str] = [key for key in ("x", "y") if key in estimate] or [
        key
        for key, column in estimate.items()
        if key not in _NOT_STATE and isinstance(column, list) and len(column) == len(ids)
    ]
    parts = [f"{name} t={estimate['t']:.3f}"]
    if "target" in estimate:
        parts.append(f"target={estimate['target']}")
    for row, track in enumerate(ids[:MOST_TRACKS]):
        values = " ".join(f"{key}={_short(estimate[key][row])}" for key in states)
        state = estimate["status"][row]
        parts.append(f"#{track} {values}" + ("" if state == "confirmed" else f" {state}"))
    if len(ids) > MOST_TRACKS:
        parts.append(f"and {len(ids) - MOST_TRACKS} more")
    return printable("  ".join(parts if ids else [*parts, "no tracks"]))


def status_lines(status: dict[str, Any]) -> list[str]:
    return [printable(line) for line in _describe(status)]


def _describe(status: dict[str, Any]) -> Iterator[str]:
    yield f"service {status['service']}, up {timedelta(seconds=int(status['uptime']))}"
    counts = ("received", "processed", "refused", "dropped", "queued")
    yield "  " + ", ".join(f"{status[key]:,} {key}" for key in counts)
    if status["refusals"]:
        yield "  refused: " + ", ".join(f"{n:,} {code}" for code, n in status["refusals"].items())
    if status["denied"]:
        yield f"  {status['denied']:,} handshakes denied for an unlisted key"
    if step := status["step"]:
        times = ", ".join(f"{key} {1000 * seconds:.3g} ms" for key, seconds in step.items())
        yield f"  {status['rate']:,.0f} a second; lag {1000 * status['lag']:.3g} ms; step {times}"
    if log := status["log"]:
        lost = f", {log['unlogged']:,} messages unlogged" if log["unlogged"] else ""
        yield f"  log {log['folder']}{lost}" + (f": FAILED: {log['fault']}" if log["fault"] else "")
    for role in ("feed", "sink"):
        for name, feed in status.get(f"{role}s", {}).items():
            yield from _feed_lines(f"{role} {name}", feed)
    for name, sensor in status["sensors"].items():
        health = f"{sensor['rate']:,.1f} a second"
        if sensor["stale"]:
            health = f"STALE, silent for {sensor['silent']:,.0f} s"
        events = _events({key: sensor[key] for key in ("missing", "restarts", "unknown_labels")})
        yield f"sensor {name}: {health}, {sensor['accepted']:,} accepted{events}"
    for name, tracker in status["trackers"].items():
        clock = "" if tracker["t"] is None else f", t = {tracker['t']:.3f}"
        events = _events({key: tracker[key] for key in ("gaps", "restarts")} | tracker["counters"])
        tracks = f"{tracker['tracks']:,} track{'s' * (tracker['tracks'] != 1)}"
        yield f"tracker {name}: {tracks}, run {tracker['run']}{clock}{events}"
        for sensor, columns in tracker["innovations"].items():
            for column, fit in columns.items():
                yield f"  {sensor} {column}: {fit['verdict']} (NIS {fit['nis']:.2f})"
    for found in status.get("trouble", ()):  # an older service sends none
        yield f"TROUBLE with the {found['subject']}: {found['text']}"


def _feed_lines(name: str, feed: dict[str, Any]) -> Iterator[str]:
    state = "connected" if feed["connected"] else "NOT CONNECTED"
    events = _events({"reconnects": feed["reconnects"]})
    yield f"{name}: {state}, {feed['messages']:,} messages{events}"
    if skipped := sorted(feed["skipped"].items(), key=lambda pair: -pair[1]):
        yield "  skipped: " + ", ".join(f"{count:,} {kind}" for kind, count in skipped)


def _events(counts: dict[str, int | None]) -> str:
    return "".join(f", {key.replace('_', ' ')} {n:,}" for key, n in counts.items() if n)


def _short(value: Any) -> str:
    return f"{value:.2f}" if isinstance(value, float) else str(value)[:40]
