"""One tab: its live model, the edit that may replace it, and its questions. Each has a worker of its own."""

import asyncio
import tempfile
from collections.abc import Coroutine
from contextlib import suppress

from fastapi import WebSocket, WebSocketDisconnect
from pydantic import ValidationError

from mottle.lab.messages import REQUESTS, Ask, Cancel, Open, Request, pack, unpack
from mottle.lab.player import play
from mottle.lab.setting import Setting
from mottle.lab.tasks import answer
from mottle.lab.worker import LabWorker, Lost


class Session:
    """The server's side of one tab. It passes requests to workers, and their news to the page."""

    def __init__(self, socket: WebSocket, setting: Setting) -> None:
        self.socket, self.setting = socket, setting
        self.live: LabWorker | None = None
        # By "live", "edit" or a question's number. To cancel one is to stop its worker.
        self.jobs: dict[str | int, asyncio.Task[None]] = {}

    async def serve(self) -> None:
        """Obey the page's requests until the tab closes."""
        try:
            while (event := await self.socket.receive())["type"] != "websocket.disconnect":
                try:
                    request = REQUESTS.validate_json(event.get("text") or "")
                except ValidationError:
                    await self._tell(pack("notice", message="the lab did not understand the page. Reload it."))
                else:
                    await self._obey(request)
        finally:
            for name in list(self.jobs):
                self._cancel(name)

    async def _obey(self, request: Request) -> None:
        if isinstance(request, Open):
            self._begin("edit", self._open(request))
        elif isinstance(request, Ask):
            self._begin(request.id, self._ask(request))
        elif isinstance(request, Cancel):
            self._cancel(request.id)
        elif self.live:
            await self.live.send(request)

    async def _open(self, request: Open) -> None:
        """Start a model, and pass its news to the page. The one that is running gives way only once it has compiled."""
        worker = LabWorker(play, self.setting, request, self.setting.limits.silence)
        try:
            news = await worker.receive()
            if (header := unpack(news, with_parts=False))["type"] == "error":
                await self._tell(pack("mistake", message=header["message"], place=header.get("place")))
                return
            self._cancel("live")
            self.jobs["live"], self.live = self.jobs.pop("edit"), worker
            while (header := unpack(news, with_parts=False))["type"] != "error":
                await self._tell(news)
                news = await worker.receive()
            raise Lost(header["message"])
        except Lost as loss:
            await self._tell(pack("lost" if self.live is worker else "mistake", message=str(loss)))
        finally:
            self.live = None if self.live is worker else self.live
            worker.stop()

    async def _ask(self, request: Ask) -> None:
        """Have a worker answer a question, and pass the answer to the page."""
        limits = self.setting.limits
        try:
            if sum(isinstance(name, int) and not job.done() for name, job in self.jobs.items()) > limits.questions:
                raise Lost(f"the lab works on {limits.questions} questions at once. Wait for one, or cancel it.")
            # The folder is the server's, so that it goes even if the worker is killed.
            with tempfile.TemporaryDirectory(prefix="mottle-", ignore_cleanup_errors=True) as folder:
                worker = LabWorker(answer, self.setting, (request, folder), limits.question)
                try:
                    await self._tell(await worker.receive())
                finally:
                    worker.stop()
        except Lost as loss:
            await self._tell(pack("answer", id=request.id, failure=str(loss)))

    def _begin(self, name: str | int, job: Coroutine[object, None, None]) -> None:
        self._cancel(name)
        self.jobs = {other: task for other, task in self.jobs.items() if not task.done()}
        self.jobs[name] = asyncio.create_task(job)

    def _cancel(self, name: str | int) -> None:
        if job := self.jobs.pop(name, None):
            job.cancel()

    async def _tell(self, news: bytes) -> None:
        with suppress(WebSocketDisconnect, RuntimeError):  # the tab has closed, as `serve` is about to learn
            await self.socket.send_bytes(news)
