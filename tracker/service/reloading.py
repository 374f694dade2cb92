"""Getting a changed config ready in another thread, while tracking goes on."""

import gc
import threading
from collections.abc import Callable
from concurrent.futures import Future

from tracker.config import Config
from tracker.engine import Engine
from tracker.jit.cache import MISSED
from tracker.service.warming import compile_needed, compile_the_rest

Address = list[bytes] | None
"""Of a client that waits for an answer. A signal has none."""


class Reloader:
    """`load` reads the config again, or raises."""

    def __init__(self, load: Callable[[], Config]) -> None:
        self._load, self._waiting = load, list[Address]()
        self._asking, self._engine = list[Address](), Future[Engine]()

    def ask(self, address: Address = None) -> None:
        """Safe in a signal handler. The file is read after this call, even if it is being now."""
        self._waiting.append(address)

    def start(self) -> bool:
        """Begin a reload if one has been asked for and none is under way. Returns whether."""
        if self._asking or not self._waiting:
            return False
        self._asking, self._waiting, self._engine = self._waiting, [], Future()
        threading.Thread(target=self._prepare, daemon=True).start()
        return True

    def finished(self) -> tuple[Future[Engine], list[Address]] | None:
        """Once: a new engine or its error, and who asked for it."""
        if not (self._asking and self._engine.done()):
            return None
        asking, self._asking = self._asking, []
        return self._engine, asking

    def _prepare(self) -> None:
        MISSED.clear()
        gc.disable()  # a collection among the compiler's objects would stop the loop for long
        try:
            config = self._load()
            engine = compile_needed(config)
            compile_the_rest(config)
        except (Exception, SystemExit) as error:  # a user's model may do anything
            self._engine.set_exception(error)
        else:
            self._engine.set_result(engine)
        finally:
            if MISSED.is_set():
                gc.freeze()
            gc.enable()
