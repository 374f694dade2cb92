"""The lock on a log folder, which the operating system lifts when its process ends, in any way."""

import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tracker.errors import TrackerError


class Lock:
    """Its file holds the endpoints of the service that has it, or had it last."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = (folder / "lock").open("ab+", buffering=0)
        except OSError as error:
            text = f"cannot log to {folder}: {error.strerror}"
            raise TrackerError(f"{text}; pass another --log, or --no-log") from None

    def take(self) -> bool:
        """Returns whether this process now has it."""
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(0)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
        except OSError as error:
            text = f"cannot lock {self.folder}: {error.strerror}"
            raise TrackerError(f"{text}; a log needs a volume that has file locks") from None
        return True

    def insist(self) -> None:
        if not self.take():
            cure = "pass another --log, or --standby to take over when it ends"
            raise TrackerError(f"{self.folder} is in use by another service; {cure}")

    def announce(self, endpoints: Mapping[str, str]) -> None:
        with suppress(OSError):  # the log reports a bad disk
            self._file.truncate(0)
            self._file.write(json.dumps(endpoints).encode())

    def endpoints(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, TypeError):
            self._file.seek(0)
            return {role: str(place) for role, place in dict(json.loads(self._file.read())).items()}
        return {}

    def close(self) -> None:
        self._file.close()
