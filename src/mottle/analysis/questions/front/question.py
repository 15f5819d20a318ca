"""`front`: how fast an invasion spreads, measured on a long strip and set beside linear theory."""

from os import PathLike

import numpy as np

from mottle.analysis.checks import require_flat, require_species
from mottle.analysis.questions.front.answer import FrontAnswer, Level
from mottle.analysis.questions.front.invasion import SIGNS, Invasion
from mottle.analysis.questions.front.measure import AIM, Measurement, Measurer
from mottle.analysis.questions.front.wake import Wake
from mottle.discrete.assembly import discretise
from mottle.errors import ModelError, suggest, warn
from mottle.model.boundary import SIDES
from mottle.model.model import Model, as_model
from mottle.results.progress import progress


def front(
    model: Model | str | PathLike[str],
    *,
    until: float | None = None,
    threads: int | None = None,
    species: str | None = None,
    direction: str | None = None,
) -> FrontAnswer:
    """Measure the speed at which the seed or step in [initial] invades the rest, once its front is flat and settled.

    `species` is the one whose edge is followed; by default the first newcomer. `direction` is "right" or "left";
    by default right, unless the invader starts at the right end.
    """
    model = as_model(model)
    if species is not None:
        require_species(model, species)
    if direction is not None and direction not in SIGNS:
        raise ModelError(f"unknown direction '{direction}'. {suggest(str(direction), SIGNS)}")
    if until is not None:
        warn("--until has no effect on front, which runs for as long as the speed takes to settle.")
    require_flat(model, "front")
    invasion = Invasion.of(discretise(model), species, direction)
    medium, theory = invasion.medium, invasion.theory
    if theory.stability == "unstable" and any(kernel.fat_tailed for kernel in medium.dispersals.values()):
        raise ModelError(
            "a kernel falls off more slowly than any exponential, so the front speeds up without end. "
            "Give the kernel a greatest range, or use 'mottle run' to watch it spread."
        )
    with progress("front", 1) as report:
        measured = Measurer(invasion, threads, report).measure()
    seen, kind = measured.last, _kind(invasion, measured)
    wake = Wake.of(invasion, seen)
    return FrontAnswer(
        speed=measured.speed.value,
        error=measured.speed.error,
        kind=kind,
        predicted=theory.speed,
        behind=wake.state,
        ahead={name: invasion.ahead[name] for name in model.species},
        wake="uniform" if wake.even else "uneven",
        pulse=wake.recovered,
        width=seen.width * seen.strip.spacing,
        species=invasion.species,
        direction="right" if medium.sign > 0 else "left",
        axis="xyz"[medium.axis],
        time=float(seen.times[-1]),
        levels=tuple(Level(spacing, level.value, level.error) for spacing, level in measured.levels.items()),
        notes=tuple(_notes(model, invasion, measured)),
        _name=model.name,
        _unit="" if model.space.size else " cells a step" if model.discrete else " cells per unit of time",
        _seen=seen,
    )


def _excess(invasion: Invasion, measured: Measurement) -> int:
    """1 if the front is clearly faster than linear theory says, -1 if clearly slower, or else 0."""
    predicted, speed = invasion.theory.speed, measured.speed
    if predicted is None:
        return 1
    gap = speed.value - predicted
    return int(np.sign(gap)) * (abs(gap) > max(3 * speed.error, AIM * abs(predicted)))


def _kind(invasion: Invasion, measured: Measurement) -> str:
    if measured.pinned:
        return "pinned"
    if invasion.theory.stability == "stable":
        return "bistable"
    return "pushed" if _excess(invasion, measured) > 0 else "pulled"


def _notes(model: Model, invasion: Invasion, measured: Measurement) -> list[str]:
    trailing, on_cells = _excess(invasion, measured) < 0, model.space.size and not invasion.medium.refinable
    sides = [side for n, side in enumerate(SIDES[: 2 * model.space.axes]) if n // 2 != invasion.medium.axis]
    banks = [model.space.boundary.rule(name, side).kind for name in model.species for side in sides]
    notes = {
        "The state ahead is not that of [initial], but the one that it settles to.": invasion.relaxed,
        "The mask is left out: this is the speed in open habitat.": model.space.mask is not None,
        "The edges beside the front are left out. In a narrow habitat they change its speed, or stop it.": any(
            kind not in ("no-flux", "periodic") for kind in banks
        ),
        "This is a flat front. A round one is slower until it is large.": sum(n > 1 for n in model.space.shape) > 1,
        "The equations speak of cells, so the model's own are kept.": on_cells,
        "It is slower than linear theory says, so it may trail a faster front. Follow another --species.": trailing,
    }
    return [note for note, applies in notes.items() if applies]
