"""The levels of resolution at which a question is asked, and the model at each."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.cell_use import built_ins, changes_with_time, counts_cells, rules, why_tied_to_cells
from mottle.analysis.dynamics.resampling import resized
from mottle.analysis.registry import Question
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.discrete.variants import with_settings
from mottle.errors import ModelError
from mottle.language.syntax import Formula
from mottle.language.tree import find
from mottle.language.vocabulary import POSITIONS
from mottle.model.boundary import SIDES
from mottle.model.model import Model
from mottle.stepping.accuracy import has_fixed_steps
from mottle.stepping.candidates import candidates
from mottle.studies.keys import UserValue
from mottle.studies.verify import jumps

TIGHTENING = 100  # of the tolerance, from one level to the next
NUDGE = 1e-12  # of the start: about the least error that a long computation in double precision makes

_TIGHTEST = 1e-13  # a tighter tolerance is lost in rounding
_STABILITY_MARGIN = 4  # diffusion may speed up as a run goes on, so a step that is stable at the start needs room
_MOST_CELLS_TESTED = 2**20  # on more cells, the stable step is scaled up from fewer
_MOST_HALVINGS = 40


class ErrorSource(StrEnum):
    """Where an error comes from."""

    CELLS = "cells"
    STEP = "step"
    TOLERANCE = "tolerance"
    PRECISION = "precision"
    ROUNDING = "rounding"
    QUESTION = "question"  # the error that it states for itself
    CHANCE = "chance"  # the scatter of a number from run to run


@dataclass(frozen=True)
class Resolution:
    """One level: how a model is refined. With the defaults it is as it stands."""

    cells: int = 1  # so many times as many along each axis
    step: int = 1  # so many times as short
    tolerance: int = 0  # tightened so many times
    double: bool = False  # in double precision, in place of single
    seed: int = 0  # added to the model's seed
    nudge: int = 0  # the start is smaller by so many times `NUDGE`


class Refiner:
    """Knows what can be refined in a model, and gives its settings and the model itself at any `Resolution`.

    `is_cautious` is set once finer cells have blown up. A fixed step then shrinks as the square of the cells' size.
    """

    def __init__(self, model: Model, question: Question) -> None:
        self.model = model
        self._question = question
        self.system = discretise(model)
        self.has_fixed_steps = has_fixed_steps(model)
        self.is_cautious = False
        self._on_cells: dict[tuple[int, int, int], Model] = {}
        self._stable_steps: dict[int, int] = {}

    @cached_property
    def is_noisy(self) -> bool:
        """Whether new random numbers are drawn as a run goes on."""
        draws = find(self.system.measures.values(), "draw", "shared_draw")
        in_events = find(self.system.event_expressions, "draw", "shared_draw")
        return self.system.noisy or bool(in_events) or any(map(changes_with_time, draws))

    @cached_property
    def obstacle(self) -> str | None:
        """Why a continuum cannot be given finer cells, as a clause."""
        if not self.model.space.size:
            return None
        if self._question.acts_on_cells:
            return f"{self._question.name} acts on each cell on its own"
        return why_tied_to_cells(self.system)

    @cached_property
    def measures_of_cells(self) -> list[str]:
        """The measures of a continuum that name a cell, and so would be other measures on other cells."""
        model = self.model
        return [name for name, formula in model.measures.items() if model.space.size and counts_cells(model, formula)]

    @cached_property
    def ragged_sources(self) -> set[ErrorSource]:
        """The sources whose error jumps about from level to level."""
        in_steps = self.has_fixed_steps and jumps.jumps_within_steps(self.system)
        in_cells = bool(self.model.space.size) and jumps.jumps_within_cells(self.system)
        return {
            source for source, is_ragged in ((ErrorSource.STEP, in_steps), (ErrorSource.CELLS, in_cells)) if is_ragged
        }

    @cached_property
    def counting_measures(self) -> list[str]:
        return jumps.counting_measures(self.system)

    @cached_property
    def tightenings(self) -> int:
        """How often the tolerance can be tightened."""
        return max(0, math.floor(math.log(self.model.run.tolerance / _TIGHTEST, TIGHTENING) + 1e-9))

    @cached_property
    def longest_step(self) -> float:
        """The file's `dt`, or less if the events and the end of the run cut every step shorter."""
        run = self.model.run
        times = [time for event in self.system.events for time in event.times if 0 < time < run.until]
        widest_gap = float(np.diff(sorted([0, *times, run.until])).max())
        return min(filter(None, [run.dt, widest_gap, *(event.every for event in self.system.events)]), default=1.0)

    @cached_property
    def order_in_time(self) -> int:
        """The order of the method of fixed steps."""
        return candidates(self.system)[0].traits.order

    def shape(self, factor: int) -> tuple[int, ...]:
        """The cells, so many times finer. A single cell across a strip that is the same all across stays single."""
        shape = self.model.space.shape
        is_strip = math.prod(shape) > 1
        return tuple(n if n == 1 and is_strip and self._is_idle(axis) else n * factor for axis, n in enumerate(shape))

    def settings(self, level: Resolution) -> dict[str, UserValue]:
        """The changes that a user would make to get this level."""
        run = self.model.run
        changes: dict[str, UserValue] = {}
        if level.cells > 1:
            changes["space.cells"] = list(self.shape(level.cells))
        if level.step > 1:
            changes["run.dt"] = self.longest_step / level.step
        if level.tolerance:
            names = ["tolerance", *(run.given & {"absolute_tolerance"})]
            for name in names:
                changes[f"run.{name}"] = float(f"{getattr(run, name) / TIGHTENING**level.tolerance:.6g}")
            if run.dt and not self.has_fixed_steps:  # it is then the longest step
                changes["run.dt"] = run.dt / 2**level.tolerance
        if level.double:
            changes["run.precision"] = "double"
        if level.seed:
            changes["run.seed"] = (run.seed + level.seed) % 2**53
        return changes

    def model_at(self, level: Resolution) -> Model:
        changes = self.settings(replace(level, cells=1, seed=0))
        model = self._laid_out(level.cells, level.seed, level.nudge)
        return model.set(changes) if changes else model

    def stable_step(self, factor: int) -> int:
        """The power of 2 by which a fixed step must be divided, to be stable on cells so many times finer."""
        least = factor**2 if self.is_cautious else factor
        if factor not in self._stable_steps:
            self._stable_steps[factor] = self._find_stable_step(factor)
        return max(power_of_two(least), self._stable_steps[factor])

    def _find_stable_step(self, factor: int) -> int:
        """Halve the step until it has a margin, or if it has kept pace with diffusion, until it is stable at all."""
        if factor > 4 and math.prod(self.shape(factor)) > _MOST_CELLS_TESTED:
            return self.stable_step(4) * power_of_two((factor / 4) ** 2)
        try:
            system = discretise(self._laid_out(factor, 0, 0))
        except ModelError:  # asking at this level will tell
            return power_of_two(factor**2)
        for halvings in range(_MOST_HALVINGS):
            margin = 1 if 2**halvings >= factor**2 else _STABILITY_MARGIN
            if _is_stable(system, margin * self.longest_step / 2**halvings):
                return int(2**halvings)
        return power_of_two(factor**2)

    def _laid_out(self, factor: int, seed: int, nudge: int) -> Model:
        """The model with its cells, its random fields and its start. Those that differ in [run] share its stencils."""
        key = (factor, seed, nudge)
        if key not in self._on_cells:
            changes = self.settings(Resolution(seed=seed)) | (self._nudged(1 - nudge * NUDGE) if nudge else {})
            if factor > 1:
                changes |= {f"measures.{name}": None for name in self.measures_of_cells}
            model = self.model.set(changes) if changes else self.model
            self._on_cells[key] = resized(discretise(model), self.shape(factor)) if factor > 1 else model
        return self._on_cells[key]

    def _nudged(self, share: float) -> dict[str, UserValue]:
        """The changes that scale the start. Where all starts at 0, they scale the parameters that are not whole."""
        model = self.model
        if not any(values.any() for values in self.system.initial_state().values()):
            numbers = {name: entry.value for name, entry in model.parameters.items() if isinstance(entry.value, float)}
            return {f"parameters.{name}": share * value for name, value in numbers.items() if value % 1}
        changes: dict[str, UserValue] = {}
        for name, entry in model.initial.items():
            if isinstance(entry.value, Formula):
                changes[f"initial.{name}"] = f"({entry.value.text}\n)*{share!r}"  # the line may end in a comment
            elif isinstance(entry.value, float | np.ndarray):
                changes[f"initial.{name}"] = share * entry.value
        return changes

    def _is_idle(self, axis: int) -> bool:
        """Whether nothing varies along an axis: no formula reads its position, and nothing crosses its edges."""
        model = self.model
        values = [*(entry.value for entry in (*model.parameters.values(), *model.initial.values())), model.space.mask]
        formulas = [*rules(model), *model.measures.values(), *(each for each in values if isinstance(each, Formula))]
        sides = SIDES[2 * axis : 2 * axis + 2]
        kinds = {model.space.boundary.rule(name, side).kind for name in model.species for side in sides}
        is_read = any(POSITIONS[axis] in built_ins(model, formula) for formula in formulas)
        return kinds <= {"no-flux", "periodic"} and not is_read


def power_of_two(least: float) -> int:
    """The smallest power of 2 that is at least this, and at least 1."""
    return int(2 ** math.ceil(math.log2(max(least, 1)) - 1e-9))


def _is_stable(system: System, dt: float) -> bool:
    try:
        candidates(with_settings(system, dt=dt))
    except ModelError:
        return False
    return True
