"""A feed or a sink as a process of the service's, so that it takes none of the service's time.

Its job comes on standard input, since others can read a command line and a URL may hold a password.
It ends when that input does, as it will however the service ends.
"""

import json
import os
import shutil
import sys
import threading
import time
from contextlib import suppress

from tracker.client import Publisher
from tracker.errors import TrackerError
from tracker.feeds.address import Address
from tracker.feeds.ends import sink_at, source_at
from tracker.feeds.joining import forward, publish
from tracker.feeds.runner import Feed, Outlet, Runner

GRACE = 1.0
"""Seconds in which to end cleanly."""


def main() -> None:
    job = json.loads(sys.stdin.readline())
    address = Address.parse(job["url"])
    if job["role"] == "feed":
        source = source_at(address, insecure=True)  # the service has checked that
        feed = Feed(address.name, source, _quiet, address.options.get("sensor"))
        threading.Thread(target=_watch, args=(feed, job["folder"]), daemon=True).start()
        with Publisher(job["listen"], timeout=None) as publisher:
            publish(feed, publisher, job["control"], None, _warn)
    else:
        outlet = Outlet(address.name, sink_at(address), _quiet)
        threading.Thread(target=_watch, args=(outlet, job["folder"]), daemon=True).start()
        trackers = [name for name in [address.options.get("tracker")] if name]
        forward(outlet, trackers, job["publish"], job["control"], None)


def _quiet(text: str) -> None:
    """The service announces a runner's faults itself, from its reports."""


def _warn(text: str) -> None:
    with suppress(OSError):
        os.write(2, f"warning: {text}\n".encode())


def _watch(runner: Runner, folder: str) -> None:
    service = os.getppid()
    os.read(0, 1)
    runner.stopping = True
    time.sleep(GRACE)
    if os.getppid() != service:
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    try:
        main()
    except TrackerError as error:
        sys.exit(f"error: {error}")
