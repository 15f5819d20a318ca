"""`mottle run` and `mottle show`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mottle
from mottle.cli import options
from mottle.errors import ModelError, SolverError, counted, listing

if TYPE_CHECKING:
    from mottle.results.run_answer import RunAnswer

Movie = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the frames as MP4 or GIF.")]
Species = Annotated[str | None, typer.Option(metavar="NAME,…", help="Draw only these species or saved expressions.")]
Skin = Annotated[float | None, typer.Option(metavar="LEVEL", help="Draw black above this level, and white below.")]


def run(
    model: options.ModelName,
    changes: options.Changes = None,
    until: options.Until = None,
    threads: options.Threads = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Save the frames (.nc), or the measures and means (.csv). Repeatable."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the saved run, perhaps to a later --until.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the files of --out if they exist.")] = False,
    plot: options.Plot = None,
    movie: Movie = None,
    species: Species = None,
    skin: Skin = None,
    as_json: options.AsJson = False,
) -> None:
    """Run a model, save its frames and draw it. If it stops early, say what was kept."""
    loaded = options.load(model, changes, plot, movie)
    fields = [*loaded.species, *loaded.run.save]
    _check_pictures(plot, movie, species, skin, fields, spatial=bool(loaded.space.shape))
    try:
        answer = mottle.run(loaded, until=until, threads=threads, out=out, resume=resume, force=force)
    except (SolverError, KeyboardInterrupt) as stop:
        interrupted = isinstance(stop, KeyboardInterrupt)
        partial = getattr(stop, "partial", None)
        typer.echo("Stopped." if interrupted else stop, err=True)
        if partial is not None and out:
            kept = f"Kept {counted(partial.frames, 'frame')}, up to t = {partial.time:g}, in {listing(map(str, out))}."
            resumable = interrupted and any(path.suffix.lower() == ".nc" for path in out)
            typer.echo(kept + (" Add --resume to go on." if resumable else ""), err=True)
        if partial is not None and not interrupted:
            _draw(partial, plot, movie, species, skin, to_stderr=True)
        raise typer.Exit(130 if interrupted else 1) from None
    options.print_answer(answer, as_json)
    for path in out or ():
        options.say_written(counted(answer.frames, "frame"), path, as_json)
    _draw(answer, plot, movie, species, skin, as_json)


def show(
    saved: Annotated[Path, typer.Argument(metavar="FILE", help="A run or a sweep saved with --out.")],
    plot: options.Plot = None,
    movie: Movie = None,
    species: Species = None,
    skin: Skin = None,
    as_json: options.AsJson = False,
) -> None:
    """Summarise a saved run or sweep, or draw it."""
    from mottle.results.run_answer import RunAnswer

    answer = mottle.open(saved)
    if not isinstance(answer, RunAnswer):
        if movie or species is not None or skin is not None:
            raise ModelError("--movie, --species and --skin are for a saved run. Draw a sweep with --plot alone.")
        options.check_figure(plot)
        options.present(answer, as_json, plot)
        return
    _check_pictures(plot, movie, species, skin, list(answer.final), spatial=True)
    options.print_answer(answer, as_json)
    _draw(answer, plot, movie, species, skin, as_json)


def _check_pictures(
    plot: Path | None, movie: Path | None, species: str | None, skin: float | None, fields: list[str], spatial: bool
) -> None:
    """Check the options of the figure and the movie before the work. `fields` are the names that can be drawn."""
    from mottle.results.outputs import MOVIES, check_skin, check_species, output_path

    if (species is not None or skin is not None) and not (plot or movie):
        raise ModelError("--species and --skin shape a picture. Add --plot FILE or --movie FILE.")
    options.check_figure(plot)
    check_skin(skin, spatial)
    if movie:
        output_path(movie, MOVIES)
    if species is not None:
        check_species(species, fields)


def _draw(
    answer: "RunAnswer", plot: Path | None, movie: Path | None, species: str | None, skin: float | None, to_stderr: bool
) -> None:
    """Write the figure and the movie, if they were asked for."""
    if plot:
        answer.plot(plot, species=species, skin=skin)
        options.say_written("the figure", plot, to_stderr)
    if movie:
        answer.movie(movie, species=species, skin=skin)
        options.say_written("the movie", movie, to_stderr)
