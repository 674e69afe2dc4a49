"""Tasks on threads. Kernels release the interpreter, so they run side by side."""

import contextvars
import heapq
import os
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from queue import SimpleQueue
from typing import TypeVar

from mefisto.modules.runtime.blas import limit_blas_in_thread

T = TypeVar("T")


def cores() -> int:
    """Count the cores that this process may use, or fewer if OMP_NUM_THREADS says so."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    allowed = len(_list_allowed_cores()) or os.cpu_count() or 1
    return min(allowed, int(asked)) if asked.isdecimal() and int(asked) else allowed


def parallel_for(work: Callable[[int], None], count: int) -> None:
    """Call `work` for each of `count` tasks that do not depend on each other."""
    run_tasks(work, [()] * count, range(count))


def run_tasks(
    work: Callable[[int], None], needs: Sequence[Iterable[int]], order: Iterable[int]
) -> None:
    """Call `work` for each task once those that it `needs` are done.

    `order` is one that a single thread could follow. Of the tasks that are ready, the one that
    comes first in it is started first.
    """
    count = min(cores(), len(needs)) if len(needs) > 1 else 1
    if count <= 1:
        for task in order:
            work(task)
        return
    tasks, allowed = _TaskQueue(work, needs, order), _list_allowed_cores()
    # Some schedulers leave busy threads on one core for a second: so, given all, take one each.
    homes = [(core,) for core in allowed] if count == len(allowed) else [tuple(allowed)] * count
    try:
        for helper in range(1, count):
            _start_helper(helper, homes[helper]).put(tasks)
        _pin_thread(homes[0])
        tasks.serve()
    finally:
        _pin_thread(allowed)
        tasks.close()
    if tasks.error:
        raise tasks.error


class BackgroundThread:
    """One thread, which does its tasks in the order in which they were given."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)

    def submit(self, task: Callable[[], T]) -> Future[T]:
        """Queue a task, to run in a copy of this context and on another core than the caller's."""
        others = _list_other_cores()

        def run() -> T:
            _pin_thread(others)
            return task()

        return self._thread.submit(contextvars.copy_context().run, run)

    def close(self, *, wait: bool) -> None:
        """Shut the thread down. Unless `wait` is set, queued tasks are cancelled."""
        self._thread.shutdown(wait=wait, cancel_futures=not wait)


@cache
def _start_helper(number: int, home: tuple[int, ...]) -> "SimpleQueue[_TaskQueue]":
    """Start a thread that serves the task queues that it is sent, and return its inbox.

    It is kept, since starting a thread takes longer than a short task.
    """
    inbox: SimpleQueue[_TaskQueue] = SimpleQueue()

    def serve() -> None:
        _pin_thread(home)
        while True:
            inbox.get().serve(is_helper=True)

    threading.Thread(target=serve, name=f"helper {number}", daemon=True).start()
    return inbox


def _pin_thread(home: Sequence[int]) -> None:
    """Pin the calling thread to some cores, where the system allows that."""
    if home:
        with suppress(OSError):
            os.sched_setaffinity(0, home)  # of this thread alone


def _list_allowed_cores() -> list[int]:
    """List the cores that this thread may run on, or none if the system does not tell."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def _list_other_cores() -> list[int]:
    """List the allowed cores but the one that this thread is on; none, except on Linux."""
    if sys.platform != "linux":
        return []
    import ctypes

    here = ctypes.CDLL(None).sched_getcpu()
    return [core for core in _list_allowed_cores() if core != here]


class _TaskQueue:
    """The tasks that are left. Each thread takes its next one itself, without sleeping."""

    def __init__(
        self, work: Callable[[int], None], needs: Sequence[Iterable[int]], order: Iterable[int]
    ) -> None:
        self.work, self.left = work, len(needs)
        self.running: set[int] = set()  # threads
        self.rank = {task: place for place, task in enumerate(order)}
        self.awaited = [set(needed) for needed in needs]
        self.waiting: list[list[int]] = [[] for _ in needs]
        for task, others in enumerate(self.awaited):
            for other in others:
                self.waiting[other].append(task)
        self.ready = [(place, task) for task, place in self.rank.items() if not self.awaited[task]]
        self.changed = threading.Condition()
        self.error: BaseException | None = None

    def serve(self, is_helper: bool = False) -> None:
        """Run ready tasks until none is left, and keep the first error."""
        while (task := self._take()) is not None:
            try:
                if is_helper:
                    limit_blas_in_thread()
                    is_helper = False
                self.work(task)
            except BaseException as error:
                self.error = self.error or error
            finally:
                self._finish(task)

    def close(self) -> None:
        """Wait for the tasks that have begun. A helper that comes late finds nothing."""
        with self.changed:
            self.left = 0
            self.changed.notify_all()
            self.changed.wait_for(lambda: self.running <= {threading.get_ident()})
            del self.work  # with the arrays that it holds

    def _take(self) -> int | None:
        """Wait for a ready task and claim it, or return None when all are done."""
        with self.changed:
            self.changed.wait_for(lambda: self.ready or self.left <= 0)
            if self.left <= 0:
                return None
            self.running.add(threading.get_ident())
            return heapq.heappop(self.ready)[1]

    def _finish(self, done: int) -> None:
        """Mark a task as done, and make ready those that waited only for it."""
        with self.changed:
            self.left = 0 if self.error else self.left - 1
            self.running.discard(threading.get_ident())
            for task in self.waiting[done]:
                self.awaited[task].remove(done)
                if not self.awaited[task]:
                    heapq.heappush(self.ready, (self.rank[task], task))
            self.changed.notify_all()
