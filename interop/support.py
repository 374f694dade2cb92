import os
from pathlib import Path

from tests.support import ROOT

PEERS = Path(__file__).with_name("peers")
ENVIRONMENTS = Path(os.environ.get("TRACKER_PEERS", ROOT / "out" / "interop"))


def peer(environment, script):
    """The command that runs a script in a counterpart's own environment."""
    return [ENVIRONMENTS / environment / "bin" / "python", PEERS / script]


def ends(status):
    return status["feeds"] | status["sinks"]


def connected(service, *urls):
    return service.status(lambda s: all(ends(s).get(url, {}).get("connected") for url in urls))


def accepted(status, sensor):
    return status["sensors"][sensor]["accepted"]
