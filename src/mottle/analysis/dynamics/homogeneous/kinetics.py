"""A model's equations for fields that are the same everywhere, and their slopes along small waves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mottle.analysis.dynamics.homogeneous.landmarks import Landmarks
from mottle.analysis.dynamics.homogeneous.term_sizes import term_sizes
from mottle.discrete.assembly import assemble
from mottle.discrete.cancellation import gross
from mottle.discrete.evaluate import Evaluation, evaluate
from mottle.discrete.inputs import MASK
from mottle.discrete.symbols import NOISE, SymbolLowering
from mottle.errors import ModelError, Place, listing
from mottle.language.derivative import derivative
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, find, fold, node, number, rebuilt, substitute, walk
from mottle.model.model import Model
from mottle.numerics.arrays import Array

SpeciesValues = Mapping[str, float] | Sequence[float] | Array  # by name, or in the order of the species

_RANDOM_OPERATORS = {"noise", "shared_noise", "rand", "randn", "poisson", "binomial"}
_CANCELLED = 1e-14  # a mean below this share of the largest value is the rounding error of 0
_EVEN = 1e-12  # values that differ by less than this share of the largest differ only by rounding


class Kinetics:
    """The model without space: du/dt = f(u), or u[t+1] = f(u), with the past equal to the present and no noise.

    Calling it gives f at one state or many; the last axis of an array of states follows `species`.
    It raises ModelError if f differs from place to place or changes with time. A growing space is taken at t = 0.

    It holds the equations in three forms, each simpler than the last:

    - `spatial_rates`, by name, have `operator` nodes for space. They include the hidden species, which are the stages
      of a gamma delay and the queue of a map's past.
    - `rates_with_past` are those of the species for flat fields, and still hold `NOISE` and `delayed` nodes.
    - `rates` are f.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.species = tuple(model.species)
        self.discrete = model.discrete
        self.unknowns = [field(name) for name in self.species]

        equations_only = replace(model, measures={}, events=(), run=model.run.updated(save=[]))
        lowering = SymbolLowering(equations_only)
        self.system = assemble(lowering)
        self.inputs = self.system.inputs
        self.spacing = lowering.spacing  # of the cells along each axis
        self.operators_used = lowering.operators_used
        self.spatial_rates = self._rates_with_numbers()

        self._evaluations: dict[tuple[tuple[Expr, ...], ...], Evaluation] = {}  # by the roots and what is given
        self._flattened: dict[Expr, Expr] = {}
        self._operands: list[Expr] = []
        for name in self.spatial_rates:
            if name not in self.species:
                self._flatten_hidden(name)
        flat_rates = [self.flattened(self.spatial_rates[name]) for name in self.species]
        # What an operator acts on must be even too, though a Laplacian would drop it from the flat rates.
        self.rates_with_past = self.with_constants_folded([*flat_rates, *self._operands])[: len(flat_rates)]
        self.rates = self.at_rest(self.rates_with_past)

    def __call__(self, states: ArrayLike) -> Array:
        return self.evaluate(self.rates, states)

    def evaluate(
        self, expressions: Sequence[Expr], states: ArrayLike, given: Mapping[Expr, Array | float] | None = None
    ) -> Array:
        """The values of some expressions at these states, along a new last axis. `given` has any other leaves."""
        states = np.asarray(states, float)
        known = dict(zip(self.unknowns, np.moveaxis(states, -1, 0), strict=True)) | dict(given or {})
        key = tuple(expressions), tuple(known)
        if key not in self._evaluations:
            self._evaluations[key] = Evaluation(expressions, known)
        result = np.empty((*states.shape[:-1], len(expressions)))
        for column, value in enumerate(self._evaluations[key](self.inputs, known)):
            result[..., column] = value
        return result

    def vector(self, state: SpeciesValues) -> Array:
        """A state as an array in the order of `species`."""
        return np.array([state[name] for name in self.species] if isinstance(state, Mapping) else state, float)

    def named(self, state: Array) -> dict[str, float]:
        """A state as a value for each name in `species`."""
        return dict(zip(self.species, state.tolist(), strict=True))

    def residuals(self, rates: Sequence[Expr] | None = None) -> list[Expr]:
        """The expressions that are 0 at a uniform state: the rates, or for a map the next value less the present."""
        pairs = zip(rates or self.rates, self.unknowns, strict=True)
        return [rate - own if self.discrete else rate for rate, own in pairs]

    @cached_property
    def rate_sizes(self) -> list[Expr]:
        """How large each of `rates` would be if none of its terms cancelled."""
        return term_sizes(self.rates)

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.residuals(), self.evaluate, np.abs(self.initial_cells).max(0))

    @property
    def units(self) -> Array:
        """A level of each species at which it is not rare. Every size is judged in these, never in the user's units."""
        return self.landmarks.units

    @cached_property
    def units_with_hidden(self) -> Array:
        """The same for each of `spatial_rates`."""
        resting = self.at_rest([self.flattened(field(name)) for name in self.spatial_rates])
        given = dict(zip(self.unknowns, self.units, strict=True)) | {TIME: 0.0}
        sizes = np.array(
            [np.max(size) for size in evaluate((gross(each, ZERO) for each in resting), self.inputs, given)]
        )
        return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)

    @cached_property
    def initial_cells(self) -> Array:
        """[initial], with a row for each cell of the habitat."""
        cells = np.stack([self.system.initial(name) for name in self.species], -1)
        return self._in_habitat(cells).reshape(-1, len(self.species))

    @cached_property
    def initial_mean(self) -> Array:
        """The mean of [initial] over the habitat. That of a wave about 0 is exactly 0."""
        volumes = None if self.system.weights is None else self._in_habitat(self.system.weights).ravel()
        means = np.average(self.initial_cells, 0, volumes)
        return np.where(np.abs(means) > _CANCELLED * np.abs(self.initial_cells).max(0), means, 0.0)

    @cached_property
    def omissions(self) -> list[str]:
        """What the model has and the kinetics leave out, in sentences for an answer."""
        notes = []
        if self.operators_used & _RANDOM_OPERATORS:
            notes.append("Noise is left out: each random draw is taken at its mean.")
        if self.model.events:
            notes.append("Events are left out: this holds between them.")
        if self.model.space.growth is not None:
            notes.append("The space grows. Its size, its dilution and all else that changes are taken at t = 0.")
        return notes

    def flattened(self, expr: Expr) -> Expr:
        """What a part of `spatial_rates` becomes when every field is flat and every hidden species is at rest."""
        for part in walk([expr], self._flattened.__contains__):
            if part in self._flattened:
                continue
            args = [self._flattened[arg] for arg in part.args]
            if part.op == "operator":
                self._operands += args
                factor = self._one_value(part.data.flat, "the links into a node add up to a total that")
                self._flattened[part] = factor * args[0]
            elif part.op in ("new", "ruled"):  # these only label their argument
                self._flattened[part] = args[0]
            else:
                self._flattened[part] = rebuilt(part, args)
        return self._flattened[expr]

    def at_rest(self, expressions: Sequence[Expr]) -> list[Expr]:
        """The expressions with no noise, and with the past the same as the present."""
        present = {past: field(past.data) for past in find(expressions, "delayed")}
        return substitute(expressions, present | {NOISE: ZERO})

    def with_constants_folded(self, expressions: Iterable[Expr]) -> list[Expr]:
        """The expressions with a number in place of each part that does not depend on the state.

        It raises ModelError if such a part is not the same in all cells and at all times.
        """
        expressions = list(expressions)
        variable: set[Expr] = set()
        for part in walk(expressions):
            is_variable = part.op in ("symbol", "delayed") or part in self.unknowns or part is NOISE
            if is_variable or not variable.isdisjoint(part.args):
                variable.add(part)

        def folded(part: Expr, args: list[Expr]) -> Expr:
            return rebuilt(part, args) if part in variable else self._constant(part)

        return fold(expressions, folded, lambda part: part not in variable)

    def slopes(self) -> list[dict[Expr, Expr]]:
        """For each of `spatial_rates`, its derivative by each species and delayed species, about a uniform state.

        In a derivative, a `symbol` node stands for the number by which an operator multiplies the wave.
        """

        def chain_rule(expr: Expr, inner: list[dict[Expr, Expr]]) -> dict[Expr, Expr]:
            """The derivatives of one node, from those of its arguments."""
            if expr.op in ("field", "delayed"):
                return {expr: ONE} if expr.data in self.spatial_rates else {}
            if expr.op in ("new", "ruled"):
                return inner[0]
            if expr.op == "operator":
                return {leaf: node("symbol", data=expr.data) * slope for leaf, slope in inner[0].items()}
            leaves = dict.fromkeys(leaf for slopes in inner for leaf in slopes)
            if not leaves:
                return {}
            # Zeros must not be folded away here: a product with a factor that is 0 at rest still has a slope.
            flat = Expr(expr.op, tuple(map(self.flattened, expr.args)), expr.data)
            rule = FUNCTIONS[expr.op].derivative
            return {leaf: rule(flat, [slopes.get(leaf, ZERO) for slopes in inner]) for leaf in leaves}

        return fold(self.spatial_rates.values(), chain_rule)

    def _rates_with_numbers(self) -> dict[str, Expr]:
        """The system's rates within the mask, with each scalar parameter replaced by its value."""
        rates = self.system.rates
        parameters = [part for part in find(rates.values(), "scalar") if part not in (TIME, NOISE)]
        known = {parameter: number(self.inputs.scalars[parameter.data]) for parameter in parameters}
        known[MASK] = ONE
        if self.model.space.growth is not None:
            known[TIME] = ZERO
        return dict(zip(rates, substitute(rates.values(), known), strict=True))

    def _flatten_hidden(self, name: str) -> None:
        """Record the value at which a hidden species rests, in terms of the species.

        A slot of a map's queue rests at what it is handed. A stage of a gamma delay has a rate that is linear in
        itself, and rests where that is 0.
        """
        own = field(name)
        rate = self.spatial_rates[name]
        if self.discrete:
            resting = rate
        else:
            local_rate = substitute([rate], dict.fromkeys(find([rate], "operator"), ZERO))
            [slope] = derivative(local_rate, {own: ONE})
            [source] = substitute([rate], {own: ZERO})
            resting = source / -slope
        # It reads a past of its own, told apart by a negative lag that nothing else has. Otherwise a total would seem
        # conserved that is so only at rest.
        label = -len(self._flattened)
        past = {unknown: node("delayed", label, data=unknown.data) for unknown in self.unknowns}
        [self._flattened[own]] = substitute(self.at_rest([self.flattened(resting)]), past)

    def _constant(self, expr: Expr) -> Expr:
        """The one number that an expression without species has in all cells and at all times."""
        if TIME in walk([expr]):
            raise ModelError(
                "the equations change with time, so no state stays at rest. "
                "For a forced cycle use 'mottle floquet'; or switch the forcing off with --set.",
                Place(self.model.given.name),
            )
        names = [f"'{part.data}'" for part in find([expr], "field") if part.data in self.model.parameters]
        what = f"the term with {listing(names)}" if names else "a term of the equations"
        return number(self._one_value(evaluate([expr], self.inputs)[0], what))

    def _one_value(self, values: Array | float, what: str) -> float:
        """The value that all cells of the habitat share. `what` names it in the error if they share none."""
        if np.ndim(values) == 0:
            return float(values)
        values = self._in_habitat(np.broadcast_to(values, self.inputs.shape))
        if np.ptp(values) > _EVEN * np.abs(values).max():
            raise ModelError(
                f"{what} differs from place to place, so the theory of uniform states does not apply. "
                "Use 'mottle steady' for the steady state of the whole space, or make it even with --set.",
                Place(self.model.given.name),
            )
        return float(values.flat[0])

    def _in_habitat(self, values: Array) -> Array:
        return values if self.system.inside is None else values[self.system.inside]
