"""The command that asks every question."""

from pathlib import Path
from typing import Annotated

import typer

import mottle
from mottle.cli import options


def report(
    model: options.ModelName,
    out: Annotated[
        Path | None, typer.Option(metavar="R.html", help="The page. By default MODEL-report.html; with --json, none.")
    ] = None,
    seconds: Annotated[float, typer.Option(metavar="S", help="Stop the questions that are unanswered by then.")] = 45,
    verify: Annotated[
        bool, typer.Option("--verify", help="Also check each answer on finer cells and steps, within the same time.")
    ] = False,
    changes: options.Changes = None,
    until: options.Until = None,
    threads: options.Threads = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Ask every question that applies, and write the answers as one HTML page."""
    options.check_figure(plot)
    if out is None and not as_json:
        out = Path(f"{Path(model).stem}-report.html")
    loaded = options.load(model, changes, plot)
    answer = mottle.report(loaded, out=out, seconds=seconds, verify=verify, until=until, threads=threads)
    options.present(answer, as_json, plot)
    if out:
        options.say_written("the report", out, as_json)
