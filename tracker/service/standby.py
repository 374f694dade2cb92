"""Waiting, compiled, for the service that holds a log folder to end. Its lock is the election."""

import gc
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tracker.config import Config
from tracker.engine import Engine
from tracker.errors import TrackerError
from tracker.service.journal import logged_config, newest_file
from tracker.service.lock import Lock
from tracker.service.notices import Notices
from tracker.service.sockets import ROLES, Network
from tracker.service.systemd import Supervisor
from tracker.service.warming import compile_needed, compile_the_rest
from tracker.storage.log import log_files

POLL = 0.02
"""Seconds between tries of the lock…"""
LOOKS = 25
"""…and tries between looks at the log, whose config a reload may have changed."""


class Standby:
    """It goes on with the config that the log has, unless `insists` on its own."""

    def __init__(
        self, engine: Engine, load: Callable[[], Config], folder: Path, insists: bool
    ) -> None:
        self.engine, self._load, self._folder, self._insists = engine, load, folder, insists
        self._newest: list[Path] = []

    def wait(
        self, lock: Lock, network: Network, supervisor: Supervisor, notices: Notices
    ) -> Network:
        """Returns, with the lock, the endpoints to take: the other's, but for any that is named."""
        tries = 0
        while not lock.take():
            if not tries:
                _inherited(network, lock).check()
                gc.freeze()  # so that no collection of Numba's objects holds up the takeover
                print(f"standby log={self._folder}", flush=True)
                supervisor.ready(f"standing by for {self._folder}")
            if not tries % LOOKS:
                self._follow(notices)
            supervisor.feed_watchdog()
            time.sleep(POLL)
            tries += 1
        self._follow(notices)
        return _inherited(network, lock) if tries else network

    def _follow(self, notices: Notices) -> None:
        if self._insists or (newest := log_files(self._folder)[-1:]) == self._newest:
            return
        self._newest, file = newest, newest_file(self._folder, notices.warn)
        if not file or file.head.fingerprint == self.engine.config.fingerprint:
            return
        config = self.engine.config
        with suppress(TrackerError):
            config = self._load()
        if config.fingerprint != file.head.fingerprint:
            notices.warn(
                "the log's config is not the file's, and is kept until a reload", "standby"
            )
            config = logged_config(file, config)
        self.engine = compile_needed(config)
        compile_the_rest(config)


def _inherited(network: Network, lock: Lock) -> Network:
    def is_open(role: str) -> bool:
        endpoint = getattr(network, role)
        return endpoint == getattr(Network, role) or endpoint.endswith((":0", ":*"))

    held = lock.endpoints()
    return replace(
        network, **{role: held[role] for role in ROLES if role in held and is_open(role)}
    )
