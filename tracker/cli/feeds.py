"""What `play`, `echo` and `init` do with a URL."""

import sys
import time
from contextlib import suppress
from pathlib import Path

import orjson

from tracker.cli.common import progress_bar, warn
from tracker.client import Keys, Publisher
from tracker.codecs import mixed
from tracker.errors import TrackerError
from tracker.feeds.address import Address
from tracker.feeds.ends import Decoded, Source, sink_at, source_at
from tracker.feeds.joining import forward, publish
from tracker.feeds.runner import Feed, Naming, Outlet, Runner
from tracker.feeds.transports.standard_input import StandardInput


def feed_at(url: str, sensor: Naming, insecure: bool) -> Feed:
    """`-` is standard input."""
    if url == "-":
        address = Address("standard input", "", "", "", 0, "", {})
        source: Source = Decoded(StandardInput(address, False), mixed.Reader(time.time, warn))
        return Feed(address.name, source, warn, sensor)
    address = Address.parse(url)
    source = source_at(address, insecure)
    return Feed(address.name, source, warn, address.options.get("sensor") or sensor)


def play_feed(feed: Feed, to: str, control: str | None, keys: Keys, timeout: float) -> None:
    with Publisher(to, timeout=timeout, keys=keys) as publisher, suppress(KeyboardInterrupt):
        publish(feed, publisher, control, keys, warn)
    _account(feed, to)


def echo_to(
    url: str, trackers: list[str], endpoint: str, control: str | None, keys: Keys, count: float
) -> None:
    address = Address.parse(url)
    outlet = Outlet(address.name, sink_at(address), warn)
    trackers = trackers + [name for name in [address.options.get("tracker")] if name]
    with suppress(KeyboardInterrupt):
        forward(outlet, trackers, endpoint, control, keys, count)
    _account(outlet, address.name)


def listen(url: str, seconds: float, output: Path | None, insecure: bool) -> Path:
    """Keep what a feed sends, as JSON Lines beside the config. Ctrl-C ends it sooner."""
    feed, began = feed_at(url, None, insecure), time.monotonic()
    stem = output.with_suffix("") if output else Path("feed")
    path = Path(f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}.jsonl")
    with path.open("xb") as file, progress_bar("listening") as bar, suppress(KeyboardInterrupt):
        for name, message in feed.run(seconds):
            if not name.startswith("$"):
                line = {"sensor": name} | message
                file.write(orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE))
            bar((time.monotonic() - began) / seconds)
    if not path.stat().st_size:
        path.unlink()
        raise TrackerError(f"{feed.name}: {feed.why_useless()}")
    skipped = feed.skipped_text()
    kept = f"kept {feed.messages:,} messages in {path}" + f"; skipped: {skipped}" * bool(skipped)
    print(f"note: {kept}", file=sys.stderr)
    return path


def _account(runner: Runner, to: str) -> None:
    skipped = runner.skipped_text()
    print(f"sent {runner.messages:,} messages to {to}" + f"; skipped: {skipped}" * bool(skipped))
