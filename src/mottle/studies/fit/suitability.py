"""Whether a model can be fitted to these data at all, found before the search."""

from mottle.errors import ModelError, Place, counted
from mottle.language.tree import TIME, find, walk
from mottle.stepping.simulation import Simulation
from mottle.studies.fit.misfit import Misfit
from mottle.studies.fit.places import blend
from mottle.studies.fit.scatter import check_values
from mottle.studies.fit.smoothness import MOVES_CELLS, note_structure


def check_problem(misfit: Misfit) -> None:
    """What the model refuses at its own values is a mistake of the user's, where in a trial it is only a failure."""
    data, unknowns = misfit.data, misfit.unknowns
    check_values(misfit.scatter, data)
    if len(data) <= len(unknowns):
        message = f"{counted(len(data), 'value')} cannot fix {counted(len(unknowns), 'parameter')} and their errors"
        raise ModelError(f"{message}. Give more data, or vary fewer.", Place(data.table.name))
    position, _ = unknowns.own, misfit.smallest  # which reads [initial], and so finds its mistakes
    try:
        system = misfit.system(position)
        note_structure(misfit, position)
    except ModelError as error:
        hint = "Check its bounds; if it is a whole number, fit the rest at each value in turn with --set."
        raise ModelError(f"a varied parameter cannot change by a little. {hint}\n{error}") from None
    if system.noisy or TIME in walk(find(system.expressions, "draw", "shared_draw")):
        raise ModelError(
            "this model draws random numbers as it runs, so a fit would match one run's luck. "
            "Fit it without the noise, and with each random count replaced by its mean.",
            misfit.model.given.place(("equations",)),
        )
    if MOVES_CELLS not in misfit.ledger.differences.values():
        blend(system, data)
    Simulation(system, misfit.threads)
