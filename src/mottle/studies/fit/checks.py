"""Whether a model can be fitted to these data at all, found before the search."""

from mottle.discrete.system import System
from mottle.errors import ModelError, Place, counted
from mottle.language.tree import TIME, find, walk
from mottle.stepping.runner import Runner
from mottle.studies.fit.differentiability import MOVES_CELLS, note_structural_obstacles
from mottle.studies.fit.interpolation import Interpolation
from mottle.studies.fit.misfit import Misfit


def check_problem(misfit: Misfit) -> None:
    """Refuse a fit that cannot work, and note the slopes that must be taken by differences.

    All that a trial needs is built once at the model's own values. An error there is a mistake of the user's, where in
    a trial it would count only as a failure.
    """
    data = misfit.data
    parameters = misfit.parameters
    misfit.likelihood.check(data)
    if len(data) <= len(parameters):
        message = f"{counted(len(data), 'value')} cannot fix {counted(len(parameters), 'parameter')} and their errors"
        raise ModelError(f"{message}. Give more data, or vary fewer.", Place(data.table.name))
    _ = misfit.smallest_size  # it reads [initial], whose mistakes must not be blamed on a parameter below
    try:
        system = misfit.system(parameters.start)
        note_structural_obstacles(misfit, parameters.start)
    except ModelError as error:
        hint = "Check its bounds; if it is a whole number, fit the rest at each value in turn with --set."
        raise ModelError(f"a varied parameter cannot change by a little. {hint}\n{error}") from None
    _refuse_randomness(system)
    if MOVES_CELLS not in misfit.statistics.differences.values():  # or else other values may bring a place inside
        Interpolation.of(system, data)
    Runner(system, misfit.threads)


def _refuse_randomness(system: System) -> None:
    if system.noisy or TIME in walk(find(system.expressions, "draw", "shared_draw")):
        raise ModelError(
            "this model draws random numbers as it runs, so a fit would match one run's luck. "
            "Fit it without the noise, and with each random count replaced by its mean.",
            system.model.given.place(("equations",)),
        )
