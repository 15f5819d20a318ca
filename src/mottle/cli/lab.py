"""`mottle serve`."""

import threading
from contextlib import suppress
from typing import Annotated

import typer

from mottle.cli import options
from mottle.cli.catalogue import TEMPLATE
from mottle.errors import ModelError


def serve(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="The model to open. Without one, the gallery opens.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="P", min=0, max=65535, help="Default: 8642, or the next that is free.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    changes: options.Changes = None,
    until: options.Until = None,
    threads: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The threads of each simulation. Default: half the cores.")
    ] = None,
) -> None:
    """Open the lab: a live model in the browser, with sliders, a brush and the questions."""
    import webbrowser

    from mottle.lab import server
    from mottle.lab.limits import Limits
    from mottle.lab.setting import Setting
    from mottle.model.model import as_model
    from mottle.stepping.threads import available_cores

    if model is None and (changes or until is not None):
        raise ModelError("--set and --until change a model. Name one, as in: mottle serve zebrafish --set c=0")
    served = None if model is None else as_model(options.load(model, changes), until)
    limits = Limits().admitting(served) if served else Limits()
    setting = Setting(served.given if served else None, threads or max(1, available_cores() // 2), limits)
    app = server.make_app(setting, TEMPLATE.read_text(encoding="utf-8"))
    with server.listen(port) as listener, suppress(KeyboardInterrupt):
        taken = listener.getsockname()[1]
        if port is None and taken != server.USUAL_PORT:
            typer.echo(f"Port {server.USUAL_PORT} is taken, so the lab uses {taken}.", err=True)
        address = f"http://{server.HOST}:{taken}/"
        print(f"The lab is at {address} (Ctrl-C stops it)", flush=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.web_server(app).run([listener])
