"""Work in a process of its own, which can be stopped at any moment and cannot hold up the server or another tab."""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any

from mottle.errors import MottleError
from mottle.lab.limits import Limits
from mottle.lab.messages import pack
from mottle.lab.setting import Setting
from mottle.results.answer import Json

Pipe = Any  # the class differs between systems
Task = Callable[[Pipe, Setting, Any], None]
ALIVE = b""  # what a task sends when it has no news


class Lost(MottleError):
    """A worker ended, or was silent for too long."""


class LabWorker:
    """A task in another process, as the server sees it. `patience` is the most seconds to wait for its next message."""

    def __init__(self, task: Task, setting: Setting, request: Any, patience: float) -> None:
        self.patience, self._threads = patience, ThreadPoolExecutor(3, "mottle-lab")
        self._pipe, theirs = _context().Pipe()
        self._process = _context().Process(target=_work, args=(task, theirs, setting, request), daemon=True)
        self._started = self._threads.submit(self._start, theirs)

    def _start(self, theirs: Pipe) -> None:
        with theirs:
            self._process.start()

    async def send(self, message: object) -> None:
        with suppress(OSError, RuntimeError):  # `receive` tells of a worker that has ended
            await asyncio.wrap_future(self._threads.submit(self._pipe.send, message))

    async def receive(self) -> bytes:
        return await asyncio.wrap_future(self._threads.submit(self._receive))

    def _receive(self) -> bytes:
        try:
            self._started.result()
            while self._pipe.poll(self.patience):
                if (message := bytes(self._pipe.recv_bytes())) != ALIVE:
                    return message
        except (EOFError, OSError):
            raise Lost("the computation was ended, most likely for using too much memory. Use fewer cells.") from None
        raise Lost(Limits.out_of_time(self.patience))

    def stop(self) -> None:
        threading.Thread(target=self._stop, daemon=True).start()

    def _stop(self) -> None:
        if self._started.exception() is None:
            self._process.kill()
            self._process.join()
        self._threads.shutdown()  # the end of the process wakes whichever waits on the pipe
        self._pipe.close()


@cache
def _context() -> Any:
    """Choose how workers start. Where it is safe, they are copies of a process that has the engine loaded."""
    if sys.platform != "linux":
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["mottle.lab.player", "mottle.lab.tasks"])
    return context


def _work(task: Task, pipe: Pipe, setting: Setting, request: Any) -> None:
    """Run a task within the limits, and send the page any error. This is all that a worker does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then stops its workers
    threading.Thread(target=_keep_watch, args=[setting.limits], daemon=True).start()
    setting.limits.enforce()
    with suppress(EOFError, ConnectionError):
        try:
            task(pipe, setting, request)
        except (EOFError, ConnectionError):
            raise
        except Exception as error:
            pipe.send_bytes(pack("error", **explained(error, setting.limits)))


def _keep_watch(limits: Limits) -> None:
    """End this process if it grows too large, or if the server has gone."""
    server = multiprocessing.parent_process()
    while server and server.is_alive() and not limits.exceeded():
        server.join(0.25)
    os._exit(1)


def explained(error: Exception, limits: Limits) -> dict[str, Json]:
    """A failure as the page shows it: a message, and if it is in the text, the place."""
    if isinstance(error, MemoryError):
        return {"message": limits.out_of_memory}
    if not isinstance(error, MottleError):
        traceback.print_exception(error)
        return {"message": f"mottle failed with {type(error).__name__}, which is a bug. The terminal has the details."}
    place = getattr(error, "place", None)
    if place is None:
        return {"message": str(error)}
    return {"message": str(error).removeprefix(f"{place}: ").partition("\n    ")[0], "place": place}
