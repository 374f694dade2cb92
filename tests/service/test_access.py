"""Keys, and the refusal to serve others without them. Every socket here is on loopback."""

import shutil
import stat

import pytest
from zmq.auth import create_certificates, load_certificate

from tests.services import Service
from tests.support import run_tracker
from tracker import Lockstep, Publisher, Subscriber, TrackerError
from tracker.service.access import make_keys
from tracker.service.sockets import Network


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access") / "keys"
    run_tracker("keys", folder)
    service_key = load_certificate(folder / "service.key")[0].decode()
    create_certificates(folder.parent, "unlisted", {"service-key": service_key})
    return folder


@pytest.fixture(scope="module")
def guarded(keys):
    with Service("sonar", "--keys", keys) as service:
        yield service


def test_a_listed_client_sends_subscribes_and_asks_with_its_one_file(
    guarded, keys, sweeps, tmp_path
):
    key = shutil.copy(keys / "client.key_secret", tmp_path)
    with guarded.subscriber(keys=key) as subscriber, guarded.publisher(keys=key) as publisher:
        publisher.send(*sweeps[0])
        assert subscriber.receive(30)[0] == "fish"
    assert (
        "1 processed" in run_tracker("status", "--control", guarded.control, "--keys", key).stdout
    )


@pytest.mark.parametrize("holder", [None, "unlisted.key_secret"])
def test_others_can_neither_send_subscribe_nor_reset(guarded, keys, sweeps, holder):
    key, before = holder and keys.parent / holder, guarded.status(keys=keys)
    with (
        Subscriber(guarded.publish, ["fish", "$status"], keys=key) as subscriber,
        Publisher(guarded.listen, timeout=0.3, keys=key) as publisher,
        Lockstep(guarded.control, timeout=0.3, retries=0, keys=key) as client,
    ):
        with pytest.raises(TrackerError):
            publisher.send(*sweeps[1])
        with pytest.raises(TrackerError):
            client.reset()
        guarded.subscriber(keys=keys).close()  # a heartbeat has gone out
        assert subscriber.receive(0.1) is None
    after = guarded.status(keys=keys)
    assert (after["received"], after["trackers"]) == (before["received"], before["trackers"])
    assert after["denied"] > before["denied"] or not holder


def test_clients_are_added_and_revoked_without_a_restart(guarded, keys):
    assert make_keys(keys, ["client", "rig"]) == [keys / "rig.key_secret"]
    assert guarded.status(keys=keys / "rig.key_secret")
    (keys / "allowed" / "rig.key").unlink()
    with pytest.raises(TrackerError):
        guarded.status(keys=keys / "rig.key_secret", timeout=0.3, retries=0)


def test_secrets_are_private_and_names_cannot_leave_the_folder(keys):
    assert {stat.S_IMODE(path.stat().st_mode) for path in keys.glob("*_secret")} == {0o600}
    for name in ("../elsewhere", "service"):
        with pytest.raises(TrackerError, match="cannot name a client"):
            make_keys(keys, [name])
    with pytest.raises(TrackerError, match="holds no service key"):
        Lockstep(keys=keys / "service.key_secret")


@pytest.mark.parametrize("role", ["listen", "publish", "control"])
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example"])
def test_any_address_but_loopback_needs_keys_or_insecure(role, host, keys):
    place = {role: f"tcp://{host}:0"}
    with pytest.raises(TrackerError, match=r"--keys.*--insecure"):
        Network(**place).check()
    Network(**place, keys=keys).check()
    Network(**place, insecure=True).check()


def test_keys_do_not_open_the_metrics_to_others(keys):
    with pytest.raises(TrackerError, match="--insecure"):
        Network(metrics="0.0.0.0:0", keys=keys).check()


def test_a_revoked_name_is_called_so_and_can_be_given_a_new_key(tmp_path):
    *_, secret = make_keys(tmp_path, ["rig"])
    (tmp_path / "allowed" / "rig.key").unlink()
    with pytest.raises(TrackerError, match=r"'rig' is revoked.*delete"):
        make_keys(tmp_path, ["rig"])
    secret.unlink()
    assert make_keys(tmp_path, ["rig"]) == [secret]
    assert make_keys(tmp_path, ["rig"]) == []
