"""The `Executor`, which runs a job at many points, and the choice between this machine and a cluster."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Protocol

from mottle.stepping.threads import thread_count
from mottle.studies.execution.cluster import DaskExecutor, Scheduler
from mottle.studies.execution.job import Job
from mottle.studies.execution.local import LocalExecutor
from mottle.studies.execution.outcome import OnDone, Task
from mottle.studies.keys import Point


class Executor(Protocol):
    """Runs one job. It keeps its workers from one `run` to the next, until it is closed."""

    def run(self, tasks: Iterable[Task], count: int, on_done: OnDone) -> None:
        """Answer these `count` points, and call `on_done` for each as it finishes, from one thread at a time."""

    def close(self) -> None:
        """Stop the work that is left, and let the workers go."""


@contextmanager
def open_executor(
    job: Job, threads: int | None, scheduler: Scheduler = None, changes: Iterable[Point] = ()
) -> Iterator[Executor]:
    """Give an executor on this machine, or on the workers of a Dask scheduler.

    `threads` counts the cores of this machine, or on a cluster those of each point. `changes` are those that may name
    data files, which a cluster must be sent.
    """
    executor: Executor
    if scheduler is None:
        executor = LocalExecutor(job, thread_count(threads))
    else:
        executor = DaskExecutor(job.with_files(changes), scheduler, 1 if threads is None else thread_count(threads))
    with closing(executor):
        yield executor
