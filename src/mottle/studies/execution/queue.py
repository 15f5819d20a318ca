"""The points that wait for an answer, shared among the threads of one process."""

import threading
from collections.abc import Iterable, Iterator
from itertools import islice

from mottle.studies.execution.job import Done, Outcome, Task


class Board:
    """`changed` guards it all, and the calls of `done`. `trouble` is what went wrong on a thread that cannot raise."""

    def __init__(self, takers: int) -> None:
        self.takers, self.changed = takers, threading.Condition()
        self.tasks: Iterator[Task] = iter(())
        self.untaken = self.unfinished = 0
        self.trouble: BaseException | None = None
        self.closed = False

    def post(self, tasks: Iterable[Task], count: int, done: Done) -> None:
        with self.changed:
            self.tasks, self.untaken, self.unfinished, self.done = iter(tasks), count, count, done
            self.changed.notify_all()

    def take(self, most: int, wait: bool = False) -> list[Task]:
        """Batches shrink towards the end, so that all finish together. If it may wait, none means that all is over."""
        with self.changed:
            self.changed.wait_for(lambda: self.untaken or self.closed or not wait)
            batch = [] if self.closed else list(islice(self.tasks, max(1, min(most, self.untaken // self.takers // 2))))
            self.untaken -= len(batch)
            return batch

    def finish(self, number: int, outcome: Outcome) -> None:
        with self.changed:
            if not self.closed:
                self.done(number, outcome)
                self.unfinished -= 1
            if not self.unfinished:
                self.changed.notify_all()

    def wait(self) -> None:
        with self.changed:
            while self.unfinished and not self.closed:
                self.changed.wait(0.1)  # on Windows, a wait without an end is deaf to Ctrl-C
        if self.trouble:
            raise self.trouble

    def close(self, trouble: BaseException | None = None) -> None:
        with self.changed:
            self.closed, self.trouble = True, self.trouble or trouble
            self.changed.notify_all()
