"""The executor for a Dask cluster. Its workers share no disk with the user, so the job travels with its data files."""

import logging
import pickle
import queue
import time
from collections.abc import Iterable
from contextlib import ExitStack
from functools import lru_cache
from itertools import islice
from typing import Any, TypeAlias

from mottle._version import __version__
from mottle.errors import ModelError, SolverError, warn
from mottle.studies.execution.batches import next_batch_size
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import OnDone, PointOutcome, Task

# Dask is an optional extra, so its classes are not named here.
Scheduler: TypeAlias = Any  # an address, or a `distributed.Client`
_FromDask: TypeAlias = Any

_SECONDS_A_BATCH = 0.3
_SECONDS_TO_CONNECT = 5
_SECONDS_OF_SILENCE = 10  # after so long without an outcome, check that there are workers
_SECONDS_BETWEEN_COUNTS = 1  # of the cluster's threads, since workers come and go
_BATCHES_A_THREAD = 3  # some wait at the scheduler, so that no worker waits for us


class DaskExecutor:
    """An `Executor` that gives each point so many `threads`. A client that the user passed in stays open."""

    def __init__(self, job: Job, scheduler: Scheduler, threads: int) -> None:
        try:
            import distributed
        except ImportError:
            raise ModelError('--scheduler needs Dask. In your clone of mottle, run: pip install ".[cluster]"') from None
        self._dask: _FromDask = distributed
        self._threads = threads
        self._batch_size = 1
        self._connection = ExitStack()
        self._running: dict[_FromDask, list[Task]] = {}  # the batch of each future
        self._finished: queue.SimpleQueue[_FromDask] = queue.SimpleQueue()
        packed = job.packed()
        self._client = self._connect(scheduler)
        # The result of a task, unlike scattered data, is made again if the worker that holds it dies.
        self._job = self._client.submit(bytes, packed, pure=False)

    def run(self, tasks: Iterable[Task], count: int, on_done: OnDone) -> None:
        """Answer these `count` points, and call `on_done` for each as it comes back."""
        tasks = iter(tasks)
        untaken = count
        most_running = _BATCHES_A_THREAD
        counted_at = 0.0
        while untaken or self._running:
            if time.monotonic() > counted_at + _SECONDS_BETWEEN_COUNTS:
                counted_at = time.monotonic()
                most_running = _BATCHES_A_THREAD * max(1, self._cluster_threads())
            while untaken and len(self._running) < most_running:
                batch = list(islice(tasks, max(1, min(self._batch_size, untaken // most_running))))
                untaken -= len(batch)
                self._submit(batch)
            if future := self._next_finished():
                self._collect(future, on_done)

    def close(self) -> None:
        with self._connection:
            for future in (*self._running, self._job):
                future.release()

    def _connect(self, scheduler: Scheduler) -> _FromDask:
        """Give the user's own client, or a new one that `close` will close."""
        if isinstance(scheduler, self._dask.Client) and scheduler.status == "running":
            return scheduler
        if not (isinstance(scheduler, str) and scheduler.strip()):
            raise ModelError("the scheduler is an address such as tcp://host:8786, or a Dask client that is open.")
        try:
            client = self._dask.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError):
            hint = "Start one with 'dask scheduler', and give the address that it prints."
            raise ModelError(f"no Dask scheduler answers at '{scheduler}'. {hint}") from None
        # It would log a traceback for each thing that we explain in a line.
        log = logging.getLogger("distributed.client")
        self._connection.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        return self._connection.enter_context(client)

    def _cluster_threads(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError):
            raise _connection_lost() from None

    def _submit(self, batch: list[Task]) -> None:
        if self._client.status != "running":
            raise _connection_lost()
        # As bytes, so that Dask looks for nothing of its own in the user's values.
        points = pickle.dumps([point for _, point in batch])
        future = self._client.submit(answer_points, __version__, self._job, points, self._threads, pure=False)
        self._running[future] = batch
        future.add_done_callback(self._finished.put)

    def _next_finished(self) -> _FromDask:
        """Wait for a future to finish; None after a long silence."""
        try:
            return self._finished.get(timeout=_SECONDS_OF_SILENCE)
        except queue.Empty:
            if not self._cluster_threads():
                warn("the scheduler has no workers, so the study waits. Start some with 'dask worker ADDRESS'.")
            return None

    def _collect(self, future: _FromDask, on_done: OnDone) -> None:
        """Report the outcomes of a finished batch, or deal with its failure."""
        batch = self._running.pop(future)
        try:
            outcomes, seconds = future.result()
        except self._dask.KilledWorker:
            self._isolate_deadly_point(batch, on_done)
            return
        except ModelError:
            raise
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise _connection_lost() from None
            hint = f"Install mottle {__version__} for the scheduler and for every worker."
            raise SolverError(f"the cluster could not run the job ({type(error).__name__}: {error}). {hint}") from None
        self._batch_size = next_batch_size(self._batch_size, len(batch), seconds, _SECONDS_A_BATCH)
        for (number, _), outcome in zip(batch, outcomes, strict=True):
            on_done(number, PointOutcome(*outcome))

    def _isolate_deadly_point(self, batch: list[Task], on_done: OnDone) -> None:
        """Try alone each point of a batch that has killed several workers. A point that does so alone is a failure."""
        if len(batch) == 1:
            [(number, _)] = batch
            on_done(number, PointOutcome.lost("Dask gave it up"))
        else:
            for task in batch:
                self._submit([task])


def _connection_lost() -> SolverError:
    return SolverError("the connection to the scheduler was lost. A sweep saved with --out goes on with --resume.")


def answer_points(version: str, job: bytes, points: bytes, threads: int) -> tuple[list[tuple[object, ...]], float]:
    """Answer a batch on a worker, and give the outcomes and the seconds taken.

    The worker's process keeps the job and its machine code from one batch to the next.
    """
    if version != __version__:
        raise ModelError(f"a worker has mottle {__version__}, and this is {version}. Install the same on all.")
    unpacked = _cached_job(job)
    started = time.perf_counter()
    outcomes = [tuple(unpacked.answer(point, threads)) for point in pickle.loads(points)]
    return outcomes, time.perf_counter() - started


_cached_job = lru_cache(maxsize=4)(Job.unpacked)
