"""The fronts in tasks for threads.

A task is a range of fronts. It starts with the updates that it needs from other tasks on a stack
of its own, and hands on those that are left there. A front's arithmetic is the same whichever
thread does it, so the result does not depend on the threads.
"""

from collections.abc import Callable

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.jit.simd.lanes import empty_aligned
from mefisto.modules.runtime.threads import cores, run_tasks
from mefisto.modules.solvers.direct.multifrontal.tree import OLDEST, AssemblyTree

TASKS = 16  # about so many subtrees
SMALLEST, LARGEST = 1e8, 2e10  # the work of a task: worth a thread, and short enough for Ctrl-C
MOVE_COST = 60  # operations that take as long as moving one entry of a front
READ_COST = 40  # and as reading one of the factor


class TreeSchedule:
    """The assembly tree in tasks, with their dependencies and the updates that they exchange."""

    def __init__(self, tree: AssemblyTree, is_solving: bool = False) -> None:
        """Divide a tree into tasks: fewer for a solve, which is far quicker than factorising."""
        if is_solving:
            work, tasks = READ_COST * tree.columns, min(TASKS, 3 * cores())
        else:
            work, tasks = (
                np.append(0, np.cumsum(tree.operations + MOVE_COST * tree.sizes**2)),
                TASKS,
            )
        self.bounds = _split_into_tasks(tree, work, tasks)
        self.count = len(self.bounds) - 1
        task_of = np.repeat(np.arange(self.count), np.diff(self.bounds))
        handed = np.flatnonzero((tree.parent >= 0) & (task_of[tree.parent] != task_of))
        self.imports: list[list[int]] = [[] for _ in range(self.count)]  # of fronts, rising
        self.exports: list[list[int]] = [[] for _ in range(self.count)]
        self.below: list[set[int]] = [set() for _ in range(self.count)]  # of tasks
        self.above: list[set[int]] = [set() for _ in range(self.count)]
        for front in handed.tolist():
            giver, taker = int(task_of[front]), int(task_of[tree.parent[front]])
            self.exports[giver].append(front)
            self.imports[taker].append(front)
            self.below[taker].add(giver)
            self.above[giver].add(taker)
        # The task with the most work between it and the end goes first.
        ahead = np.diff(work[self.bounds])
        for task in reversed(range(self.count)):
            ahead[task] += max((ahead[other] for other in self.above[task]), default=0)
        self.order: list[int] = np.argsort(-ahead, kind="stable").tolist()

    def run_upwards(
        self,
        lengths: Array,
        height: int,
        number: np.dtype,
        work: Callable[[int, int, Array, int], None],
    ) -> None:
        """Call `work(begin, end, stack, top)` for each range of fronts, children first."""
        stacks: list[Array] = []
        updates: dict[int, Array] = {}

        def task(index: int) -> None:
            stack, top = reuse_or_allocate(stacks, lambda: empty_aligned(height, number)), 0
            for front in self.imports[index]:
                stack[top : top + lengths[front]] = updates.pop(front)
                top += int(lengths[front])
            work(int(self.bounds[index]), int(self.bounds[index + 1]), stack, top)
            top = 0
            for front in self.exports[index]:
                updates[front] = stack[top : top + lengths[front]].copy()
                top += int(lengths[front])
            stacks.append(stack)

        run_tasks(task, self.below, self.order)

    def run_downwards(self, work: Callable[[int, int], None]) -> None:
        """Call `work(begin, end)` for each range of fronts, parents first."""
        bounds = self.bounds.tolist()
        run_tasks(lambda i: work(bounds[i], bounds[i + 1]), self.above, self.order[::-1])


def schedule_tree(tree: AssemblyTree, is_solving: bool = False) -> TreeSchedule:
    """Divide a tree into tasks for a factorisation or for a solve, unless that has been done."""
    if is_solving not in tree.schedules:
        tree.schedules[is_solving] = TreeSchedule(tree, is_solving)
    schedule: TreeSchedule = tree.schedules[is_solving]
    return schedule


def reuse_or_allocate(spare: list[Array], make: Callable[[], Array]) -> Array:
    """Take an array that a finished task gave back, which costs far less, or else make one."""
    try:
        return spare.pop()
    except IndexError:
        return make()


def _split_into_tasks(tree: AssemblyTree, work: Array, tasks: int) -> Array:
    """Divide the fronts into tasks, and return their bounds (tasks + 1,).

    Sizeable subtrees are tasks, as are the forks above them. Chains are cut by their work.
    """
    share = np.clip(work[-1] / tasks, SMALLEST, LARGEST)
    if work[-1] <= share:
        return np.array([0, len(tree.fronts)])
    oldest = tree.fronts[:, OLDEST]
    below = work[1:] - work[oldest]
    high = below > share
    subtrees = np.flatnonzero(~high & np.append(high, True)[tree.parent])
    sizeable = subtrees[below[subtrees] > share / 16]
    branches = np.r_[sizeable, np.flatnonzero(high)]
    forks = np.flatnonzero(np.bincount(tree.parent[branches] + 1)[1:] > 1)
    ends = np.flatnonzero(np.append(high, True)[tree.parent]) + 1
    filled = ends[np.diff(work[ends] // share, prepend=0) > 0]
    return np.unique(np.r_[0, oldest[sizeable], sizeable + 1, forks, filled, len(high)])
