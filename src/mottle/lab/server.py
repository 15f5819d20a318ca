"""The web server: the page's files, what it starts with, and a socket for each tab."""

import errno
import mimetypes
import os
import socket
from pathlib import Path

import numpy as np
import uvicorn
from fastapi import FastAPI, WebSocket
from fastapi.staticfiles import StaticFiles
from matplotlib import colormaps

from mottle.errors import ModelError
from mottle.lab import gallery
from mottle.lab.guard import Guard
from mottle.lab.messages import pack
from mottle.lab.session import Session
from mottle.lab.setting import SERVED, Setting
from mottle.results.answer import Json, plain

HOST = "127.0.0.1"
USUAL_PORT = 8642
_PALETTES = {"Viridis": "viridis", "Magma": "magma", "Blue to red": "RdBu_r", "Ink": "gray_r"}
_LARGEST_REQUEST = 2**22


def make_app(setting: Setting, template: str = "") -> FastAPI:
    """Make the web application. `template` is the text of a new model."""
    app = FastAPI(openapi_url=None)
    app.add_middleware(Guard)
    sessions: set[Session] = set()

    @app.get("/start.json")
    def start() -> Json:
        served = setting.served
        return {
            "subjects": [[subject, list(map(gallery.card, names))] for subject, names in gallery.subjects().items()],
            "served": served and {"origin": SERVED, "text": served.text, "changes": plain(served.overrides)},
            "template": template,
            "palettes": {
                title: colormaps[name](np.arange(256), bytes=True).ravel().tolist() for title, name in _PALETTES.items()
            },
        }

    @app.websocket("/live")
    async def live(connection: WebSocket) -> None:
        await connection.accept()
        if len(sessions) >= setting.limits.tabs:
            await connection.send_bytes(pack("full", message=f"the lab has {len(sessions)} tabs open. Close one."))
            await connection.close(1013)
            return
        sessions.add(session := Session(connection, setting))
        try:
            await session.serve()
        finally:
            sessions.remove(session)

    # Windows may know these as plain text, or not at all.
    for ending, kind in ((".js", "text/javascript"), (".css", "text/css"), (".webp", "image/webp")):
        mimetypes.add_type(kind, ending)
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    return app


def listen(port: int | None) -> socket.socket:
    """Listen on this port of the loopback address; or without one, on the first that is free from the usual."""
    for number in range(USUAL_PORT, USUAL_PORT + 50) if port is None else [port]:
        try:
            return socket.create_server((HOST, number))
        except OSError as error:
            reason = "it is taken" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0).lower()
    raise ModelError(f"cannot listen on port {number}: {reason}. Choose another with --port; 0 takes any free one.")


def web_server(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        log_level="warning",
        proxy_headers=False,
        ws_max_size=_LARGEST_REQUEST,
        ws_per_message_deflate=False,  # within one machine, it costs far more than it saves
        timeout_graceful_shutdown=2,
    )
    return uvicorn.Server(config)
