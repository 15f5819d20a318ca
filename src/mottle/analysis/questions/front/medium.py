"""A model's equations as a flat front meets them: along one axis, in a habitat that is the same everywhere."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.questions.front.dispersal import Dispersal
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import Inputs
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.tree import TIME, ZERO, Expr, field, find, fold, node, number, rebuilt, scalar, substitute, walk
from mottle.model.boundary import Boundary
from mottle.model.model import Model
from mottle.model.schema import RunSettings
from mottle.model.space import Space

_SPACING = scalar("#strip spacing")
_WATCH_IT = "Use 'mottle run' to watch it spread"


def unbounded(system: System) -> System:
    """The same system without its edges and mask. It is refused if a front in it would have no one speed."""
    model = system.model
    if not model.space.axes or max(model.space.shape) == 1:
        what = "a network has no distances" if model.space.network else "this model is one point"
        raise ModelError(f"a front needs a line to travel along, and {what}. Use 'persistence' to see who invades.")
    opened = discretise(model.set({"space.boundary": "periodic", "space.mask": None, "measures": None}))
    rates = list(opened.rates.values())
    parts = walk(rates, lambda expr: expr.op in ("sum", "highest"))
    habitat = {e: opened.inputs.fields[e.data] for e in find(rates, "field") if e.data not in opened.rates}
    habitat = {e: values if system.inside is None else values[system.inside] for e, values in habitat.items()}
    varying = [f"'{e.data}'" for e, values in habitat.items() if np.ptp(values)] + ["a rate"] * bool(
        [e for e in parts if e.op == "index"]
    )
    reasons = [
        (opened.noisy, "the model has noise", "Take the noise out, or use 'mottle run'"),
        (model.space.growth is not None, "the domain grows", "Remove that with --set space.growth=none"),
        (model.events, "events change the state from outside", "Remove them with --set events=none"),
        (TIME in parts, "the rates change with time", _WATCH_IT),
        (find(rates, "sum", "highest"), "mean, total, highest, lowest or at ties distant cells together", _WATCH_IT),
        (varying, f"{''.join(varying[:1])} varies in space", f"{_WATCH_IT}, or 'persistence' to see who invades"),
    ]
    for applies, reason, remedy in reasons:
        if applies:
            raise ModelError(f"{reason}, so a front has no one speed. {remedy}.")
    rates = substitute(rates, {e: number(values.flat[0]) for e, values in habitat.items()})
    return replace(opened, rates=dict(zip(opened.rates, rates, strict=True)))


@dataclass(frozen=True)
class Medium:
    """`system` is unbounded. On a strip of it the invader always heads for higher cells, whatever `sign` is."""

    system: System
    axis: int
    sign: int

    @cached_property
    def spacing(self) -> float:
        return float(evaluate([self.system.spacing[self.axis]], self.system.inputs)[0])

    @cached_property
    def has_stencils(self) -> bool:
        return bool(find(self.system.rates.values(), "shift"))

    @cached_property
    def refinable(self) -> bool:
        """Whether finer cells approach a limit. They do not if the equations themselves speak of cells."""
        model = self.system.model
        lines = [*model.equations.values(), *model.named.values(), *model.functions.values()]
        shifts = any(p.kind == "call" and p.text == "shift" for line in lines for p in line.formula.tree.parts())
        return bool(model.space.size) and not shifts and not (model.discrete and self.has_stencils)

    @cached_property
    def dispersals(self) -> dict[object, Dispersal]:
        kernels = dict.fromkeys(expr.data for expr in find(self.system.rates.values(), "convolve"))
        return {kernel: Dispersal.of(kernel, self.system.inputs, self.axis, self.refinable) for kernel in kernels}

    def can_hold_a_jump(self, spacing: float) -> bool:
        """Whether a sharp front that stands on these cells would stand on finer ones. Diffusion lets none stand."""
        return not self.has_stencils and all(4 * spacing <= kernel.distance(0.5) for kernel in self.dispersals.values())

    def strip(self, cells: int, spacing: float) -> System:
        """A line of cells whose ends hold nothing back. Its start is left for the caller to fill in."""
        given = self.system.inputs
        inputs = Inputs((cells,), given.scalars | {_SPACING.data: spacing}, tables=given.tables)
        kernels = {kernel: spread.on_strip(spacing, self.sign, inputs) for kernel, spread in self.dispersals.items()}

        def along(expr: Expr, args: list[Expr]) -> Expr:
            if expr is self.system.spacing[self.axis] and self.refinable:
                return _SPACING
            if expr.op == "where" and args[0].uniform:  # a kernel that is switched off would still be computed
                return args[1] if evaluate(args[:1], inputs)[0] else args[2]
            if expr.op == "padded":
                return node("padded", args[0], ZERO, ZERO, data=("mirror", "mirror"))
            if expr.op == "shift":
                offset = self.sign * expr.data[self.axis]
                return node("shift", args[0], data=(offset,)) if offset else args[0].args[0]
            if expr.op == "convolve":
                return node("convolve", args[0], ZERO, ZERO, ZERO, data=kernels[expr.data])
            return rebuilt(expr, args)

        rates = dict(zip(self.system.rates, fold(self.system.rates.values(), along), strict=True))
        model: Model = replace(self.system.model, space=Space((cells,), Boundary({})), run=RunSettings(), initial={})
        history = {name: field(f"#start {name}") for name in rates}
        return replace(self.system, model=model, inputs=inputs, rates=rates, history=history, saved={})
