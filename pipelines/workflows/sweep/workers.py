"""The points of a sweep on several processes."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from mefisto.interfaces.errors import NoSolution
from mefisto.modules.runtime.threads import cores
from mefisto.pipelines.workflows.sweep.grid import GridPoint
from mefisto.pipelines.workflows.sweep.points import ParameterStudy, PointOutcome

_KILLED = "its process was ended by the system, most likely for want of memory. Use a smaller -j."


def run_in_parallel(
    study: ParameterStudy, queue: Sequence[GridPoint], jobs: int
) -> Iterator[tuple[GridPoint, PointOutcome]]:
    """Run points on `jobs` processes, and yield each with its outcome as it finishes.

    Neighbours in the queue share products, so each worker has a stretch of it to itself. One that
    has finished steals the later half of the longest stretch that is left.
    """
    threads, count = max(1, cores() // jobs), len(queue)
    stretches = [deque(queue[k * count // jobs : (k + 1) * count // jobs]) for k in range(jobs)]
    workers: list[_Worker] = []
    try:
        workers += (_Worker(study, threads) for _ in range(jobs))
        while True:
            for index, stretch in enumerate(stretches):
                if workers[index].point is None and any(stretches):
                    if not stretch:
                        longest = max(stretches, key=len)
                        stretch.extendleft([longest.pop() for _ in range(-(-len(longest) // 2))])
                    if not workers[index].process.is_alive():
                        workers[index] = _Worker(study, threads)
                    workers[index].begin(stretch.popleft())
            busy = [worker for worker in workers if worker.point is not None]
            if not busy:
                return
            ready = wait([worker.pipe for worker in busy])
            yield from (worker.finish() for worker in busy if worker.pipe in ready)
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    """A process that runs one point at a time."""

    def __init__(self, study: ParameterStudy, threads: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.point: GridPoint | None = None
        self.pipe, child_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(study, child_end))
        # The worker inherits both: its share of the cores, and that Ctrl-C is not for it.
        interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
        before = os.environ.get("OMP_NUM_THREADS")
        os.environ["OMP_NUM_THREADS"] = str(threads)
        try:
            self.process.start()
        finally:
            signal.signal(signal.SIGINT, interrupt)
            del os.environ["OMP_NUM_THREADS"]
            os.environ.update({} if before is None else {"OMP_NUM_THREADS": before})
        child_end.close()

    def begin(self, point: GridPoint) -> None:
        """Send the process a point to run."""
        self.point = point
        with suppress(OSError):  # `finish` tells of a worker that has gone
            self.pipe.send(point)

    def finish(self) -> tuple[GridPoint, PointOutcome]:
        """Receive the outcome of the current point, which is a failure if the process has died."""
        point, self.point = self.point, None
        assert point is not None
        try:
            return point, self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            return point, PointOutcome({}, NoSolution.status, _KILLED)

    def stop(self) -> None:
        """Kill the process, and close its pipe."""
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _serve(study: ParameterStudy, pipe: Connection) -> None:
    """Run the points that arrive through a pipe, until it closes."""
    os.dup2(2, 1)  # what a plug-in prints must stay out of the table
    with suppress(EOFError, OSError):
        while True:
            pipe.send(study.run(pipe.recv()))
