"""A model's equations as a flat front meets them: along one axis, in a habitat that is the same everywhere."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.questions.front.dispersal import MarginalKernel, marginal_kernel
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import Inputs
from mottle.discrete.kernel import Kernel
from mottle.discrete.system import State, System
from mottle.discrete.variants import started
from mottle.errors import ModelError
from mottle.language.tree import TIME, ZERO, Expr, find, fold, node, number, rebuilt, scalar, substitute, walk
from mottle.model.boundary import Boundary
from mottle.model.schema import RunSettings
from mottle.model.space import Space
from mottle.numerics.arrays import Array

_STRIP_SPACING = scalar("#strip spacing")
_CELLS_TO_RESOLVE_KERNEL = 4  # within the distance that holds half of its weight
_WATCH_IT = "Use 'mottle run' to watch it spread"


def unbounded(system: System) -> System:
    """The same system without its edges and mask. It is refused if a front in it would have no one speed."""
    model = system.model
    if not model.space.axes or max(model.space.shape) == 1:
        what = "a network has no distances" if model.space.network else "this model is one point"
        raise ModelError(f"a front needs a line to travel along, and {what}. Use 'persistence' to see who invades.")
    opened = discretise(model.set({"space.boundary": "periodic", "space.mask": None, "measures": None}))
    # The inputs that have a value in each cell, with their values in the model's own habitat.
    input_fields = {
        leaf: opened.inputs.fields[leaf.data][system.habitat]
        for leaf in find(opened.rates.values(), "field")
        if leaf.data not in opened.rates
    }
    _require_one_speed(opened, input_fields)
    rates = substitute(opened.rates.values(), {leaf: number(values[0]) for leaf, values in input_fields.items()})
    return replace(opened, rates=dict(zip(opened.rates, rates, strict=True)))


def _require_one_speed(system: System, input_fields: dict[Expr, Array]) -> None:
    """Raise a ModelError unless the equations are local, free of chance, and the same at all places and times."""

    def refusal(reason: str, remedy: str) -> ModelError:
        return ModelError(f"{reason}, so a front has no one speed. {remedy}.")

    rates = list(system.rates.values())
    local_parts = walk(rates, lambda expr: expr.op in ("sum", "highest"))
    if system.noisy:
        raise refusal("the model has noise", "Take the noise out, or use 'mottle run'")
    if system.model.space.growth is not None:
        raise refusal("the domain grows", "Remove that with --set space.growth=none")
    if system.model.events:
        raise refusal("events change the state from outside", "Remove them with --set events=none")
    if TIME in local_parts:
        raise refusal("the rates change with time", _WATCH_IT)
    if find(rates, "sum", "highest"):
        raise refusal("mean, total, highest, lowest or at ties distant cells together", _WATCH_IT)
    varying = [f"'{leaf.data}'" for leaf, values in input_fields.items() if np.ptp(values)]
    if any(part.op == "index" for part in local_parts):
        varying.append("a rate")
    if varying:
        raise refusal(f"{varying[0]} varies in space", f"{_WATCH_IT}, or 'persistence' to see who invades")


@dataclass(frozen=True)
class FrontMedium:
    """An `unbounded` system, for a front that moves along one axis: towards higher cells if `sign` is 1, else lower."""

    system: System
    axis: int
    sign: int

    @cached_property
    def spacing(self) -> float:
        """The size of the model's own cells along the axis."""
        return float(evaluate([self.system.spacing[self.axis]], self.system.inputs)[0])

    @cached_property
    def has_stencils(self) -> bool:
        """Whether any cell reads its neighbours, other than through a kernel."""
        return bool(find(self.system.rates.values(), "shift"))

    @cached_property
    def refinable(self) -> bool:
        """Whether finer cells approach a limit. They do not on a lattice, or if the equations speak of cells."""
        model = self.system.model
        lines = [*model.equations.values(), *model.named.values(), *model.functions.values()]
        calls = {part.text for line in lines for part in line.formula.tree.parts() if part.kind == "call"}
        speaks_of_cells = "shift" in calls or (model.discrete and self.has_stencils)
        return bool(model.space.size) and not speaks_of_cells

    @cached_property
    def kernels(self) -> dict[Kernel, MarginalKernel]:
        """Each kernel in the equations, summed across the front."""
        used = dict.fromkeys(expr.data for expr in find(self.system.rates.values(), "convolve"))
        return {kernel: marginal_kernel(kernel, self.system.inputs, self.axis, self.refinable) for kernel in used}

    def can_hold_a_jump(self, spacing: float) -> bool:
        """Whether a sharp front that stands on these cells would stand on finer ones. Diffusion lets none stand."""
        medians = [kernel.distance_beyond(0.5) for kernel in self.kernels.values()]
        return not self.has_stencils and all(_CELLS_TO_RESOLVE_KERNEL * spacing <= median for median in medians)

    def on_strip(self, cells: int, spacing: float, start: State) -> System:
        """The equations on a line of cells with closed ends, from this start and under the default [run] settings.

        The line is turned so that the front heads for higher cells, whatever `sign` is.
        """
        own = self.system.inputs
        inputs = Inputs((cells,), own.scalars | {_STRIP_SPACING.data: spacing}, tables=own.tables)
        kernels = {kernel: marginal.install(inputs, spacing, self.sign) for kernel, marginal in self.kernels.items()}

        def on_line(expr: Expr, args: list[Expr]) -> Expr:
            """One node of the equations, for fields that vary only along the axis."""
            if expr is self.system.spacing[self.axis] and self.refinable:
                return _STRIP_SPACING
            if expr.op == "where" and args[0].uniform:  # a kernel that is switched off would still be computed
                return args[1] if evaluate(args[:1], inputs)[0] else args[2]
            if expr.op == "padded":
                return node("padded", args[0], ZERO, ZERO, data=("mirror", "mirror"))
            if expr.op == "shift":
                [padded] = args
                offset = self.sign * expr.data[self.axis]
                return node("shift", padded, data=(offset,)) if offset else padded.args[0]
            if expr.op == "convolve":
                return node("convolve", args[0], ZERO, ZERO, ZERO, data=kernels[expr.data])
            return rebuilt(expr, args)

        rates = dict(zip(self.system.rates, fold(self.system.rates.values(), on_line), strict=True))
        model = replace(self.system.model, space=Space((cells,), Boundary({})), run=RunSettings(), initial={})
        return started(replace(self.system, model=model, inputs=inputs, rates=rates, history={}, saved={}), start)
