"""The workers of a Dask scheduler. They share no disk with the user, so the job travels with its data files."""

import logging
import pickle
import queue
import time
from collections.abc import Iterable
from contextlib import ExitStack
from functools import lru_cache
from itertools import islice
from typing import Any

from mottle._version import __version__
from mottle.errors import ModelError, SolverError, warn
from mottle.studies.execution.job import Done, Job, Outcome, Task

_SECONDS_A_BATCH, _SECONDS_TO_CONNECT, _SECONDS_OF_SILENCE = 0.3, 5, 10


class ClusterCrew:
    """`scheduler` is an address, or the user's own client, which stays open."""

    def __init__(self, job: Job, scheduler: Any, threads: int) -> None:
        try:
            import distributed
        except ImportError:
            raise ModelError('--scheduler needs Dask. In your clone of mottle, run: pip install ".[cluster]"') from None
        self.dask: Any = distributed
        self.threads, self.size, self.connection = threads, 1, ExitStack()
        self.running: dict[Any, list[Task]] = {}
        self.finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        packed = job.packed()
        self.client = self._connect(scheduler)
        # The result of a task, unlike scattered data, is made again if the worker that holds it dies.
        self.job = self.client.submit(bytes, packed, pure=False)

    def _connect(self, scheduler: Any) -> Any:
        if isinstance(scheduler, self.dask.Client) and scheduler.status == "running":
            return scheduler
        if not (isinstance(scheduler, str) and scheduler.strip()):
            raise ModelError("the scheduler is an address such as tcp://host:8786, or a Dask client that is open.")
        try:
            client = self.dask.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError):
            hint = "Start one with 'dask scheduler', and give the address that it prints."
            raise ModelError(f"no Dask scheduler answers at '{scheduler}'. {hint}") from None
        # It would log a traceback for each thing that we explain in a line.
        log = logging.getLogger("distributed.client")
        self.connection.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        return self.connection.enter_context(client)

    def ask(self, tasks: Iterable[Task], count: int, done: Done) -> None:
        """Answer so many points, and call `done` for each as it comes back."""
        tasks, untaken, counted_at, slots = iter(tasks), count, 0.0, 1
        while untaken or self.running:
            if time.monotonic() > counted_at + 1:
                counted_at, slots = time.monotonic(), self._slots() or 1
            # Some batches wait in the queue, so that no worker waits for us.
            while untaken and len(self.running) < 3 * slots:
                batch = list(islice(tasks, max(1, min(self.size, untaken // (3 * slots)))))
                untaken -= len(batch)
                self._submit(batch)
            if future := self._next():
                self._collect(future, done)

    def close(self) -> None:
        with self.connection:
            for future in (*self.running, self.job):
                future.release()

    def _slots(self) -> int:
        try:
            return int(sum(self.client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError):
            raise _gone() from None

    def _submit(self, batch: list[Task]) -> None:
        if self.client.status != "running":
            raise _gone()
        # As bytes, so that Dask looks for nothing of its own in the user's values.
        points = pickle.dumps([point for _, point in batch])
        future = self.client.submit(answer_points, __version__, self.job, points, self.threads, pure=False)
        self.running[future] = batch
        future.add_done_callback(self.finished.put)

    def _next(self) -> Any:
        try:
            return self.finished.get(timeout=_SECONDS_OF_SILENCE)
        except queue.Empty:
            if not self._slots():
                warn("the scheduler has no workers, so the study waits. Start some with 'dask worker ADDRESS'.")
            return None

    def _collect(self, future: Any, done: Done) -> None:
        batch = self.running.pop(future)
        try:
            outcomes, seconds = future.result()
        except self.dask.KilledWorker:
            # Dask has tried the batch on several workers. One point is to blame, so try each alone.
            if len(batch) == 1:
                done(batch[0][0], Outcome.lost("Dask gave it up"))
            for task in batch if len(batch) > 1 else ():
                self._submit([task])
            return
        except ModelError:
            raise
        except Exception as error:
            if future.cancelled() or self.client.status != "running":
                raise _gone() from None
            hint = f"Install mottle {__version__} for the scheduler and for every worker."
            raise SolverError(f"the cluster could not run the job ({type(error).__name__}: {error}). {hint}") from None
        self.size = int(min(4 * self.size, _SECONDS_A_BATCH * len(batch) / (seconds + 1e-6))) or 1
        for (number, _), outcome in zip(batch, outcomes, strict=True):
            done(number, Outcome(*outcome))


def _gone() -> SolverError:
    return SolverError("the connection to the scheduler was lost. A sweep saved with --out goes on with --resume.")


def answer_points(version: str, job: bytes, points: bytes, threads: int) -> tuple[list[tuple[Any, ...]], float]:
    """What a worker runs. Its process keeps the job and the machine code from one batch to the next."""
    if version != __version__:
        raise ModelError(f"a worker has mottle {__version__}, and this is {version}. Install the same on all.")
    ready, started = _unpacked(job), time.perf_counter()
    outcomes = [tuple(ready.answer(point, threads)) for point in pickle.loads(points)]
    return outcomes, time.perf_counter() - started


_unpacked = lru_cache(maxsize=4)(Job.unpacked)
