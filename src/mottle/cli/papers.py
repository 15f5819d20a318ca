"""The command that recomputes the papers."""

from pathlib import Path
from typing import Annotated

import typer

import mottle
from mottle.cli import options


def reproduce(
    paper: Annotated[
        str | None, typer.Argument(metavar="[PAPER]", help="bhaskaran, slavova or ahmed. Default: all three.")
    ] = None,
    claim: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Judge only this claim. Repeatable.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="R.html", help="Write a page, with the papers' figures drawn again.")
    ] = None,
    threads: options.Threads = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Recompute the claims of three papers, and judge each."""
    options.check_figure(plot)
    answer = mottle.reproduce(paper, claim=claim, out=out, threads=threads)
    options.print_answer(answer, as_json)
    if out:
        options.say_written("the page", out, as_json)
    options.draw(answer, as_json, plot)
