"""`run`: simulate a model, and record its frames.

This file checks the options and the files to write, and warns of what may make the result untrustworthy. A
`Simulation` takes the steps, and `results/recorder.py` takes its frames to memory or to disk. The answer and the figure
are `results/run_answer.py` and `results/run_figure.py`, since a saved run that is opened later has them too.
"""

import math
from collections.abc import Iterable
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path

from mottle.discrete.assembly import discretise
from mottle.errors import ModelError, Place, SolverError, warn
from mottle.model.model import Model, as_model
from mottle.results.claim import claimed
from mottle.results.header import unpack_model
from mottle.results.outputs import MOVIES, output_path
from mottle.results.recorder import Recorder
from mottle.results.run_answer import RunAnswer
from mottle.stepping.floors import Floors
from mottle.stepping.simulation import Simulation

PathName = str | PathLike[str]


def run(
    model: Model | PathName,
    *,
    until: float | None = None,
    threads: int | None = None,
    out: PathName | Iterable[PathName] | None = None,
    movie: PathName | None = None,
    resume: bool = False,
    force: bool = False,
) -> RunAnswer:
    """Simulate a model.

    `out` is a NetCDF file for the frames, which then stream to disk; a CSV file for the measures and means; or both.
    An existing file is replaced only with `force`, and continued only with `resume`. If the run blows up or is
    interrupted, the exception's `partial` is the run up to its last frame.
    """
    model = as_model(model, until)
    paths = _outputs(out, resume, force)
    movie_path = output_path(movie, MOVIES) if movie else None
    with ExitStack() as claims:
        for path in paths.values():
            claims.enter_context(claimed(path))
        answer = _recorded(model, threads, paths, resume)
    for name, value in answer.measures.items():
        if not math.isfinite(value):
            warn(f"the measure '{name}' ends as {value}. Check its formula.", model.given.place(("measures", name)))
    if movie_path:
        answer.movie(movie_path)
    return answer


def _recorded(model: Model, threads: int | None, paths: dict[str, Path], resume: bool) -> RunAnswer:
    """Run the model, from its start or from its saved run, into the files that `paths` gives by their endings."""
    if resume and not paths[".nc"].exists():
        warn(f"there is no '{paths['.nc']}' to resume, so the run starts from the beginning.")
        resume = False
    elif resume:
        _check_same_model(paths[".nc"], model)
    simulation = Simulation(discretise(model), threads, resumable=".nc" in paths, sampled=True)
    if simulation.fixed:
        for key in sorted(model.run.given & {"tolerance", "absolute_tolerance"}):
            warn(f"'{key}' has no effect on fixed steps. Remove it, or remove dt.", model.given.place(("run", key)))
    with ExitStack() as files:
        recorder = Recorder(simulation, paths, resume, files)
        try:
            recorder.record()
        except (SolverError, KeyboardInterrupt) as stop:
            files.close()
            vars(stop)["partial"] = recorder.answer() if recorder.last_time is not None else None
            raise
    if simulation.floors:
        _warn_of_lost_species(simulation.floors, model.run.tolerance)
    return recorder.answer()


def _warn_of_lost_species(floors: Floors, tolerance: float) -> None:
    """Warn of each species that became too small to store."""
    for name in floors.lost:
        warn(
            f"'{name}' fell below {floors.least / tolerance:.0e}, where numbers run out. If it would come back from "
            "there, this run does not show when. To find out, write its equation for its logarithm."
        )


def _outputs(out: PathName | Iterable[PathName] | None, resume: bool, force: bool) -> dict[str, Path]:
    """The files to write, by their endings. One that exists is refused, unless it is to be resumed or replaced."""
    given = [out] if isinstance(out, str | PathLike) else list(out or ())
    paths = {path.suffix.lower(): path for path in (output_path(name, (".nc", ".csv")) for name in given)}
    if len(paths) < len(given):
        raise ModelError("a run writes at most one .nc file and one .csv file. Give --out once for each.")
    if resume and (force or ".nc" not in paths):
        raise ModelError("--resume continues a saved run. Give it with --out R.nc, and without --force.")
    for ending, path in paths.items():
        if path.exists() and not force and not (resume and paths[".nc"].exists()):
            or_resume = "continue it with --resume, " if ending == ".nc" else ""
            raise ModelError(f"'{path}' already exists. Choose another name, {or_resume}or replace it with --force.")
    return paths


def _check_same_model(path: Path, model: Model) -> None:
    """Refuse to resume a saved run of another model, or one that is already past the end."""
    from mottle.results.netcdf import SavedRun

    with closing(SavedRun(path)) as saved:
        difference = unpack_model(saved.attributes, saved.inputs()).given.difference(model.given, ("run", "until"))
        reached = float(saved.file[saved.time][len(saved) - 1]) if len(saved) else 0.0
    if difference:
        message = f"this run was made with another model ({difference} differs). Use the same, or --force a new run."
        raise ModelError(message, Place(str(path)))
    if model.run.until < reached:
        raise ModelError(f"this run has already reached t = {reached:g}. Give a later --until.", Place(str(path)))
