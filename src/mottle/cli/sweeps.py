"""The commands that ask one question many times: `sweep`, `threshold`, `optimize` and `verify`."""

from pathlib import Path
from typing import Annotated

import typer

import mottle
from mottle.cli import options
from mottle.cli.questions import study_command, with_question_options
from mottle.errors import ModelError, SolverError, counted

Of = Annotated[str, typer.Option(metavar="COMMAND", help="The question to ask. Its own options are passed on.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on the workers of a Dask scheduler.")]
Ranges = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="NAME=LOW:HIGH[:log]", help="A range. A parameter alone takes the model's range."),
]


@with_question_options
def sweep(
    model: options.ModelName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES", help="LOW:HIGH:COUNT[:log] or a,b,c, for anything --set takes. Repeatable."
        ),
    ] = None,
    of: Of = "run",
    show: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="A key or expression to print and draw. Repeatable.")
    ] = None,
    figure: Annotated[
        str | None, typer.Option(metavar="KIND", help="curves, map, sheet, orbit, branches or bands.")
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Save the rows as they finish, as .csv or .nc. Repeatable."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Compute only the rows that --out lacks.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the files of --out if they exist.")] = False,
    scheduler: Scheduler = None,
    changes: options.Changes = None,
    until: options.Until = None,
    threads: options.Threads = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
    **passed_on: object,
) -> None:
    """Ask a question at every combination of some values, on all cores or on a cluster."""
    from mottle.studies.ranges import read_values
    from mottle.studies.sweep.figure_kinds import check_kind
    from mottle.studies.sweep.grid import SweepGrid

    options.check_figure(plot)
    loaded = options.load(model, changes, plot)
    if figure and not plot:
        raise ModelError("--figure says what to draw. Add --plot FILE.")
    if figure:
        check_kind(figure, loaded, SweepGrid(read_values(loaded, vary or ())), of)
    try:
        answer = mottle.sweep(
            loaded,
            vary or (),
            of=of,
            show=show,
            out=out,
            resume=resume,
            force=force,
            scheduler=scheduler,
            until=until,
            threads=threads,
            **options.given(passed_on),
        )
    except (SolverError, KeyboardInterrupt) as stop:
        interrupted = isinstance(stop, KeyboardInterrupt)
        partial = getattr(stop, "partial", None)
        typer.echo("Stopped." if interrupted else stop, err=True)
        if out and partial and partial.rows:
            typer.echo(f"Kept {len(partial.rows):,} of {counted(partial.points, 'row')}. --resume goes on.", err=True)
        raise typer.Exit(130 if interrupted else 1) from None
    for line in answer.json_lines() if as_json else [str(answer)]:
        print(line)
    for path in out or ():
        options.say_written(counted(len(answer.rows), "row"), path, as_json)
    if answer.failed == answer.points:
        typer.echo("No point was answered.", err=True)
        bad_input = all(outcome.refused for outcome in answer.rows.outcomes.values())
        raise typer.Exit(2 if bad_input else 1)
    if plot:
        answer.plot(plot, kind=figure)
        options.say_written("the figure", plot, as_json)


@with_question_options
@study_command
def threshold(
    vary: Ranges = None,
    when: Annotated[
        str | None, typer.Option(metavar="TEST", help='A test of the answer\'s keys, such as "final.u.max > 1".')
    ] = None,
    of: Of = "run",
    tolerance: Annotated[
        float | None, typer.Option(metavar="WIDTH", help="The widest bracket. Default: 1e-5 of the range.")
    ] = None,
    scan: Annotated[int | None, typer.Option(metavar="N", help="The points to scan first. Default: 33.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the values of one setting at which a test of an answer flips."""


@with_question_options
@study_command
def optimize(
    vary: Ranges = None,
    minimize: Annotated[str | None, typer.Option(metavar="E", help="An expression of the answer's keys.")] = None,
    maximize: Annotated[str | None, typer.Option(metavar="E", help="The same, to be made as high as it can.")] = None,
    of: Of = "run",
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="The points to sample first. Default: 64 for each --vary.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="SHARE", help="How closely to find the point. Default: 1e-5 of each range.")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the settings, within bounds, that make a quantity lowest or highest."""


@with_question_options
@study_command
def verify(
    of: Of = "run",
    accuracy: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The error allowed in each number. Default: 0.01, or 1%.")
    ] = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Judge only this key or expression. Repeatable.")
    ] = None,
) -> None:
    """Check whether an answer is an artefact of the cells, the step or the tolerance."""
