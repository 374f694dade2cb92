"""Starting and stopping the service, in the order that fails soonest and harms nothing."""

import gc
import signal
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from tracker.config import Config
from tracker.errors import TrackerError, suggestion
from tracker.service.access import Guard
from tracker.service.journal import Journal
from tracker.service.loop import Loop
from tracker.service.notices import Notices
from tracker.service.sharing import Share
from tracker.service.sockets import Network, Sockets
from tracker.service.warming import warm_engine


def serve(
    config: Config,
    network: Network,
    log: Path | None = None,
    *,
    fresh: bool = False,
    keep_tracks: bool = False,
    share: Share | None = None,
) -> None:
    """Print a line that starts `ready`, and serve until SIGINT or SIGTERM."""
    network.check()
    guard = Guard(network.keys) if network.keys else None
    with ExitStack() as stack:
        notices = Notices()
        stack.callback(notices.close)
        engine = stack.enter_context(warm_engine(config, notices.say))
        journal = Journal(log, config, fresh, notices.warn, keep_tracks) if log else None
        if journal:
            journal.resume(engine)
        sockets = Sockets(network, config, guard)
        stack.callback(sockets.close)
        places, metrics = dict(sockets.endpoints), None
        if network.metrics:
            from tracker.service.metrics import Metrics

            metrics = Metrics(*network.metrics_address)
            places["metrics"] = metrics.url
        loop = Loop(engine, sockets, journal, guard, notices, share, others=network.connect)
        if journal:
            stack.callback(journal.close)
            places["log"] = str(log)
        if metrics:
            metrics.monitor = loop.monitor
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.stop())
        sys.setswitchinterval(2e-4)  # each call into Python may wait this long for the log's thread
        gc.freeze()  # a full collection would now stop to look at every object of Numba's
        print("ready", *(f"{role}={place}" for role, place in places.items()), flush=True)
        loop.run()
        counts = loop.monitor.status()
        totals = (f"{counts[key]:,} {key}" for key in ("processed", "refused", "dropped"))
        notices.say(f"stopped: {', '.join(totals)}")


def only(config: Config, trackers: Iterable[str]) -> Config:
    """The config with these trackers alone, and the sensors that feed them."""
    kept = set(trackers)
    for name in kept - config.trackers.keys():
        raise TrackerError(f"--only: no tracker {name!r}; {suggestion(name, config.trackers)}")
    used = {sensor for name in kept for sensor in config.context(name).sensors}
    unwanted = [f"trackers.{name}" for name in config.trackers if name not in kept]
    unwanted += [f"sensors.{name}" for name in config.sensors if name not in used]
    return config.changed(dict.fromkeys(unwanted))
