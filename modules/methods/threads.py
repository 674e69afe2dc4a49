"""Tasks on threads. Kernels release the interpreter, so they run side by side."""

import heapq
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait


def cores() -> int:
    """Those that this process may use, or fewer if OMP_NUM_THREADS says so."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(allowed or 1, int(asked)) if asked.isdecimal() and int(asked) else allowed or 1


def side_by_side(work: Callable[[int], None], count: int) -> None:
    """Call `work` for each of `count` tasks that do not depend on each other."""
    run_tasks(work, [()] * count, range(count))


def run_tasks(
    work: Callable[[int], None], needs: Sequence[Iterable[int]], order: Iterable[int]
) -> None:
    """Call `work` for each task once those that it `needs` are done.

    `order` is one that a single thread could follow. Of the tasks that are ready, the one that
    comes first in it is started first.
    """
    threads = min(cores(), len(needs))
    if threads <= 1:
        for task in order:
            work(task)
        return
    rank = {task: place for place, task in enumerate(order)}
    awaited = [set(each) for each in needs]
    waiting: list[list[int]] = [[] for _ in needs]
    for task, others in enumerate(awaited):
        for other in others:
            waiting[other].append(task)
    ready = sorted((rank[task], task) for task, others in enumerate(awaited) if not others)
    running: dict[Future[None], int] = {}
    with ThreadPoolExecutor(threads) as pool:
        while ready or running:
            while ready and len(running) < threads:
                task = heapq.heappop(ready)[1]
                running[pool.submit(work, task)] = task
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                future.result()
                done = running.pop(future)
                for task in waiting[done]:
                    awaited[task].remove(done)
                    if not awaited[task]:
                        heapq.heappush(ready, (rank[task], task))
