"""Starting and stopping the service, in the order that fails soonest and harms nothing."""

import gc
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from tracker.config import Config
from tracker.errors import TrackerError, suggestion
from tracker.service.access import Guard
from tracker.service.feeds import Children, check
from tracker.service.journal import Journal
from tracker.service.lock import Lock
from tracker.service.loop import Loop
from tracker.service.notices import Notices
from tracker.service.reloading import Reloader
from tracker.service.sharing import Share
from tracker.service.sockets import Network, Sockets
from tracker.service.standby import Standby
from tracker.service.systemd import Supervisor
from tracker.service.warming import warm_engine

HANDOVER = 5.0
"""Seconds for which a standby tries endpoints that the service before it is still closing."""


def serve(
    load: Callable[[], Config],
    network: Network,
    log: Path | None = None,
    *,
    fresh: bool = False,
    keep_tracks: bool = False,
    standby: bool = False,
    share: Share | None = None,
    feeds: Sequence[str] = (),
    sinks: Sequence[str] = (),
) -> None:
    """Print a line that starts `ready`, and serve until SIGINT or SIGTERM. `load` reads the config,
    now and at each reload."""
    config, reloader, supervisor = load(), Reloader(load), Supervisor()
    network.check()
    if share and any(tracker.joins_names for tracker in config.trackers.values()):
        raise TrackerError("--share parts targets by name, and association.join needs them all")
    check(feeds, sinks, config, network.insecure)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: reloader.ask())
    guard = Guard(network.keys) if network.keys else None
    with ExitStack() as stack:
        notices = stack.enter_context(closing(Notices()))
        engine, journal = stack.enter_context(warm_engine(config, notices.say)), None
        if log:
            lock = stack.enter_context(closing(Lock(log)))  # lifted last, when the ports are free
            if standby:
                signal.signal(signal.SIGTERM, lambda *_: sys.exit())
                waiting = Standby(engine, load, log, insists=keep_tracks)
                (network := waiting.wait(lock, network, supervisor, notices)).check()
                engine = waiting.engine
            lock.insist()
            journal = Journal(log, engine.config, fresh, notices.warn, keep_tracks)
            journal.resume(engine)
        sockets = Sockets(network, engine.config, guard, patience=HANDOVER * standby)
        stack.callback(sockets.close)
        places, metrics = dict(sockets.endpoints), None
        if network.metrics:
            from tracker.service.metrics import Metrics

            metrics = stack.enter_context(
                closing(Metrics(*network.metrics_address, HANDOVER * standby))
            )
            places["metrics"] = metrics.url
        if feeds or sinks:
            stack.enter_context(closing(Children(feeds, sinks, sockets, notices)))
        loop = Loop(engine, sockets, journal, guard, notices, share, reloader, supervisor)
        if journal:
            stack.callback(journal.close)
            lock.announce(sockets.endpoints)
            places["log"] = str(log)
        if metrics:
            metrics.monitor = loop.monitor
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.stop())
        sys.setswitchinterval(2e-4)  # each call into Python may wait this long for another thread
        gc.freeze()  # a full collection would now stop to look at every object of Numba's
        print("ready", *(f"{role}={place}" for role, place in places.items()), flush=True)
        supervisor.ready("tracking")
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
