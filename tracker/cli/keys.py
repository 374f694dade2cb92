"""`tracker keys`."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The service's key folder.")],
    clients: Annotated[
        list[str] | None, typer.Argument(metavar="[CLIENT]...", help='Default: one, "client".')
    ] = None,
) -> None:
    """Make keys for a service and its clients. Run it again to add clients; no key is replaced."""
    from tracker.client import DEFAULT_CLIENT
    from tracker.service.access import ALLOWED, make_keys

    clients = clients or [DEFAULT_CLIENT]
    made = make_keys(folder, clients)
    print("\n".join(f"made {path}" for path in made) or "all of these keys exist already")
    print(f"service:   tracker serve CONFIG --keys {folder}")
    print(f"client:    tracker status --keys {folder / clients[0]}.key_secret  (copy that file)")
    print(f"to revoke: delete {folder / ALLOWED / clients[0]}.key")
