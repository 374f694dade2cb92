"""A real `tracker serve` on free ports, with its standard error kept."""

import tempfile
import time

from tracker.client import Lockstep, Publisher, Subscriber
from tracker.errors import TrackerError
from tracker.service.process import ServiceProcess


class Service(ServiceProcess):
    """`Service(config, *arguments)` keeps no log unless `--log` is among the arguments."""

    def __init__(self, config, *arguments, **options):
        self._errors = tempfile.NamedTemporaryFile(buffering=0)  # noqa: SIM115
        if "--log" not in arguments:
            arguments = (*arguments, "--no-log")
        try:
            super().__init__(config, *arguments, stderr=self._errors, **options)
        except TrackerError:
            raise AssertionError(f"the service did not start:\n{self.errors}") from None

    @property
    def errors(self):
        """What it has written to standard error so far."""
        with open(self._errors.name) as file:  # noqa: PTH123
            return file.read()

    @property
    def endpoints(self):
        """Keyword arguments that start another service on the same ports."""
        return {"listen": self.listen, "publish": self.publish, "control": self.control}

    def publisher(self, **options):
        return Publisher(self.listen, **options)

    def subscriber(self, trackers=None, **options):
        """A subscriber that will miss nothing."""
        subscriber = Subscriber(self.publish, trackers, **options)
        subscriber.wait()
        return subscriber

    def lockstep(self, **options):
        return Lockstep(self.control, **{"timeout": 30} | options)

    def status(self, until=lambda status: True, **options):
        """The first `$status` that meets the condition."""
        with self.lockstep(**options) as client:
            return eventually(lambda: until(status := client.status()) and status)

    def settled(self, received):
        """The status once this many messages have arrived and none is waiting."""
        return self.status(lambda status: status["received"] >= received and not status["queued"])


def eventually(condition, seconds=60):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result
