"""Who may connect: anyone on this machine, or the holders of listed CURVE keys.

A key folder holds ZeroMQ certificates: `service.key_secret`, a `NAME.key_secret` to hand to each
client, and `allowed/NAME.key`, which is the list.
"""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import zmq

from tracker.client import read_keys
from tracker.errors import TrackerError, quoted
from tracker.network import is_local

SERVICE, ALLOWED = "service", "allowed"
_DOMAIN = "tracker"


def is_local_endpoint(endpoint: str) -> bool:
    transport, _, address = endpoint.partition("://")
    return transport == "ipc" or (transport == "tcp" and is_local(address.rpartition(":")[0]))


def make_keys(folder: Path, clients: Iterable[str]) -> list[Path]:
    """Make the service's key and each client's, keeping any that exist. Returns the new secrets."""
    from zmq.auth import create_certificates

    clients = list(clients)
    for name in clients:
        if name.lower() == SERVICE or not re.fullmatch(r"\w[\w\-]{0,63}", name):
            text = f"use letters, digits, '_' and '-', and not {SERVICE!r}"
            raise TrackerError(f"{quoted(name)} cannot name a client: {text}")
        secret = folder / f"{name}.key_secret"
        if secret.exists() and read_keys(secret, "public")[0] not in _listed(folder):
            raise TrackerError(
                f"the key of {name!r} is revoked: {folder / ALLOWED} does not list it. To admit "
                f"{name!r} with a new key, delete {secret} and run this again"
            )
    made, mask = [], os.umask(0o077)
    try:
        (folder / ALLOWED).mkdir(parents=True, exist_ok=True)
        secret_file = folder / f"{SERVICE}.key_secret"
        if not secret_file.exists():
            create_certificates(folder, SERVICE)
            made.append(secret_file)
        service_key = read_keys(secret_file, "public")[0].decode()
        for name in clients:
            if not (folder / f"{name}.key_secret").exists():
                public, private = create_certificates(folder, name, {"service-key": service_key})
                Path(public).replace(folder / ALLOWED / f"{name}.key")
                made.append(Path(private))
    finally:
        os.umask(mask)
    return made


class Guard:
    """Admits listed keys alone. The list is read at each handshake, so edits need no restart."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        if folder.is_file():
            raise TrackerError("--keys of the service is the folder that `tracker keys` made")
        self._keys = read_keys(folder / f"{SERVICE}.key_secret", "secret", "public")
        if not _listed(folder):
            raise TrackerError(f"{folder / ALLOWED} lists no client; run: tracker keys {folder}")
        self.denied = 0

    def start(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(_DOMAIN, self)

    def stop(self) -> None:
        self._authenticator.stop()

    def protect(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_secretkey, socket.curve_publickey = self._keys
        socket.curve_server, socket.zap_domain = True, _DOMAIN.encode()

    def unprotect(self, socket: zmq.Socket[bytes]) -> None:
        """For the endpoints that are opened from now on. Those before keep their keys."""
        socket.curve_server = False

    def callback(self, domain: str, key: bytes) -> bool:
        """What the authenticator asks."""
        admitted = key in _listed(self._folder)
        self.denied += not admitted
        return admitted


def _listed(folder: Path) -> list[bytes]:
    keys = []
    for path in (folder / ALLOWED).glob("*.key"):
        with suppress(TrackerError):  # one unreadable file must not lock the others out
            keys += read_keys(path, "public")
    return keys
