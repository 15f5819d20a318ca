"""The size that each species is sure to approach, from the terms that feed it.

A species that starts at 0 has no size of its own by which to judge its errors, and nor has one that is only the
rounding of others. But terms that add up to F bring it to about F τ, if nothing in the model turns over in less than
the time τ. So for many τ at once, each size is raised to τ times the terms of its rate, round after round. Where τ is
too long, the sizes go on growing. Those of the longest τ at which they settle are taken.

The result scales with the units of each species and of time. It errs low, which costs steps and never accuracy.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mottle.discrete.evaluate import Evaluated, Evaluation, evaluate
from mottle.discrete.inputs import Inputs
from mottle.discrete.limiter import without_corrections
from mottle.discrete.system import System
from mottle.kernels.compiler import Routine, compiled
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine, aligned
from mottle.kernels.program import Point, Set
from mottle.language.tree import TIME, ZERO, Expr, add_up, field, find, fold, node, rebuilt, scalar, walk
from mottle.numerics.arrays import Array

_SPANS = 0.5 ** np.arange(100)  # the times τ, as shares of the run
_SETTLED = 1.25  # sizes that a round raises by less than this factor have settled
_SUSTAINED = 0.1  # a species whose terms give less than this share of its size has overshot a level that cuts them off
_NEW = 1e3  # a species that is first raised by this factor was all but absent, and may now feed others
_SPARE_ROUNDS = 3  # beyond one for each link of the longest chain
# The times at which forcing is sampled. It takes many to meet a brief pulse, which is too dear if it varies in space.
_TIMES = 500
_TIMES_OF_A_FIELD = 5
_FEWEST_NODES_COMPILED = 150  # of the terms of a model without space
_STORE = "#sizes and terms"
_LIKE_ITS_ARGUMENT = ("shift", "convolve", "highest", "new", "ruled")


class Foresight:
    """The rates of a system, each as the sum of the sizes of its terms when every species has its own size."""

    def __init__(self, system: System) -> None:
        self.species = [field(name) for name in system.rates]
        self._cells = system.cells
        rates = without_corrections(system.rates.values())
        self._of_state: set[Expr] = set(self.species)
        self._of_time: set[Expr] = {TIME}
        for expr in walk(rates):
            if expr.op == "delayed" or not self._of_state.isdisjoint(expr.args):
                self._of_state.add(expr)
            if not self._of_time.isdisjoint(expr.args):
                self._of_time.add(expr)
        self._given: dict[Expr, Expr] = {}  # the parts without species, each with the scalar that stands for it
        self._links: dict[str, Expr] = {}  # the same for the matrices of a network
        self._terms = fold(fold(rates, self._well_mixed, self._is_given), _gross)

    @classmethod
    def of(cls, system: System) -> "Foresight":
        return system.shared("foresight", lambda: cls(system))

    @cached_property
    def cost(self) -> float:
        """The estimated seconds of `sizes`."""
        return 1e-3 + 2e-5 * self._nodes + 2e-9 * self._cells * len(walk(self._given))

    def sizes(self, known: Array, machine: Machine, start: float, end: float) -> Array:
        """The size that each species will approach between these times. It is never below the `known` one."""
        terms_at = self._evaluator(self._inputs(machine, start, end), machine)
        spans = end * _SPANS
        sizes = np.outer(known, np.ones_like(spans))
        settled = np.zeros(len(spans), bool)
        with np.errstate(all="ignore"):
            for _ in range(len(known) + _SPARE_ROUNDS):
                brought = spans * terms_at(sizes)
                is_steady = ~(brought > _SETTLED * sizes) & (sizes < np.inf)
                is_sustained = (sizes == known[:, None]) | (brought >= _SUSTAINED * sizes)
                settled = (is_steady & is_sustained).all(0)
                has_new_species = ((brought > _NEW * sizes) & (sizes == known[:, None])).any()
                if settled[0] or (settled.any() and not has_new_species and (sizes != known[:, None]).any()):
                    break
                sizes = np.fmax(sizes, brought)
        return np.asarray(sizes[:, settled.argmax()]) if settled.any() else known

    @cached_property
    def _nodes(self) -> int:
        return len(walk(self._terms))

    def _evaluator(self, given: dict[Expr, float], machine: Machine) -> Callable[[Array], Array]:
        """The function from the sizes to the sums of the terms. Both have a row for each species and a column a span.

        A large network needs many rounds, and NumPy would take longer over them than the steps of its whole run.
        """
        if self._cells > 1 or self._nodes < _FEWEST_NODES_COMPILED:

            def evaluated(sizes: Array) -> Array:
                terms = self._evaluation(machine.inputs, given | dict(zip(self.species, sizes, strict=True)))
                return np.array(np.broadcast_arrays(_SPANS, *terms)[1:])

            return evaluated
        layout = Layout.fitting(_SPANS.shape, [])
        own = Machine(layout, Inputs(_SPANS.shape, {leaf.data: value for leaf, value in given.items()}), threads=1)
        store = aligned(2 * len(self.species) * layout.size, float)
        own.attach(_STORE, store)
        arguments, results = np.split(layout.pages(store, _SPANS.shape), 2)

        def computed(sizes: Array) -> Array:
            arguments[...] = sizes
            own.run(self._routine)
            return results

        return computed

    @cached_property
    def _evaluation(self) -> Evaluation:
        return Evaluation(self._terms, {*self.species, *self._given.values(), *self._links.values()})

    @cached_property
    def _routine(self) -> Routine:
        results = {field(f"#terms of {leaf.data}"): term for leaf, term in zip(self.species, self._terms, strict=True)}
        program = Point((*self.species, *results), _STORE, ZERO), Set(results)
        return compiled(program, Layout.fitting(_SPANS.shape, []))

    def _is_given(self, expr: Expr) -> bool:
        """Whether a part is evaluated whole. Forcing is first taken apart, so that a pulse in time is seen alone."""
        has_parts = expr.op == "padded" or (expr in self._of_time and not expr.uniform and expr.op in ("mul", "add"))
        return expr not in self._of_state and not has_parts

    def _varies(self, test: Expr) -> bool:
        """Whether a test depends on the place or the time, and on no species."""
        return test not in self._of_state and (test in self._of_time or not test.uniform)

    def _well_mixed(self, expr: Expr, args: list[Expr]) -> Expr:
        """A node where each species is even in space and time, and each input has its extreme value."""
        if self._is_given(expr):
            return expr if expr.op == "number" else self._given.setdefault(expr, scalar(f"#given {len(self._given)}"))
        match expr.op:
            case "delayed":
                return field(expr.data)
            case "padded":
                return add_up(args)  # what is held at an edge feeds the cells too
            case "sum":
                return self._cells * args[0]
            case "couple":
                return self._links.setdefault(expr.data, scalar(f"#weight of {expr.data}")) * args[0]
            case "where" if self._varies(expr.args[0]):
                return args[1] + args[2]  # each branch holds somewhere, or at some time
        return args[0] if expr.op in _LIKE_ITS_ARGUMENT else rebuilt(expr, args)

    def _inputs(self, machine: Machine, start: float, end: float) -> dict[Expr, float]:
        """The value that stands for each part without species: its extreme over the cells and these times."""
        values = {
            leaf: np.abs(machine.inputs.matrices[name].weights).max(initial=0) for name, leaf in self._links.items()
        }
        for part, leaf in self._given.items():
            if part.op == "scalar" and part is not TIME:
                values[leaf] = _extreme(machine[part])
                continue
            leaves = {read: machine[read] for read in find([part], "scalar", "field")}
            times = self._times(part, start, end)
            samples = [_extreme(evaluate([part], machine.inputs, leaves | {TIME: time})[0]) for time in times]
            values[leaf] = max(samples, key=abs)
        return values

    def _times(self, part: Expr, start: float, end: float) -> list[Evaluated]:
        """The values of t at which to evaluate a part, one after another."""
        if part not in self._of_time:
            return [start]
        if part.uniform and not find([part], "sum", "highest"):
            return [np.linspace(start, end, _TIMES)]
        return list(np.linspace(start, end, _TIMES_OF_A_FIELD))


def _gross(expr: Expr, sizes: list[Expr]) -> Expr:
    """The size of a node if none of its terms cancel, from those of its arguments."""
    match expr.op:
        case "add" | "sub":
            return sizes[0] + sizes[1]
        case "neg":
            return sizes[0]
        case "mul":
            return sizes[0] * sizes[1]
        case "div":
            return sizes[0] / sizes[1]
        case "where":
            return node("where", expr.args[0], sizes[1], sizes[2])
    return abs(expr)


def _extreme(values: Evaluated) -> float:
    """The finite value that lies furthest from 0."""
    if isinstance(values, float) or not np.ndim(values):
        return float(values) if math.isfinite(values) else 0.0
    finite = np.isfinite(values)
    return float(max(np.max(values, where=finite, initial=0), np.min(values, where=finite, initial=0), key=abs))
