"""The executor for the cores of this machine. The caller answers points itself, and a thread for each other core helps.

Such a thread first answers points in this process, which is enough for runs that spend their time in machine code.
Where Python's lock would hold it back, it hands its points to a worker process, which takes half a second to start.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable

from mottle.analysis.registry import AnswerKind
from mottle.errors import ModelError, warn
from mottle.model.memory import free_memory
from mottle.studies.execution.batches import next_batch_size
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import OnDone, PointOutcome, Task
from mottle.studies.execution.queue import TaskQueue
from mottle.studies.execution.worker import WorkerLost, WorkerProcess

_SECONDS_BEFORE_HELP = 0.05  # a study that is over by then gets no help
_SECONDS_A_BATCH = 0.05
_QUICK_SECONDS = 0.5  # a thread cannot be stopped, so it answers only points that are quicker than this
_TRIAL_SECONDS = 0.25  # a thread judges this often whether a process would do better
_LEAST_BUSY = 0.75  # a thread that runs for less of the time than this is waiting for Python's lock
# What one point is taken to need: a process with its libraries, and so much for each species in each cell.
_BYTES_A_PROCESS = 2**28
_BYTES_A_VALUE = 160


class LocalExecutor:
    """An `Executor` on so many cores. It answers fewer points at once if the memory would not hold them."""

    def __init__(self, job: Job, cores: int) -> None:
        self._job = job
        self._cores = cores
        self._threads_a_point = cores
        self._queue = TaskQueue(_most_at_once(job, cores))
        self._first_answered = threading.Event()
        self._closed = threading.Event()
        self._threads: list[threading.Thread] = []
        self._workers: list[WorkerProcess] = []
        self._start_failure = ""  # why a worker could not start

    def run(self, tasks: Iterable[Task], count: int, on_done: OnDone) -> None:
        """Answer these `count` points, and call `on_done` for each as it finishes, from one thread at a time."""
        at_once = max(1, min(self._queue.consumers, count))
        self._threads_a_point = self._cores // at_once
        self._queue.put(tasks, count, on_done)
        while len(self._threads) < at_once - 1:
            self._threads.append(threading.Thread(target=self._help, daemon=True))
            self._threads[-1].start()
        while batch := self._queue.take(1):
            self._answer_here(batch[0])
            self._first_answered.set()
        self._queue.join()
        if self._start_failure:
            reason = self._start_failure
            self._start_failure = ""
            warn(f"a worker process could not start, so fewer cores were used: {reason}")

    def close(self) -> None:
        """Kill the workers, and give the threads a moment to finish their points."""
        self._queue.close()  # after this, no worker is started
        self._closed.set()
        for worker in self._workers:
            worker.process.kill()
        deadline = time.monotonic() + 4 * _QUICK_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        for worker in self._workers:
            worker.close()

    def _answer_here(self, task: Task) -> None:
        number, point = task
        self._queue.finish(number, self._job.answer(point, self._threads_a_point))

    def _help(self) -> None:
        """Take points from the queue until it closes. This is all that one of the other threads does."""
        try:
            if self._closed.wait(_SECONDS_BEFORE_HELP):
                return
            if self._job.answer_kind is AnswerKind.RUN and self._first_answered.wait(_QUICK_SECONDS):
                self._answer_in_this_thread()
            self._answer_in_a_worker()
        except BaseException as error:
            self._queue.close(error)

    def _answer_in_this_thread(self) -> None:
        """Answer points for as long as they are quick, and this thread does not wait much for Python's lock."""
        elapsed = busy = 0.0
        while batch := self._queue.take(1, wait=True):
            started = time.perf_counter()
            busy_before = time.thread_time()
            self._answer_here(batch[0])
            elapsed += time.perf_counter() - started
            busy += time.thread_time() - busy_before
            if elapsed > _TRIAL_SECONDS:
                if busy < _LEAST_BUSY * elapsed or elapsed > _TRIAL_SECONDS + _QUICK_SECONDS:
                    return
                elapsed = busy = 0.0

    def _answer_in_a_worker(self) -> None:
        """Start a worker, and send it batches until the queue closes or no worker can be had."""
        worker = self._start_worker()
        size = 1
        while worker and (batch := self._queue.take(size, wait=True)):
            started = time.perf_counter()
            worker = self._finish_batch(worker, deque(batch))
            size = next_batch_size(size, len(batch), time.perf_counter() - started, _SECONDS_A_BATCH)

    def _start_worker(self) -> WorkerProcess | None:
        """Give a worker that is ready for the job; None if the queue is closed, or if none can start."""
        try:
            job = self._job.packed()
            with self._queue.changed:
                if self._queue.closed:
                    return None
                worker = WorkerProcess()
                self._workers.append(worker)
            worker.load(job)
        except (WorkerLost, OSError, ModelError) as error:
            self._start_failure = str(error)
            return None
        return worker

    def _finish_batch(self, worker: WorkerProcess | None, batch: deque[Task]) -> WorkerProcess | None:
        """Get an outcome for every task, and give the worker that is left.

        If a worker dies, another takes over. A point at which two have died is a failure.
        """
        suspect = None
        while batch and not self._queue.closed:
            if worker is None:
                self._answer_here(batch.popleft())
                continue
            try:
                for outcome in worker.answer(list(batch), self._threads_a_point):
                    number, _ = batch.popleft()
                    self._queue.finish(number, outcome)
            except WorkerLost as loss:
                if batch[0] is suspect:
                    number, _ = batch.popleft()
                    self._queue.finish(number, PointOutcome.lost(str(loss)))
                suspect = batch[0] if batch else None
                worker = self._start_worker()
        return worker


def bytes_for(values: int) -> int:
    """The memory that a question is taken to need for a state of so many values."""
    return _BYTES_A_VALUE * values


def _most_at_once(job: Job, cores: int) -> int:
    """How many points the cores and the free memory allow at once."""
    if cores == 1:
        return 1
    bytes_a_point = _BYTES_A_PROCESS + bytes_for(math.prod(job.model.space.shape) * len(job.model.species))
    return max(1, int(min(cores, free_memory() // bytes_a_point)))
