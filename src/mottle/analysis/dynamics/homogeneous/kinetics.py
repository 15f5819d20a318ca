"""A model's equations for fields that are the same everywhere, and their slopes along small waves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mottle.discrete.assembly import assemble
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import MASK
from mottle.discrete.symbols import NOISE, Medium
from mottle.errors import ModelError, Place, listing
from mottle.language.derivative import derivative
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, find, fold, node, number, rebuilt, substitute, walk
from mottle.model.model import Model
from mottle.numerics.arrays import Array

State = Mapping[str, float] | Sequence[float] | Array


class Kinetics:
    """The model without space: du/dt = f(u), or u[t+1] = f(u), with every delay run out and noise at its mean.

    Calling it gives f at one state or many; the last axis of an array of states follows `species`.
    It raises ModelError if f differs from place to place or changes with time. A growing space is taken at t = 0.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.species, self.discrete = model, tuple(model.species), model.discrete
        bare = replace(model, measures={}, events=(), run=model.run.model_copy(update={"save": []}))
        self.medium = Medium(bare)
        self.system = assemble(self.medium)
        self.inputs, self.unknowns = self.system.inputs, [field(name) for name in self.species]
        known = {scalar: number(self.inputs.scalars[scalar.data]) for scalar in self._parameters()} | {MASK: ONE}
        if model.space.growth is not None:
            known[TIME] = ZERO
        # The rates of the species and of the hidden ones that hold their past, with `operator` nodes for space.
        self.spatial = dict(zip(self.system.rates, substitute(self.system.rates.values(), known), strict=True))
        self._flat: dict[Expr, Expr] = {}
        self._operands: list[Expr] = []
        for name in self.spatial:
            if name not in self.species:
                self._rest_hidden(name)
        # With noise and the past still in them.
        self.open_rates = [self.flat(self.spatial[name]) for name in self.species]
        self.open_rates = self.settled([*self.open_rates, *self._operands])[: len(self.species)]
        self.rates = self.at_rest(self.open_rates)

    def __call__(self, states: Any) -> Array:
        return self.values(self.rates, states)

    def values(self, roots: Sequence[Expr], states: Any, given: Mapping[Expr, Any] | None = None) -> Array:
        """Expressions of the species at these states, along a new last axis."""
        states = np.asarray(states, float)
        known = dict(zip(self.unknowns, np.moveaxis(states, -1, 0), strict=True)) | dict(given or {})
        result = np.empty((*states.shape[:-1], len(roots)))
        for column, value in enumerate(evaluate(roots, self.inputs, known)):
            result[..., column] = value
        return result

    def vector(self, state: State) -> Array:
        """A state given by name, or in the order of `species`."""
        return np.array([state[name] for name in self.species] if isinstance(state, Mapping) else state, float)

    @cached_property
    def starts(self) -> Array:
        """[initial], a row for each cell of the habitat."""
        cells = np.stack([self.system.initial(name) for name in self.species], -1)
        return (cells if self.system.inside is None else cells[self.system.inside]).reshape(-1, len(self.species))

    @cached_property
    def start(self) -> Array:
        """The mean of [initial]. That of a wave about 0 is exactly 0."""
        weights = self.system.weights
        if weights is not None:
            weights = (weights if self.system.inside is None else weights[self.system.inside]).ravel()
        means = np.average(self.starts, 0, weights)
        return np.where(np.abs(means) > 1e-14 * np.abs(self.starts).max(0), means, 0.0)

    @cached_property
    def omissions(self) -> list[str]:
        """What the model has and the kinetics leave out, in sentences for an answer."""
        model, notes = self.model, []
        if self.medium.calls & {"noise", "shared_noise", "rand", "randn", "poisson", "binomial"}:
            notes.append("Noise is left out: each random draw is taken at its mean.")
        if model.events:
            notes.append("Events are left out: this holds between them.")
        if model.space.growth is not None:
            notes.append("The space grows. Its size, its dilution and all else that changes are taken at t = 0.")
        return notes

    def flat(self, expr: Expr) -> Expr:
        """An expression of `spatial` when every field is flat and every hidden species is at rest."""
        for part in walk([expr], self._flat.__contains__):
            if part not in self._flat:
                args = [self._flat[arg] for arg in part.args]
                if part.op == "operator":
                    self._operands += args
                    self._flat[part] = (
                        self._even(part.data.flat, "the links into a node add up to a total that") * args[0]
                    )
                else:
                    self._flat[part] = args[0] if part.op in ("new", "ruled") else rebuilt(part, args)
        return self._flat[expr]

    def at_rest(self, roots: Sequence[Expr]) -> list[Expr]:
        """With no noise, and the past the same as the present."""
        return substitute(roots, {past: field(past.data) for past in find(roots, "delayed")} | {NOISE: ZERO})

    def settled(self, roots: Iterable[Expr]) -> list[Expr]:
        """With each part that does not depend on the state worked out, as one number for all cells and times."""
        roots, moving = list(roots), set[Expr]()
        for part in walk(roots):
            live = part.op in ("symbol", "delayed") or part in self.unknowns or part is NOISE
            if live or not moving.isdisjoint(part.args):
                moving.add(part)
        return fold(
            roots, lambda e, args: rebuilt(e, args) if e in moving else self._fixed(e), lambda e: e not in moving
        )

    def _fixed(self, expr: Expr) -> Expr:
        if TIME in walk([expr]):
            raise ModelError(
                "the equations change with time, so no state stays at rest. "
                "For a forced cycle use 'mottle floquet'; or switch the forcing off with --set.",
                Place(self.model.given.name),
            )
        names = [f"'{part.data}'" for part in find([expr], "field") if part.data in self.model.parameters]
        what = f"the term with {listing(names)}" if names else "a term of the equations"
        return number(self._even(evaluate([expr], self.inputs)[0], what))

    def _even(self, values: Any, what: str) -> float:
        if np.ndim(values) == 0:
            return float(values)
        values = np.broadcast_to(values, self.inputs.shape)
        values = values if self.system.inside is None else values[self.system.inside]
        if np.ptp(values) > 1e-12 * np.abs(values).max():
            raise ModelError(
                f"{what} differs from place to place, so the theory of uniform states does not apply. "
                "Use 'mottle steady' for the steady state of the whole space, or make it even with --set.",
                Place(self.model.given.name),
            )
        return float(values.flat[0])

    def _rest_hidden(self, name: str) -> None:
        """A map's queue holds what it is handed, and a stage of a gamma delay, whose rate is linear, its source."""
        own, rate = field(name), self.spatial[name]
        if not self.discrete:
            [decay] = derivative([substitute([rate], dict.fromkeys(find([rate], "operator"), ZERO))[0]], {own: ONE})
            rate = substitute([rate], {own: ZERO})[0] / -decay
        # It is marked as a past of its own, since what holds between past and present at rest need not hold in motion.
        past = {unknown: node("delayed", -len(self._flat), data=unknown.data) for unknown in self.unknowns}
        [self._flat[own]] = substitute(self.at_rest([self.flat(rate)]), past)

    def _parameters(self) -> list[Expr]:
        return [part for part in find(self.system.rates.values(), "scalar") if part not in (TIME, NOISE)]

    def slopes(self) -> list[dict[Expr, Expr]]:
        """For each rate of `spatial`, its slope along each species and delayed species, about a uniform state.

        In a slope, a `symbol` node stands for the symbol of an operator.
        """

        def combine(expr: Expr, inner: list[dict[Expr, Expr]]) -> dict[Expr, Expr]:
            if expr.op in ("field", "delayed"):
                return {expr: ONE} if expr.data in self.spatial else {}
            if expr.op in ("new", "ruled"):
                return inner[0]
            if expr.op == "operator":
                return {key: node("symbol", data=expr.data) * slope for key, slope in inner[0].items()}
            keys = dict.fromkeys(key for slopes in inner for key in slopes)
            if not keys:
                return {}
            # Zeros must not be folded away here: a product with a factor that is 0 at rest still has a slope.
            there = Expr(expr.op, tuple(map(self.flat, expr.args)), expr.data)
            chain = FUNCTIONS[expr.op].derivative
            return {key: chain(there, [slopes.get(key, ZERO) for slopes in inner]) for key in keys}

        return fold(self.spatial.values(), combine)
