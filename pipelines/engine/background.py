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

Result = TypeVar("Result")


class Aside:
    """One thread, which does its tasks in the order in which they were given."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)

    def submit(self, task: Callable[[], Result]) -> Future[Result]:
        return self._thread.submit(contextvars.copy_context().run, _on, _other_cores(), task)

    def close(self, *, wait: bool) -> None:
        self._thread.shutdown(wait=wait, cancel_futures=not wait)


class Pending(Generic[Result]):
    """Stages that run aside, by name. BLAS keeps to one thread from the first until `close`."""

    def __init__(self) -> None:
        self.futures: dict[str, Future[Result]] = {}
        self._aside: Aside | None = None
        self._limit = ExitStack()

    def start(self, name: str, task: Callable[[], Result]) -> None:
        if self._aside is None:
            self._aside = Aside()
            self._limit.enter_context(unthreaded_products())
        self.futures[name] = self._aside.submit(task)

    def close(self) -> None:
        if self._aside:
            self._aside.close(wait=False)
        self._aside, self.futures = None, {}
        self._limit.close()


def load_ahead(stages: Iterable[Stage]) -> None:
    """Importing takes longer than most stages, and goes well beside one that is in large arrays."""
    for stage in stages:
        stage.function()
    import_module("mefisto.modules.runtime.jit.linking")


def _other_cores() -> set[int]:
    """Some schedulers would leave both threads on this one's core for a second."""
    if sys.platform != "linux":
        return set()
    import ctypes

    return os.sched_getaffinity(0) - {ctypes.CDLL(None).sched_getcpu()}


def _on(cores: set[int], task: Callable[[], Result]) -> Result:
    if cores:
        with suppress(OSError):
            os.sched_setaffinity(0, cores)  # of this thread alone
    return task()


def unthreaded_products() -> AbstractContextManager[Any]:
    """A chunk of cells makes small matrix products, which BLAS's threads slow down threefold."""
    limit: AbstractContextManager[Any] = _libraries().limit(limits=1, user_api="blas")
    return limit


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
