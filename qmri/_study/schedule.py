"""Feeding the tasks of many jobs to whatever runs them."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from qmri._study.job import Job, Task

Key = TypeVar("Key", bound=Hashable)


class Runner(Protocol):
    """What runs tasks. Those under way have to share `memory` bytes."""

    memory: float

    def capacity(self) -> int:
        """How many tasks to have under way."""

    def submit(self, task: Task) -> Any:
        """Start the task, and return a handle on it."""

    def wait(self, handles: Collection[Any]) -> Any:
        """One of the `handles` that has finished, or None if the capacity may have changed."""

    def result(self, handle: Any) -> Any: ...

    def cancel(self, handle: Any) -> None: ...


class InProcess:
    """One task at a time, on all cores."""

    memory = math.inf

    def capacity(self) -> int:
        return 1

    def submit(self, task: Task) -> Callable[[], Any]:
        return lambda: task.work(task.progress)

    def wait(self, handles: Collection[Any]) -> Any:
        return next(iter(handles))

    def result(self, handle: Callable[[], Any]) -> Any:
        return handle()

    def cancel(self, handle: Any) -> None:
        """There is nothing to stop: a task runs only when its result is asked for."""


def run_jobs(
    starts: Mapping[Key, Callable[[], Job | None]], runner: Runner
) -> Iterator[tuple[Key, Job | Exception]]:
    """Yield each job once it is done, or the error that ended it.

    Each of `starts` makes a job, or gives None if there is nothing to do. It is called only when
    the jobs before it leave the runner idle, which bounds the memory.
    """
    queue = _Queue(runner, dict(starts))
    try:
        while queue.starts or queue.jobs:
            outcome: Job | Exception | None
            try:
                outcome = queue.advance()
            except Exception as error:
                outcome = error
            if outcome is not None:
                queue.drop(queue.current)
                yield queue.current, outcome
    finally:
        for key in list(queue.jobs):
            queue.drop(key)


@dataclass
class _Queue:
    """The jobs to start and under way. An error ends the `current` one, the last touched."""

    runner: Runner
    starts: dict[Any, Callable[[], Job | None]]
    jobs: dict[Any, Job] = field(default_factory=dict)
    under_way: dict[Any, tuple[Any, Callable[[Any], None]]] = field(default_factory=dict)
    current: Any = None

    def advance(self) -> Job | None:
        """Submit a task, start a job or accept a result. Returns a job if one is done."""
        self.current = next(iter(self.jobs or self.starts))
        has_room = len(self.under_way) < self.runner.capacity()
        for key, job in self.jobs.items():
            self.current = key
            # A job that waits for memory holds back the later ones, or it might never run.
            has_room = has_room and (not job.has_task or self._has_memory_for(job))
            if has_room and (task := job.next_task()):
                self.under_way[self.runner.submit(task)] = key, task.accept
                return None
            if job.done:
                return job
        if has_room and self.starts:
            self.current = next(iter(self.starts))
            if started := self.starts.pop(self.current)():
                self.jobs[self.current] = started
        elif (handle := self.runner.wait(self.under_way)) is not None:
            self.current, accept = self.under_way.pop(handle)
            accept(self.runner.result(handle))
        return None

    def _has_memory_for(self, job: Job) -> bool:
        taken = sum(self.jobs[key].memory for key, _ in self.under_way.values())
        return not taken or taken + job.memory <= self.runner.memory

    def drop(self, key: Any) -> None:
        self.starts.pop(key, None)
        self.jobs.pop(key, None)
        for handle in [each for each, (owner, _) in self.under_way.items() if owner == key]:
            del self.under_way[handle]
            self.runner.cancel(handle)
