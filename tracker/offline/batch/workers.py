"""Workers for many independent tasks: local processes, or those of a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from tracker.errors import TrackerError, import_extra

CONNECT_SECONDS = 10


class LostTask(TrackerError):
    """A task that took down each worker that tried it."""


class Pool:
    """Calls `function(shared, item)` for items, in this process. Subclasses use other ones."""

    def __init__(self, shared: Any, size: int = 1) -> None:
        self._shared, self.size = shared, size

    def map(self, function: Callable[..., Any], items: Iterable[Any]) -> Iterator[Any]:
        """The results in the order of the items. An error in a task is raised here."""
        early, due = {}, 0
        for index, result in self.as_completed(function, list(items)):
            if isinstance(result, LostTask):
                raise result
            early[index] = result
            while due in early:
                yield early.pop(due)
                due += 1

    def as_completed(
        self, function: Callable[..., Any], items: list[Any]
    ) -> Iterator[tuple[int, Any]]:
        """Each item's index with its result, or with a `LostTask`, as soon as that is known."""
        for index, item in enumerate(items):
            yield index, function(self._shared, item)


@contextmanager
def workers(
    scheduler: str | None = None, shared: Any = None, most: int | None = None
) -> Iterator[Pool]:
    """The workers of the Dask scheduler at that address, or else up to one process per core.

    `shared` is sent to each worker once. Local workers end with the block, finished or not.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    size = min(cores or 1, most or 1024)
    with ExitStack() as stack:
        if scheduler is None and size == 1:
            yield Pool(shared)
        elif scheduler is None and not find_spec("distributed"):
            yield _Processes(shared, size, stack)
        else:
            yield _Dask(shared, _connect(scheduler, size, stack))


class _Dask(Pool):
    """A task whose worker dies is run again on another."""

    def __init__(self, shared: Any, client: Any) -> None:
        super().__init__(shared, max(sum(client.nthreads().values()), 1))
        self._client = client
        # The result of a task, unlike scattered data, is made again if its workers die.
        self._sent = client.submit(_unpack, _pack(shared), pure=False)

    def as_completed(
        self, function: Callable[..., Any], items: list[Any]
    ) -> Iterator[tuple[int, Any]]:
        import distributed

        futures = {
            self._client.submit(_call, self._sent, _pack((function, item)), pure=False): index
            for index, item in enumerate(items)
        }
        for future in distributed.as_completed(futures, loop=self._client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:
                yield futures[future], LostTask("each worker that tried it died; is memory short?")
            except CancelledError:
                raise TrackerError("the Dask scheduler has gone; run the command again") from None


class _Processes(Pool):
    """For an installation without Dask. A worker that dies takes the unfinished tasks with it."""

    def __init__(self, shared: Any, size: int, stack: ExitStack) -> None:
        super().__init__(shared, size)
        spawn, others = multiprocessing.get_context("spawn"), multiprocessing.active_children()
        self._executor = ProcessPoolExecutor(size, spawn, _keep, (_pack(shared),))

        @stack.callback
        def stop() -> None:
            for child in set(multiprocessing.active_children()).difference(others):
                child.terminate()
            self._executor.shutdown(cancel_futures=True)

    def as_completed(
        self, function: Callable[..., Any], items: list[Any]
    ) -> Iterator[tuple[int, Any]]:
        submit = self._executor.submit
        futures = {
            submit(_call_with_kept, _pack((function, item))): index
            for index, item in enumerate(items)
        }
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except BrokenExecutor:
                yield futures[future], LostTask("a worker died; is memory short?")


def _connect(scheduler: str | None, size: int, stack: ExitStack) -> Any:
    distributed = import_extra("distributed", "cluster")
    if scheduler is not None:
        try:
            client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise TrackerError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        return stack.enter_context(client)
    cluster = distributed.LocalCluster(
        n_workers=size,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )
    stack.enter_context(cluster)
    client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
    client.run(_ignore_interrupts)
    return client


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal, and is the parent's to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


# Arguments travel as bytes: Dask would search containers for tasks, and rebuild them.
_pack, _unpack = pickle.dumps, pickle.loads
_kept: list[Any] = []


def _call(shared: Any, task: bytes) -> Any:
    function, item = _unpack(task)
    return function(shared, item)


def _keep(shared: bytes) -> None:
    _ignore_interrupts()
    _kept.append(_unpack(shared))


def _call_with_kept(task: bytes) -> Any:
    return _call(_kept[0], task)
