"""The kinds of figure that a sweep can have, and which of them suit it."""

from mottle.errors import ModelError, suggest
from mottle.model.model import Model
from mottle.studies.sweep.grid import SEED, Grid
from mottle.studies.sweep.sketches import MOST_PICTURES

_KINDS = ("curves", "map", "sheet", "orbit", "branches", "bands")
MOST_LINES = 8
_USUAL_PICTURES, _LEAST_ORBITS = 36, 50


def check_kind(kind: str, model: Model, grid: Grid, of: str) -> None:
    if kind not in _KINDS:
        raise ModelError(f"there is no figure '{kind}'. {suggest(str(kind), _KINDS)}")
    if need := _unmet(kind, model, grid, of):
        raise ModelError(f"the figure '{kind}' needs {need}. Change the sweep, or leave the choice to it.")


def usual_kind(model: Model, grid: Grid, of: str, keys_chosen: bool) -> str:
    settings = [name for name in grid.moving if name != SEED]
    preferred = {
        "sheet": not keys_chosen
        and (of == "pattern" or (of == "run" and model.space.axes > 1 and len(grid) <= _USUAL_PICTURES))
        and (of == "pattern" or SEED not in grid.moving),
        "orbit": not keys_chosen and of == "run" and len(grid) >= _LEAST_ORBITS,
        "branches": not keys_chosen,
        "map": all(len(grid.values[name]) > MOST_LINES for name in settings),
        "bands": True,
    }
    return next((kind for kind, liked in preferred.items() if liked and not _unmet(kind, model, grid, of)), "curves")


def _unmet(kind: str, model: Model, grid: Grid, of: str) -> str | None:
    settings = [name for name in grid.moving if name != SEED]
    line = len(grid.moving) == len(settings) == 1 and grid.is_numeric(settings[0])
    needs = {
        "map": {"two varied settings, beside any seed": len(settings) == 2},
        "sheet": {
            "a model with space": bool(model.space.shape),
            f"at most {MOST_PICTURES} points": len(grid) <= MOST_PICTURES,
        },
        "orbit": {"a model in discrete time": model.discrete, "one varied number, other than the seed": line},
        "branches": {"--of equilibria": of == "equilibria", "one varied number, other than the seed": line},
        "bands": {"an ensemble, as in --vary run.seed=1:20:20": SEED in grid.moving},
    }
    return next((need for need, met in needs.get(kind, {}).items() if not met), None)
