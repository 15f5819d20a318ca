"""`sweep`: ask one question at every combination of some settings.

1. The values make a grid of numbered points (grid.py).
2. An executor answers the points that no saved sweep has. Each outcome is appended to a journal (journal.py), and the
   files of `--out` are rewritten from time to time (saving.py, files.py, table.py).
3. The outcomes become the rows of the answer (rows.py, answer.py). It shows a few keys (shown.py) in a table
   (wording.py) or in a figure (figure_kinds.py), for which it may keep a little more of each answer (sketches.py).
"""

from contextlib import ExitStack, suppress
from dataclasses import replace
from os import PathLike

from mottle.errors import MottleError, SolverError
from mottle.model.model import Model
from mottle.results.progress import progress
from mottle.studies.criterion import Criterion, visible_names
from mottle.studies.execution.cluster import Scheduler
from mottle.studies.execution.executor import open_executor
from mottle.studies.execution.job import Job, QuestionOrName
from mottle.studies.execution.outcome import PointOutcome, all_failed, pass_on_warnings
from mottle.studies.keys import Show, UserValue, expressions_of, from_text
from mottle.studies.ranges import Vary, read_values
from mottle.studies.sweep import sketches
from mottle.studies.sweep.answer import SweepAnswer
from mottle.studies.sweep.grid import SweepGrid
from mottle.studies.sweep.saving import Out, SweepStore, output_paths


def sweep(
    model: Model | str | PathLike[str],
    vary: Vary = (),
    *,
    of: QuestionOrName = "run",
    show: Show = None,
    out: Out = None,
    resume: bool = False,
    force: bool = False,
    scheduler: Scheduler = None,
    until: float | None = None,
    threads: int | None = None,
    **options: UserValue,
) -> SweepAnswer:
    """Ask a question at every combination of the values in `vary`, on all cores or on a Dask `scheduler`.

    `vary` gives each setting a list of values, or a range such as "0:1:11". `of` is a question, by name or as its
    function, and gets the remaining options. `show` are the keys to print and draw. A point that fails is a row with
    its reason. With `out`, rows are saved as they finish, and `resume` computes only those that are missing.
    """
    job = Job.of(model, of, until, options)
    grid = SweepGrid(read_values(job.model, vary, until))
    paths = output_paths(out, resume, force)
    expressions = expressions_of(show)
    criteria = [Criterion(text, "--show") for text in expressions]
    job = replace(job, sketch=sketches.for_usual_figure(job, grid))
    with ExitStack() as held:
        store = SweepStore(job, grid, paths, resume, force, held)
        saved_before = len(store.outcomes)

        def answer_so_far() -> SweepAnswer:
            computed = len(store.outcomes) - saved_before
            return SweepAnswer.from_outcomes(job, grid, store.outcomes, computed, expressions, threads)

        try:
            _answer_missing_points(job, grid, store, criteria, threads, scheduler)
        except (SolverError, KeyboardInterrupt) as stop:
            with suppress(MottleError):
                store.finish()
            vars(stop)["partial"] = answer_so_far()
            raise
        store.finish()
    first = store.outcomes[0]
    if all(outcome.refused and outcome.failure == first.failure for outcome in store.outcomes.values()):
        raise all_failed([first], grid[0])  # it is one mistake of input, and no sweep
    answer = answer_so_far()
    pass_on_warnings((grid[number], outcome) for number, outcome in answer.rows.outcomes.items() if outcome.warnings)
    return answer


def _answer_missing_points(
    job: Job, grid: SweepGrid, store: SweepStore, criteria: list[Criterion], threads: int | None, scheduler: Scheduler
) -> None:
    """Add to the store the points that it lacks.

    The `criteria` of `--show` are tried on the first answer, so that a misspelt key is not told only after the last.
    """
    untried = list(criteria)
    missing = [number for number in range(len(grid)) if number not in store.outcomes]
    needs_frames = job.sketch is sketches.time_courses
    with progress(job.model.name, len(grid), len(store.outcomes)) as report:

        def on_done(number: int, outcome: PointOutcome) -> None:
            if untried and outcome.answer:
                names = visible_names(from_text(outcome.answer), grid[number], job.model.parameters)
                for criterion in reversed(untried):
                    criterion.single(names)  # raises an error for a key that the answer lacks
                untried.clear()
            store.add(number, outcome)
            report(len(store.outcomes))

        lean_job = job if needs_frames else job.without_frames()
        with open_executor(lean_job, threads, scheduler, grid.changes_naming_files()) as executor:
            executor.run(grid.tasks(missing), len(missing), on_done)
