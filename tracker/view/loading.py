"""A source that takes a while to make, so that the page can show its progress meanwhile."""

import threading
from collections.abc import Callable, Mapping

from tracker.view.frames import Frame, FrameSource

Progress = Callable[[float], None]


class Loading:
    """A `FrameSource`, once `done` is 1. `make` tells its argument how much it has done."""

    def __init__(self, make: Callable[[Progress], FrameSource]) -> None:
        self._make, self.done = make, 0.0
        self.failure: BaseException | None = None

    def start(self, on_failure: Callable[[], None]) -> None:
        def load() -> None:
            try:
                self._source = self._make(lambda done: setattr(self, "done", min(done, 0.99)))
                self.done = 1.0
            except BaseException as error:
                self.failure = error
                on_failure()

        threading.Thread(target=load, daemon=True).start()

    def layout(self) -> Frame:
        return self._source.layout()

    def frame(self, query: Mapping[str, str]) -> Frame:
        return self._source.frame(query)
