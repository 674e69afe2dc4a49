"""Work on a second core, beside the thread that runs the stages."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import ExitStack
from importlib import import_module
from typing import Generic, TypeVar

from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.runtime.threads import BackgroundThread
from mefisto.pipelines.engine.stage import Stage

T = TypeVar("T")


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
            self._blas_limit.enter_context(limit_blas_threads("numpy"))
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
