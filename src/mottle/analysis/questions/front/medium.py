"""A model's equations as a flat front meets them: along one axis, in a habitat and a climate that may repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.questions.front.coefficients import (
    coefficients_of_place,
    coefficients_of_time,
    dynamics,
    features,
    rewritten,
)
from mottle.analysis.questions.front.dispersal import MarginalKernel, marginal_kernel
from mottle.analysis.questions.front.habitat import CellLayout, Habitat, find_habitat
from mottle.analysis.questions.front.repetition import counts_cells
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import Inputs
from mottle.discrete.kernel import Kernel
from mottle.discrete.system import System
from mottle.language.tree import TIME, ZERO, Expr, find, fold, is_rare, node, rebuilt, scalar, walk
from mottle.model.boundary import Boundary
from mottle.model.schema import RunSettings
from mottle.model.space import Space
from mottle.numerics.arrays import Array

_STRIP_SPACING = scalar("#strip spacing")
_CELLS_TO_RESOLVE_KERNEL = 4  # within the distance that holds half of its weight
_STEPS_A_SEASON = 8  # at least; error control takes more where it sees the need
_STEPS_TO_CROSS = 2  # in the time in which a smooth rate could cross its range, so that no short pulse is stepped over


@dataclass(frozen=True)
class FrontMedium:
    """A system that is `with_repeating_habitat`, for a front that moves along one axis.

    It heads for higher cells if `sign` is 1, and else for lower ones.
    """

    system: System
    axis: int
    sign: int

    @cached_property
    def spacing(self) -> float:
        """The size of the model's own cells along the axis."""
        return float(evaluate([self.system.spacing[self.axis]], self.system.inputs)[0])

    @cached_property
    def habitat(self) -> Habitat | None:
        """The pattern that repeats along the axis; None if all places are alike."""
        return find_habitat(self.system, self.axis, self.spacing, self.refinable)

    @cached_property
    def season(self) -> float | None:
        """The time after which the rates and the events repeat; None if all times are alike."""
        return Timing.of(self.system).period

    @property
    def periodic(self) -> bool:
        return bool(self.habitat or self.season)

    @cached_property
    def has_stencils(self) -> bool:
        """Whether any cell reads its neighbours, other than through a kernel."""
        return bool(find(dynamics(self.system), "shift"))

    @cached_property
    def refinable(self) -> bool:
        """Whether finer cells approach a limit. They do not on a lattice, or if the equations speak of cells."""
        model = self.system.model
        lines = [*model.equations.values(), *model.named.values(), *model.functions.values()]
        calls = {part.text for line in lines for part in line.formula.tree.parts() if part.kind == "call"}
        speaks_of_cells = (
            "shift" in calls
            or bool(find(dynamics(self.system) if model.discrete else self.system.event_expressions, "shift"))
            or counts_cells(self.system, dynamics(self.system), self.axis)
        )
        return bool(model.space.size) and not speaks_of_cells

    @cached_property
    def kernels(self) -> dict[Kernel, MarginalKernel]:
        """Each kernel in the equations, summed across the front."""
        used = dict.fromkeys(expr.data for expr in find(dynamics(self.system), "convolve"))
        return {kernel: marginal_kernel(kernel, self.system.inputs, self.axis, self.refinable) for kernel in used}

    @cached_property
    def longest_step(self) -> float:
        """The longest step in time that cannot miss a change of the rates with the seasons."""
        coefficients = coefficients_of_time(self.system.rates.values())
        if not (self.season and coefficients):
            return math.inf

        def values_at(coefficient: Expr, times: Array) -> Array:
            return np.asarray(evaluate([coefficient], self.system.inputs, {TIME: times})[0], float)

        crossing = features(coefficients, values_at, self.season).crossing
        return min(self.season / _STEPS_A_SEASON, crossing / _STEPS_TO_CROSS)

    def can_hold_a_jump(self, spacing: float) -> bool:
        """Whether a sharp front that stands on these cells would stand on finer ones. Diffusion lets none stand."""
        medians = [kernel.distance_beyond(0.5) for kernel in self.kernels.values()]
        return not self.has_stencils and all(_CELLS_TO_RESOLVE_KERNEL * spacing <= median for median in medians)

    def fitted(self, spacing: float) -> float:
        """A size of cell that can be used in place of this one. Halving it gives another."""
        if not self.refinable:
            return self.spacing
        return self.habitat.fitted(spacing) if self.habitat else spacing

    def cells_a_period(self, spacing: float) -> int:
        """The number of cells of a `fitted` size after which the habitat repeats; 1 if it is even."""
        return self.habitat.cells(spacing) if self.habitat else 1

    def layouts(self, spacing: float) -> list[CellLayout]:
        """The ways to lay cells of a `fitted` size on the habitat."""
        return self.habitat.layouts(spacing) if self.habitat else [CellLayout(0.0, 1.0)]

    def whole_seasons(self, time: float) -> float:
        """This time; or under seasons or in a map, the shortest power of two of them, or of steps, that covers it."""
        unit = self.season or float(self.system.discrete)
        return float(unit * 2 ** max(0, math.ceil(math.log2(time / unit)))) if unit else time

    def on_strip(self, cells: range, spacing: float, layout: int) -> System:
        """The equations on a line of these cells, with closed ends."""
        return self._on_line(cells, spacing, layout, "mirror", lambda kernel: kernel.on_strip(spacing, self.sign))

    def on_ring(self, spacing: float, layout: int) -> System:
        """The equations on one period of the habitat, with its ends joined. An even habitat has just one cell."""
        cells = self.cells_a_period(spacing)
        return self._on_line(
            range(cells), spacing, layout, "wrap", lambda kernel: kernel.on_ring(spacing, self.sign, cells)
        )

    def _on_line(
        self, cells: range, spacing: float, layout: int, ends: str, weights: Callable[[MarginalKernel], Array]
    ) -> System:
        """The equations on a line of cells, under the default [run] settings. Only starts that repeat are kept.

        The line is turned so that the front heads for higher cells, whatever `sign` is. The kernels' stand-ins are
        in the order of `kernels`.
        """
        own = self.system.inputs
        inputs = Inputs((len(cells),), own.scalars | {_STRIP_SPACING.data: spacing}, tables=own.tables)
        kernels = {kernel: each.install(inputs, weights(each), ends) for kernel, each in self.kernels.items()}
        laid = self._laid_coefficients(inputs, cells, spacing, layout)

        def on_line(expr: Expr, args: list[Expr]) -> Expr:
            """One node of the equations, for fields that vary only along the axis."""
            if expr in laid:
                return laid[expr]
            if expr is self.system.spacing[self.axis] and self.refinable:
                return _STRIP_SPACING
            is_choice = is_rare(expr) or (expr.op == "where" and not expr.data)  # and not the mark of a limiter
            if is_choice and args[0].uniform and TIME not in walk(args[:1]):
                # A kernel that is switched off would still be computed.
                return args[1] if evaluate(args[:1], inputs)[0] else args[2]
            if expr.op == "padded":
                return node("padded", args[0], ZERO, ZERO, data=(ends, ends))
            if expr.op == "shift":
                [padded] = args
                offset = self.sign * expr.data[self.axis]
                is_moved = offset and not padded.args[0].uniform
                return node("shift", padded, data=(offset,)) if is_moved else padded.args[0]
            if expr.op == "convolve":
                return node("convolve", args[0], ZERO, ZERO, ZERO, data=kernels[expr.data])
            return rebuilt(expr, args)

        def converted(roots: list[Expr]) -> list[Expr]:
            return fold(roots, on_line, laid.__contains__)

        starts = dict(zip(self.system.history, converted(list(self.system.history.values())), strict=True))
        model = replace(self.system.model, space=Space((len(cells),), Boundary({})), run=RunSettings(), initial={})
        system = rewritten(self.system, converted)
        return replace(system, model=model, inputs=inputs, history=starts, saved={}, definitions={})

    def _laid_coefficients(self, inputs: Inputs, cells: range, spacing: float, layout: int) -> dict[Expr, Expr]:
        """Put the values of the habitat in these cells into a line's `inputs`, and give the node for each."""
        within_period = self.sign * np.array(cells) % self.cells_a_period(spacing)
        given: dict[Expr, Array | float] = {
            node("index", data=self.axis): self.layouts(spacing)[layout].first + within_period
        }
        if self.refinable:
            given[self.system.spacing[self.axis]] = spacing
        coefficients = coefficients_of_place([*dynamics(self.system), *self.system.history.values()])
        values = evaluate(coefficients, self.system.inputs, given)
        return {
            coefficient: inputs.add(f"#habitat {n}", np.asarray(value, float))
            for n, (coefficient, value) in enumerate(zip(coefficients, values, strict=True))
        }
