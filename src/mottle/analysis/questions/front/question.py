"""`front`: how fast an invasion spreads, measured on a long strip and set beside linear theory.

1. Read from [initial] who invades what, and along which axis (`start.py`, `invasion.py`).
2. Take away the edges and obstacles, and find whether the habitat and the rates repeat (`repetition.py`, `habitat.py`,
   `coefficients.py`). That gives a medium, whose equations can be put on any line of cells (`medium.py`,
   `dispersal.py`, `units.py`).
3. Find the state ahead (`ground.py`, `ring.py`). Linearise about it, to find the speed that the leading edge alone
   would give (`edge.py`; `theory.py` in a uniform medium, and `periodic_theory.py` with `edge_growth.py` in any other).
   Refuse a front that would speed up without end (`acceleration.py`).
4. Run the front along a strip (`strip.py`). The equations are rewritten for the departure from the state ahead, so that
   rounding does not cut off the edge (`departure.py`).
5. Follow it over spans of time that double (`tracker.py`), and read its position from its profile (`profiles.py`).
   Give up if a species without a ceiling makes the equations ever stiffer (`runaway.py`).
6. Repeat on finer cells (`measure.py`, `planning.py`), and take the limits of long time and of fine cells
   (`extrapolation.py`).
7. Read the state behind the front (`wake.py`). Call the front pulled if it has linear theory's speed, pushed if it is
   faster, bistable if the state ahead is stable, and pinned if it cannot move.

`answer.py` puts that in words, and `figure.py` draws it.
"""

import math
from os import PathLike

from mottle.analysis.checks import require_flat, require_species
from mottle.analysis.questions.front.acceleration import require_thin_tails
from mottle.analysis.questions.front.answer import FrontAnswer, Level
from mottle.analysis.questions.front.invasion import DIRECTIONS, InvasionSetup, read_invasion
from mottle.analysis.questions.front.measure import TARGET_ERROR, SpeedMeasurement, SpeedMeasurer
from mottle.analysis.questions.front.profiles import THRESHOLD
from mottle.analysis.questions.front.wake import Wake, WakeReader
from mottle.discrete.assembly import discretise
from mottle.errors import ModelError, SolverError, suggest, warn
from mottle.model.boundary import SIDES
from mottle.model.model import Model, as_model
from mottle.results.progress import progress

_CLEAR_GAP = 3  # in errors of the measured speed: a smaller gap from linear theory's speed is not believed
_TAIL_TO_BLAME = 0.1  # of the share by which a front is too slow: a kernel's tail that brings more may be the cause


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
    if direction is not None and direction not in DIRECTIONS:
        raise ModelError(f"unknown direction '{direction}'. {suggest(str(direction), DIRECTIONS)}")
    if until is not None:
        warn("--until has no effect on front, which runs for as long as the speed takes to settle.")
    require_flat(model, "front")

    invasion = read_invasion(discretise(model), species, direction)
    medium = invasion.medium
    if invasion.theory.stability == "unstable":
        require_thin_tails(medium)
    with progress("front", 1) as report:
        measured = SpeedMeasurer(invasion, threads, report).measure()
    _require_whole_tails(invasion, measured)
    snapshot = measured.snapshot
    wake = WakeReader(invasion, snapshot).read()
    return FrontAnswer(
        speed=measured.speed.value,
        error=measured.speed.error,
        kind=_kind(invasion, measured),
        predicted=invasion.theory.speed,
        behind=wake.state,
        ahead={name: invasion.ahead.values[name] for name in model.species},
        wake="uniform" if wake.uniform else "uneven",
        pulse=wake.recovered,
        width=snapshot.width,
        species=invasion.species,
        direction="right" if medium.sign > 0 else "left",
        axis="xyz"[medium.axis],
        time=float(snapshot.times[-1]),
        levels=tuple(Level(spacing, level.value, level.error) for spacing, level in measured.levels.items()),
        notes=tuple(_notes(model, invasion, measured, wake)),
        _name=model.name,
        _unit=_unit_of_speed(model),
        _snapshot=snapshot,
        _prediction_error=invasion.theory.error,
        _varies_ahead=bool(invasion.ahead.varying),
        _wake_repeats=wake.repeats,
    )


