"""Work on a second core, beside the thread that runs the stages."""

import contextvars
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import cache
from importlib import import_module
from typing import Any, Generic, TypeVar

from mefisto.pipelines.engine.graph import Stage

T = TypeVar("T")


class BackgroundThread:
    """One thread, which does its tasks in the order in which they were given."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)

    def submit(self, task: Callable[[], T]) -> Future[T]:
        """Queue a task, to run in a copy of this context and on another core than the caller's."""
        return self._thread.submit(
            contextvars.copy_context().run, _run_on_cores, _other_cores(), task
        )

    def close(self, *, wait: bool) -> None:
        """Shut the thread down. Unless `wait` is set, queued tasks are cancelled."""
        self._thread.shutdown(wait=wait, cancel_futures=not wait)


class PendingStages(Generic[T]):
    """Stages that run in the background. BLAS keeps to one thread from the first until `close`."""

    def __init__(self) -> None:
        self.futures: dict[str, Future[T]] = {}
        self._thread: BackgroundThread | None = None
        self._blas_limit = ExitStack()

    def start(self, name: str, task: Callable[[], T]) -> None:
        """Start a task in the background, and keep its future under a name."""
        if self._thread is None:
            self._thread = BackgroundThread()
            self._blas_limit.enter_context(single_threaded_blas())
        self.futures[name] = self._thread.submit(task)

    def close(self) -> None:
        """Cancel the tasks that have not begun, and give BLAS its threads back."""
        if self._thread:
            self._thread.close(wait=False)
        self._thread, self.futures = None, {}
        self._blas_limit.close()


def preload_stages(stages: Iterable[Stage]) -> None:
    """Import the stages and the kernel linker before they are needed.

    Importing takes longer than most stages, and overlaps well with one that works on large arrays.
    """
    for stage in stages:
        stage.function()
    import_module("mefisto.modules.runtime.jit.linking")


def _other_cores() -> set[int]:
    """Find the usable cores other than this thread's; none, except on Linux.

    Some schedulers would leave both threads on one core for a second.
    """
    if sys.platform != "linux":
        return set()
    import ctypes

    return os.sched_getaffinity(0) - {ctypes.CDLL(None).sched_getcpu()}


def _run_on_cores(cores: set[int], task: Callable[[], T]) -> T:
    """Pin this thread to some cores, if any are given, and run a task."""
    if cores:
        with suppress(OSError):
            os.sched_setaffinity(0, cores)  # of this thread alone
    return task()


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread within a `with` block.

    A chunk of cells makes small matrix products, which BLAS's threads slow down threefold.
    """
    limit: AbstractContextManager[Any] = _threadpool_controller().limit(limits=1, user_api="blas")
    return limit


@cache
def _threadpool_controller() -> Any:
    """Find the thread pools of the loaded numerical libraries, once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
