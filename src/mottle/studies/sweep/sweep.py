"""`sweep`: ask one question at every combination of some settings."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from os import PathLike
from typing import Any

from mottle.errors import MottleError, SolverError
from mottle.model.model import Model
from mottle.results.progress import progress
from mottle.studies.criterion import Criterion, visible
from mottle.studies.execution.executor import all_failed, crew_for, pass_on_warnings
from mottle.studies.execution.job import Job, Outcome, Question
from mottle.studies.keys import from_text
from mottle.studies.ranges import Vary, read_values
from mottle.studies.sweep import sketches
from mottle.studies.sweep.answer import Show, SweepAnswer, listed
from mottle.studies.sweep.grid import Grid
from mottle.studies.sweep.saving import Out, Saving, output_paths


def sweep(
    model: Model | str | PathLike[str],
    vary: Vary = (),
    *,
    of: Question = "run",
    show: Show = None,
    out: Out = None,
    resume: bool = False,
    force: bool = False,
    scheduler: Any = None,
    until: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> SweepAnswer:
    """Ask a question at every combination of the values in `vary`, on all cores or on a Dask `scheduler`.

    `vary` gives each setting a list of values, or a range such as "0:1:11". `of` is a question, by name or as its
    function, and gets the remaining options. `show` are the keys to print and draw. A point that fails is a row with
    its reason. With `out`, rows are saved as they finish, and `resume` computes only those that are missing.
    """
    job = Job.of(model, of, until, options)
    grid, paths = Grid(read_values(job.model, vary, until)), output_paths(out, resume, force)
    unchecked = [Criterion(text, "--show") for text in listed(show)]
    job = replace(job, sketch=sketches.by_product(job, grid))
    brief = job if job.sketch is sketches.courses else job.without_frames()
    with ExitStack() as held:
        saving = Saving(job, grid, paths, resume, force, held)
        outcomes, before = saving.outcomes, len(saving.outcomes)
        report = held.enter_context(progress(job.model.name, len(grid), before))

        def done(number: int, outcome: Outcome) -> None:
            while unchecked and outcome.answer:  # a misspelt key is told at the first answer, not after the last
                unchecked.pop().single(visible(from_text(outcome.answer), grid[number], job.model.parameters))
            saving.add(number, outcome)
            report(len(outcomes))

        def so_far() -> SweepAnswer:
            made = SweepAnswer.made(job, grid, outcomes, len(outcomes) - before)
            return replace(made, _show=listed(show), _threads=threads)

        missing = [number for number in range(len(grid)) if number not in outcomes]
        try:
            with crew_for(brief, threads, scheduler, grid.naming_files()) as crew:
                crew.ask(((number, grid[number]) for number in missing), len(missing), done)
        except (SolverError, KeyboardInterrupt) as stop:
            with suppress(MottleError):
                saving.finish()
            vars(stop)["partial"] = so_far()
            raise
        saving.finish()
    if all(outcome.refused and outcome.failure == outcomes[0].failure for outcome in outcomes.values()):
        raise all_failed([outcomes[0]], grid[0])
    answer = so_far()
    pass_on_warnings((grid[number], outcome) for number, outcome in answer.rows.outcomes.items() if outcome.warnings)
    return answer