def _compared_with_theory(invasion: InvasionSetup, measured: SpeedMeasurement) -> str:
    """Whether the front is "faster" than linear theory says, "slower" or "level". If that gives no speed, faster."""
    predicted = invasion.theory.speed
    if predicted is None:
        return "faster"
    gap = measured.speed.value - predicted
    if abs(gap) > max(_CLEAR_GAP * (measured.speed.error + invasion.theory.error), TARGET_ERROR * abs(predicted)):
        return "faster" if gap > 0 else "slower"
    return "level"


def _require_whole_tails(invasion: InvasionSetup, measured: SpeedMeasurement) -> None:
    """Raise a SolverError if the front is too slow, and its edge is fed from where a strip may cut a kernel off.

    What lies beyond even the longest strip's kernel is not known, so the cut on the finest of cells stands for it.
    """
    theory = invasion.theory
    if not theory.speed or _compared_with_theory(invasion, measured) != "slower":
        return
    shortfall = abs(1 - measured.speed.value / theory.speed)
    if invasion.tail_lost(spacing=0.0) > _TAIL_TO_BLAME * shortfall:
        raise SolverError(
            "the front's edge is fed from further out in a kernel's tail than a run can follow, so its speed cannot "
            f"be measured. Give the kernel a greatest range.{invasion.prediction}"
        )


def _kind(invasion: InvasionSetup, measured: SpeedMeasurement) -> str:
    if measured.pinned:
        return "pinned"
    if invasion.theory.stability == "stable":
        return "bistable"
    return "pushed" if _compared_with_theory(invasion, measured) == "faster" else "pulled"


def _unit_of_speed(model: Model) -> str:
    """The words that follow a speed. A continuum has the model's own units, and needs none."""
    if model.space.size:
        return ""
    return " cells a step" if model.discrete else " cells per unit of time"


def _notes(model: Model, invasion: InvasionSetup, measured: SpeedMeasurement, wake: Wake) -> list[str]:
    """How the front that was measured may differ from one in the model's own domain."""
    space = model.space
    notes = _notes_on_repetition(invasion, measured)
    if level := measured.snapshot.level:
        where = f"where {invasion.species} passes about {THRESHOLD * level:.1g}"
        reason = "It is slow to level off" if math.isfinite(wake.state[invasion.species]) else "It has no ceiling"
        notes.append(f"{reason}, so the front is followed {where}. Any other level has the same speed.")
    if invasion.ahead.start is not None and not invasion.ahead.varying:
        notes.append("The state ahead is not that of [initial], but the one that it settles to.")
    if space.mask is not None:
        notes.append("The mask is left out: this is the speed in open habitat.")
    beside = [side for n, side in enumerate(SIDES[: 2 * space.axes]) if n // 2 != invasion.medium.axis]
    edges_beside = {space.boundary.rule(name, side).kind for name in model.species for side in beside}
    if edges_beside - {"no-flux", "periodic"}:
        notes.append("The edges beside the front are left out. In a narrow habitat they change its speed, or stop it.")
    if sum(cells > 1 for cells in space.shape) > 1:
        notes.append("This is a flat front. A round one is slower until it is large.")
    if space.size and not invasion.medium.refinable:
        notes.append("The equations speak of cells, so the model's own are kept.")
    if _compared_with_theory(invasion, measured) == "slower":
        notes.append("It is slower than linear theory says, so it may trail a faster front. Follow another --species.")
    return notes


def _notes_on_repetition(invasion: InvasionSetup, measured: SpeedMeasurement) -> list[str]:
    """What was found to repeat, and what linear theory then leaves out."""
    medium, theory = invasion.medium, invasion.theory
    cycles = []
    if medium.habitat:
        cells = "" if medium.system.model.space.size else " cells"
        cycles.append(f"habitat repeats every {medium.habitat.period:.6g}{cells} along {'xyz'[medium.axis]}")
    if medium.season:
        cycles.append(f"seasons repeat every {medium.season:.6g} {'steps' if medium.system.discrete else 'in time'}")
    if not cycles:
        return []
    notes = [f"The {', and the '.join(cycles)}. The speed is a mean over whole periods."]
    if theory.stability == "unstable" and theory.speed is None:
        notes.append("The invader grows when rare, but linear theory's speed was not found, so it may be pulled.")
    elif _compared_with_theory(invasion, measured) != "level" and theory.misses_ripples:
        notes.append("Here linear theory leaves out an edge that lays down a pattern of its own, which may pull it.")
    return notes
