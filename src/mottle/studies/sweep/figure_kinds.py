"""The kinds of figure that a sweep can have, and which of them suit it. `of` is the name of the sweep's question."""

from mottle.analysis.registry import QUESTIONS, AnswerKind, answer_kind
from mottle.errors import ModelError, listing, suggest
from mottle.model.model import Model
from mottle.studies.sweep.grid import SEED, SweepGrid
from mottle.studies.sweep.sketches import MOST_PICTURES

_KINDS = ("curves", "map", "sheet", "orbit", "branches", "bands")
MOST_LINES = 8  # that have a colour each, and a legend
_USUAL_PICTURES = 36  # a sweep of more runs gets a sheet only if it asks for one
_LEAST_ORBITS = 50  # a sweep of fewer runs gets an orbit diagram only if it asks for one


def check_kind(kind: str, model: Model, grid: SweepGrid, of: str) -> None:
    """Refuse a kind of figure that does not exist, or that this sweep cannot have."""
    if kind not in _KINDS:
        raise ModelError(f"there is no figure '{kind}'. {suggest(str(kind), _KINDS)}")
    if need := _unmet_need(kind, model, grid, of):
        raise ModelError(f"the figure '{kind}' needs {need}. Change the sweep, or leave the choice to it.")


def usual_kind(model: Model, grid: SweepGrid, of: str, keys_chosen: bool) -> str:
    """Choose the first kind that is both preferred and possible. If keys were chosen, it is one that draws keys."""
    is_run = answer_kind(of) is AnswerKind.RUN
    few_planes = is_run and model.space.axes > 1 and len(grid) <= _USUAL_PICTURES and SEED not in grid.moving
    preferred = {
        "sheet": not keys_chosen and (answer_kind(of) is AnswerKind.PICTURE or few_planes),
        "orbit": not keys_chosen and is_run and len(grid) >= _LEAST_ORBITS,
        "branches": not keys_chosen,
        "map": all(len(grid.values[name]) > MOST_LINES for name in grid.moving_but_seed),
        "bands": True,
    }
    for kind, is_preferred in preferred.items():
        if is_preferred and not _unmet_need(kind, model, grid, of):
            return kind
    return "curves"


def draws_species(kind: str, grid: SweepGrid, of: str, keys_chosen: bool) -> bool:
    """Whether a figure draws species, and not keys. Bands do so for a plain ensemble of runs, over time."""
    if kind == "bands":
        return grid.moving == [SEED] and answer_kind(of) is AnswerKind.RUN and not keys_chosen
    return kind in ("sheet", "orbit", "branches")


def _unmet_need(kind: str, model: Model, grid: SweepGrid, of: str) -> str | None:
    """Say what a kind of figure needs and this sweep lacks; None if it lacks nothing."""
    settings = grid.moving_but_seed
    one_number = len(grid.moving) == len(settings) == 1 and grid.is_numeric(settings[0])
    with_states = listing((name for name in QUESTIONS if answer_kind(name) is AnswerKind.STATES), "or")
    needs = {
        "map": {"two varied settings, beside any seed": len(settings) == 2},
        "sheet": {
            "a model with space": bool(model.space.shape),
            f"at most {MOST_PICTURES} points": len(grid) <= MOST_PICTURES,
        },
        "orbit": {"a model in discrete time": model.discrete, "one varied number, other than the seed": one_number},
        "branches": {
            f"--of {with_states}": answer_kind(of) is AnswerKind.STATES,
            "one varied number, other than the seed": one_number,
        },
        "bands": {"an ensemble, as in --vary run.seed=1:20:20": SEED in grid.moving},
    }
    return next((need for need, met in needs.get(kind, {}).items() if not met), None)
