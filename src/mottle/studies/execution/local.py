"""Every core of this machine. The caller answers points itself, and a helper for each other core joins in.

A helper starts as a thread, which is enough for runs that spend their time in machine code. Where Python's lock would
hold it back, it hands its points to a worker process, which takes half a second to start.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable

from mottle.errors import ModelError, warn
from mottle.model.memory import free_memory
from mottle.studies.execution.job import Done, Job, Outcome, Task
from mottle.studies.execution.queue import Board
from mottle.studies.execution.worker import Worker, WorkerLost

_PATIENCE = 0.05  # a study that is over by then gets no help
_SECONDS_A_BATCH, _QUICK, _TRIAL, _BUSY = 0.05, 0.5, 0.25, 0.75
_BYTES_A_PROCESS, _BYTES_A_VALUE = 2**28, 160


class LocalCrew:
    def __init__(self, job: Job, cores: int) -> None:
        self.job, self.cores, self.threads = job, cores, cores
        size = _BYTES_A_PROCESS + _BYTES_A_VALUE * math.prod(job.model.space.shape) * len(job.model.species)
        self.board = Board(1 if cores == 1 else max(1, int(min(cores, free_memory() // size))))
        self.warm, self.over = threading.Event(), threading.Event()
        self.helpers: list[threading.Thread] = []
        self.workers: list[Worker] = []
        self.absence = ""  # why a worker could not start

    def ask(self, tasks: Iterable[Task], count: int, done: Done) -> None:
        """Answer so many points, and call `done` for each as it finishes, from one thread at a time."""
        at_once = max(1, min(self.board.takers, count))
        self.threads = self.cores // at_once
        self.board.post(tasks, count, done)
        while len(self.helpers) < at_once - 1:
            self.helpers.append(threading.Thread(target=self._help, daemon=True))
            self.helpers[-1].start()
        while batch := self.board.take(1):
            self._answer_here(batch[0])
            self.warm.set()
        self.board.wait()
        if self.absence:
            absence, self.absence = self.absence, ""
            warn(f"a worker process could not start, so fewer cores were used: {absence}")

    def close(self) -> None:
        self.board.close()  # after this, no worker is hired
        self.over.set()
        for worker in self.workers:
            worker.process.kill()
        last = time.monotonic() + 4 * _QUICK
        for helper in self.helpers:
            helper.join(max(0, last - time.monotonic()))
        for worker in self.workers:
            worker.close()

    def _answer_here(self, task: Task) -> None:
        self.board.finish(task[0], self.job.answer(task[1], self.threads))

    def _help(self) -> None:
        try:
            if not self.over.wait(_PATIENCE):
                # A thread cannot be stopped, so it takes only quick points.
                if self.job.question == "run" and self.warm.wait(_QUICK):
                    self._help_as_thread()
                self._keep_busy(self._hire())
        except BaseException as error:
            self.board.close(error)

    def _help_as_thread(self) -> None:
        wall = busy = 0.0
        while batch := self.board.take(1, wait=True):
            started = time.perf_counter(), time.thread_time()
            self._answer_here(batch[0])
            wall, busy = wall + time.perf_counter() - started[0], busy + time.thread_time() - started[1]
            if wall > _TRIAL:
                if busy < _BUSY * wall or wall > _TRIAL + _QUICK:
                    return
                wall = busy = 0.0

    def _hire(self) -> Worker | None:
        try:
            job = self.job.packed()
            with self.board.changed:
                if self.board.closed:
                    return None
                self.workers.append(worker := Worker())
            worker.brief(job)
        except (WorkerLost, OSError, ModelError) as error:
            self.absence = str(error)
            return None
        return worker

    def _keep_busy(self, worker: Worker | None) -> None:
        size = 1
        while worker and (batch := self.board.take(size, wait=True)):
            started = time.perf_counter()
            worker = self._see_through(worker, deque(batch))
            size = int(min(4 * size, _SECONDS_A_BATCH * len(batch) / (time.perf_counter() - started + 1e-6))) or 1

    def _see_through(self, worker: Worker | None, batch: deque[Task]) -> Worker | None:
        """If the worker dies, another takes over. A point at which two have died is a failure."""
        suspect = None
        while batch and not self.board.closed:
            if worker is None:
                self._answer_here(batch.popleft())
                continue
            try:
                for outcome in worker.answer(list(batch), self.threads):
                    self.board.finish(batch.popleft()[0], outcome)
            except WorkerLost as loss:
                if batch[0] is suspect:
                    self.board.finish(batch.popleft()[0], Outcome.lost(str(loss)))
                suspect, worker = batch[0] if batch else None, self._hire()
        return worker
