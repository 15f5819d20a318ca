"""The points that wait for an answer, shared among the threads of one process."""

import threading
from collections.abc import Iterable, Iterator
from itertools import islice

from mottle.studies.execution.outcome import OnDone, PointOutcome, Task

_SECONDS_A_WAIT = 0.1  # on Windows, a wait without an end is deaf to Ctrl-C


class TaskQueue:
    """Hands out tasks to so many `consumers`, and reports their outcomes.

    The condition `changed` guards every field, and the calls of `on_done`.
    """

    def __init__(self, consumers: int) -> None:
        self.consumers = consumers
        self.changed = threading.Condition()
        self.closed = False
        self._tasks: Iterator[Task] = iter(())
        self._on_done: OnDone = lambda number, outcome: None
        self._untaken = 0
        self._unfinished = 0
        self._error: BaseException | None = None

    def put(self, tasks: Iterable[Task], count: int, on_done: OnDone) -> None:
        """Offer `count` tasks. Those of the last call must all have finished."""
        with self.changed:
            self._tasks = iter(tasks)
            self._untaken = self._unfinished = count
            self._on_done = on_done
            self.changed.notify_all()

    def take(self, most: int, wait: bool = False) -> list[Task]:
        """Give a batch of tasks. It is empty if none is left; or, with `wait`, only once the queue is closed."""
        with self.changed:
            if wait:
                self.changed.wait_for(lambda: self._untaken or self.closed)
            if self.closed:
                return []
            # Batches shrink towards the end, so that all consumers finish together.
            half_a_share = self._untaken // self.consumers // 2
            batch = list(islice(self._tasks, max(1, min(most, half_a_share))))
            self._untaken -= len(batch)
            return batch

    def finish(self, number: int, outcome: PointOutcome) -> None:
        """Report the outcome of a task."""
        with self.changed:
            if not self.closed:
                self._on_done(number, outcome)
                self._unfinished -= 1
            if not self._unfinished:
                self.changed.notify_all()

    def join(self) -> None:
        """Wait until every task has finished, or the queue is closed. Raise the error that it was closed with."""
        with self.changed:
            while self._unfinished and not self.closed:
                self.changed.wait(_SECONDS_A_WAIT)
        if self._error is not None:
            raise self._error

    def close(self, error: BaseException | None = None) -> None:
        """Hand out and report no more. A thread that has nobody to raise its `error` to leaves it here for `join`."""
        with self.changed:
            self.closed = True
            if self._error is None:
                self._error = error
            self.changed.notify_all()
