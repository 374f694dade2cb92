"""`tracker serve` as a child process, for demos, benchmarks and tests."""

import re
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any, Self

from tracker.errors import TrackerError

ANY_PORT = "tcp://127.0.0.1:0"


class ServiceProcess:
    """Starts a service, on free ports unless told others, and returns once it is ready,
    or has printed another `first` word.

    `arguments` go to the command and `options` to `subprocess.Popen`.
    """

    def __init__(
        self,
        config: str | Path,
        *arguments: object,
        listen: str = ANY_PORT,
        publish: str = ANY_PORT,
        control: str = ANY_PORT,
        first: str = "ready",
        **options: Any,
    ) -> None:
        command = [sys.executable, "-m", "tracker", "serve", config, *arguments]
        command += ["--listen", listen, "--publish", publish, "--control", control]
        self.process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, text=True, **options
        )
        self.wait_for(first)

    def wait_for(self, word: str = "ready") -> None:
        """Read its output up to the line that starts so."""
        assert self.process.stdout
        try:
            self.ready = next((line for line in self.process.stdout if line.startswith(word)), "")
        except BaseException:
            self.kill()
            raise
        if not self.ready:
            self.process.wait()
            self.process.stdout.close()
            raise TrackerError("the service did not start")
        if word != "ready":
            return
        self.process.stdout.close()
        places = dict(re.findall(r" (listen|publish|control|metrics)=(\S+)", self.ready))
        self.listen, self.publish = places["listen"], places["publish"]
        self.control, self.metrics = places["control"], places.get("metrics")

    def stop(self) -> int:
        """Stop it cleanly, and give its exit code."""
        self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(timeout=30)
        finally:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
