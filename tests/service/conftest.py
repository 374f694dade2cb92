import pytest

from sensors_sim import simulate
from tests.services import Service


@pytest.fixture(scope="session")
def sweeps():
    return simulate("sonar", {"seconds": 30}).messages


@pytest.fixture(scope="session")
def running_service():
    with Service("sonar", "--metrics", "0", "--set=service.stale_after=0.5") as service:
        yield service


@pytest.fixture
def service(running_service):
    """A sonar service with no tracks. Tests share it, so its counts do not start at zero."""
    with running_service.lockstep() as client:
        client.reset()
    return running_service
