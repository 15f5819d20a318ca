"""The command that fits a model to data."""

from pathlib import Path
from typing import Annotated

import typer

import mottle
from mottle.cli import options


def fit(
    model: options.ModelName,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV or .xlsx file: a time and values in each row.")],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="NAME[=LOW:HIGH]", help="A parameter to fit, and bounds. Repeatable.")
    ] = None,
    observe: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=EXPR", help="What a column observes. Default: the species or measure of its name."
        ),
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of times or dates.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="T0", help="When the model starts. Default: 0, or the first date.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="The model's unit, for dates: hour, day, week, year...")
    ] = None,
    errors: Annotated[str, typer.Option(metavar="KIND", help="normal, lognormal or poisson.")] = "normal",
    sd: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=SD", help="Weigh a column by a standard deviation, or by a column of them."),
    ] = None,
    starts: Annotated[int, typer.Option(metavar="N", help="The least number of starts to descend from.")] = 5,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the fitted model file.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file of --out if it exists.")] = False,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="point or comma, for 1,234 or 1.234.")] = None,
    dates: Annotated[
        str | None, typer.Option(metavar="ORDER", help="day-first, month-first or year-first, for 03/04/24.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The code page, such as cp1250.")] = None,
    changes: options.Changes = None,
    until: Annotated[float | None, typer.Option(metavar="T", help="Fit only the data up to this model time.")] = None,
    threads: options.Threads = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Estimate parameters from data, with their errors and intervals."""
    options.check_figure(plot)
    answer = mottle.fit(
        options.load(model, changes, plot),
        data,
        vary or (),
        observe=observe,
        time=time,
        start=start,
        unit=unit,
        errors=errors,
        sd=sd,
        starts=starts,
        out=out,
        force=force,
        decimal=decimal,
        dates=dates,
        sheet=sheet,
        encoding=encoding,
        until=until,
        threads=threads,
    )
    options.print_answer(answer, as_json)
    if out:
        options.say_written("the fitted model", out, as_json)
    options.draw(answer, as_json, plot)
