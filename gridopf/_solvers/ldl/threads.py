"""How many threads a large solve may use, and how they share its work."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from gridopf._solvers.jit import inlined

Value = TypeVar("Value")

_MOST_THREADS = 4  # Beyond this, memory bandwidth limits the speed.
_chosen: ContextVar[int | None] = ContextVar("threads", default=None)


def allowed_threads() -> int:
    """What the caller or the environment asks for, or else the cores that this process may run on."""
    if chosen := _chosen.get():
        return chosen
    if (asked := os.environ.get("GRIDOPF_THREADS", "")).isdecimal():
        return max(int(asked), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked) if asked.isdecimal() else cores, cores, _MOST_THREADS), 1)


@contextmanager
def thread_count(count: int | None) -> Iterator[None]:
    """Allow this many threads within the block. None changes nothing."""
    token = _chosen.set(count or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


def one_thread() -> AbstractContextManager[None]:
    """For solves that run side by side, and so fill the cores already."""
    return thread_count(1)


def side_by_side(tasks: Iterable[Callable[[], Value]], threads: int) -> Generator[Value]:
    """The tasks' results in order. Each runs on one thread, and none starts long before its result is asked for."""

    def alone(task: Callable[[], Value]) -> Value:
        with one_thread():
            return task()

    pool, started = ThreadPoolExecutor(threads, "gridopf"), deque[Future[Value]]()
    try:
        for task in tasks:
            started.append(pool.submit(copy_context().run, alone, task))
            if len(started) > 2 * threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for those that run.


class Team:
    """The calling thread and a pool that ends with this object, so that a fork never waits for lost threads."""

    def __init__(self, size: int) -> None:
        self.size, self._helpers = size, ThreadPoolExecutor(size - 1, "gridopf") if size > 1 else None

    def run(self, task: Callable[[int], Value]) -> list[Value]:
        """Call `task` with each member's number, all at once."""
        if self._helpers is None:
            return [task(0)]
        others = [self._helpers.submit(task, member) for member in range(1, self.size)]
        return [task(0), *(other.result() for other in others)]

    def share(self, kernel: Callable[..., Value], *arguments: Any) -> list[Value]:
        """Call a kernel whose last two parameters are the member's number and the team's size."""
        if self._helpers is None:
            return [kernel(*arguments, 0, 1)]
        return self.run(lambda member: kernel(*arguments, member, self.size))


@inlined
def share_of(count: int, member: int, members: int) -> tuple[int, int]:
    """A member's range, in a kernel for `Team.share`."""
    return count * member // members, count * (member + 1) // members


ALONE = Team(1)
_at_work: ContextVar[Team] = ContextVar("team", default=ALONE)
_NODES_PER_THREAD = 12_000  # With fewer, waking a thread takes about as long as its share of a pass over them.


@contextmanager
def teamwork(nodes: int) -> Iterator[None]:
    """Keep threads ready within the block, if passes over so many nodes are worth sharing."""
    token = _at_work.set(Team(min(allowed_threads(), max(nodes // _NODES_PER_THREAD, 1))))
    try:
        yield
    finally:
        _at_work.reset(token)


def team(nodes: int) -> Team:
    """That of the block around, unless the pass is over too few `nodes`."""
    return ALONE if nodes < _NODES_PER_THREAD else _at_work.get()
