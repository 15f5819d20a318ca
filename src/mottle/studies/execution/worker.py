"""Another process of this machine that answers points. `WorkerProcess` is our end of its pipes, and `serve` its own.

It is a fresh interpreter that never imports the user's script, so no script needs a `__main__` guard, and it is the
same on every system and in a notebook.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, TypeAlias

from mottle.results.progress import progress
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import PointOutcome, Task

_Message: TypeAlias = Any  # whatever pickles

# Ctrl-C is for the study, which then stops its workers.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)
# There is a process for each core already.
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class WorkerLost(Exception):
    """The process has ended, or never started."""


class WorkerProcess:
    """A worker, which starts at once. `load` a job, then have it `answer` points; either may raise `WorkerLost`."""

    def __init__(self) -> None:
        command = [sys.executable, "-u", "-c", _START, *map(str, sys.path)]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD
        )

    def load(self, job: bytes) -> None:
        """Hand over a packed job, and wait until the process is ready for it."""
        self._send(job)
        if failure := self._receive():
            raise WorkerLost(failure)

    def answer(self, tasks: list[Task], threads: int) -> Iterator[PointOutcome]:
        """Give the outcome of each task, in order, as it arrives."""
        self._send((tasks, threads))
        for _ in tasks:
            yield PointOutcome(*self._receive())

    def close(self) -> None:
        """Kill the process, and close its pipes."""
        self.process.kill()
        with suppress(OSError), self.process:
            pass

    def _send(self, message: _Message) -> None:
        assert self.process.stdin
        try:
            _write(self.process.stdin, message)
        except OSError:
            raise self._lost() from None

    def _receive(self) -> _Message:
        assert self.process.stdout
        try:
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise self._lost() from None

    def _lost(self) -> WorkerLost:
        self.process.kill()
        code = self.process.wait()
        return WorkerLost(f"ended by {signal.strsignal(-code)!r}" if code < 0 else f"exit code {code}")


def serve() -> None:
    """Read a job, and then answer batches of points until the pipe closes. This is all that a worker does."""
    # Whatever prints or reads must stay out of the pipes. On Windows, even loading a library touches standard input.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2 if sys.stderr else os.open(os.devnull, os.O_WRONLY), 1)
    inbox: queue.SimpleQueue[_Message] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    # Holding the progress bar keeps each point from drawing its own.
    with suppress(OSError), progress("", 0):
        try:
            job = Job.unpacked(inbox.get())
        except Exception as error:
            _write(replies, f"{type(error).__name__}: {error}")
            os._exit(1)
        _write(replies, None)
        while True:
            tasks, threads = inbox.get()
            for _, point in tasks:
                _write(replies, tuple(job.answer(point, threads)))
    os._exit(0)


def _listen(pipe: IO[bytes], inbox: "queue.SimpleQueue[_Message]") -> None:
    """Move each request to the inbox, and end the process when the pipe closes, even in the middle of a point.

    The pipe closes however the study ends, by `kill -9` too, so no worker is left behind.
    """
    with suppress(Exception):
        while True:
            inbox.put(pickle.load(pipe))
    os._exit(0)


def _write(pipe: IO[bytes], message: _Message) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
