"""What each monomial of the equations does while a group of species is rare, found by evaluating it.

Only signs and ratios are used, so nothing here depends on units.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.invasion.expansion import Constant, Expansion, Product
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.timing import Timing
from mottle.discrete.evaluate import evaluate
from mottle.discrete.lowering import Lowering
from mottle.discrete.operators import NOISE
from mottle.discrete.scope import Lowered, Scope
from mottle.language.derivative import derivative
from mottle.language.syntax import Syntax
from mottle.language.tree import TIME, ZERO, Expr, field, find, substitute, walk
from mottle.numerics.arrays import Array, BoolArray, IndexArray

Levels = Mapping[str, float]  # each species, the same in every cell and in the past
_Moment = tuple[Levels, dict[Expr, Array | float]]

# The rare are tried at two shares of their sizes. A term is of first order if its slope is about as large at both.
_RARE = 1e-30
_RARER = 1e-60
_UNDIMINISHED = 0.5
_SAME = 1e-7  # ratios that agree to this share differ only by rounding
_MOMENTS = 9  # spread over the seasons; without any, a third as many states are tried
_SPREAD_CELLS = 16  # besides those in which some term is largest or smallest


@dataclass(frozen=True, eq=False)
class ProbedTerm:
    """A monomial in the equation of the species `owner`. Each array holds samples over states, times and cells.

    `slopes` gives its part of first order in each rare species. `response` is the factor by which it changes from one
    state to another, and `rare_response` the same when only the rare change. It is 0 without any one of its `hosts`.
    `lags` are those with which it reads any species, and `lag` is the least with which it reads the rare. `stages` is
    the shape of a distributed delay, or 0.
    """

    owner: str
    monomial: Product
    expr: Expr
    constants: frozenset[Constant]
    species: frozenset[str]
    hosts: frozenset[str]
    lags: frozenset[float]
    lag: float
    stages: int
    moves: bool
    values: Array
    slopes: Mapping[str, Array]
    response: Array
    rare_response: Array

    @cached_property
    def slope(self) -> Array:
        return sum(self.slopes.values(), np.zeros_like(self.values))

    @cached_property
    def is_gain(self) -> bool:
        """Whether it is of first order, and never negative."""
        return bool(self.slopes) and bool((self.slope >= 0).all())

    @cached_property
    def is_loss(self) -> bool:
        """Whether it is of first order, and never positive."""
        return bool(self.slopes) and bool((self.slope <= 0).all())

    @property
    def is_diagonal(self) -> bool:
        """Whether it is in proportion to its owner's present numbers, as a death or a recovery is."""
        return self.slopes.keys() == {self.owner} and not self.lag

    def has_form_of(self, other: "ProbedTerm") -> bool:
        """Whether the two differ only by a factor that depends on no species."""
        return self.species == other.species and agree(self.response, other.response)


def agree(one: Array, other: Array) -> bool:
    """Whether two sets of samples are the same wherever both are known, and both are known somewhere."""
    distance = np.abs(one - other)
    known: BoolArray = np.isfinite(distance)
    return bool(known.any() and (distance[known] <= _SAME * np.abs(one[known])).all())


class _MeanLowering(Lowering):
    """Lowers terms to be judged on uniform states: a Laplacian as what it moves, and a delay at its mean.

    `stages` adds up the shapes of the distributed delays that it meets.
    """

    stages = 0

    def operator(self, call: Syntax, scope: Scope) -> Lowered:
        if call.text == "laplace":
            return self.value(call.args[0], scope)
        if call.text == "delay" and len(call.args) == 3:
            self.stages += round(self.constant(self.number(call.args[2], scope), "the shape", scope.formula))
            call = call._replace(args=call.args[:2])
        return super().operator(call, scope)


class Monomials:
    """The monomials of a model's equations, and the means to evaluate them.

    Samples are taken with the tests on time made true, made false, and `at_true_times`, so that no season is missed.
    """

    def __init__(self, probes: Probes) -> None:
        self.probes, self.model = probes, probes.system.model
        self.expansion = Expansion(self.model)
        self._species = frozenset(self.model.species)
        self._lowering = _MeanLowering(self.model)
        self.stages: dict[Product, int] = {}
        self.exprs: dict[Product, Expr] = {}
        for name in self.expansion.summands:
            self.exprs |= {monomial: self.lowered(monomial, name) for monomial in self.of(name)}
        self._moments = self._choose_moments()
        self._cells = self._choose_cells()
        self.at_true_times: BoolArray = np.repeat(np.arange(len(self._moments)) % 3 == 2, len(self._cells))

    def of(self, name: str) -> list[Product]:
        """Those of one species' equation."""
        return [monomial for summand in self.expansion.summands.get(name, ()) for monomial in summand.monomials]

    def lowered(self, product: Product, owner: str) -> Expr:
        """The expression of a product, without noise. Transport is 0, as on a uniform state."""
        self._lowering.stages, expr = 0, ZERO
        if not self.expansion.is_transport(product.text):
            expr = self._lowering.expression(self.expansion.parse(product.signed_text), "step", owner, owner)
        self.stages[product] = self._lowering.stages
        return substitute([expr], {part: ZERO for part in find([expr], "ruled") if part.data == NOISE})[0]

    def lag(self, leaf: Expr) -> float:
        """How long ago a species is read."""
        return float(evaluate(leaf.args, self._lowering.inputs)[0]) if leaf.op == "delayed" else 0.0

    def leaves(self, exprs: Iterable[Expr]) -> list[Expr]:
        """The nodes that read a species, now or in the past."""
        return [leaf for leaf in find(exprs, "field", "delayed") if leaf.data in self._species]

    def sample(self, exprs: Sequence[Expr], multiples: Levels) -> list[Array]:
        """Each expression at every moment, in the chosen cells, with some species multiplied."""
        if not exprs:
            return []
        moments = self._evaluated(exprs, multiples, self._moments)
        return list(np.hstack([values.reshape(len(exprs), -1)[:, self._cells] for values in moments]))

    def _evaluated(self, exprs: Sequence[Expr], multiples: Levels, moments: Iterable[_Moment]) -> Iterator[Array]:
        """For each moment, the values of all the expressions in every cell."""
        leaves = self.leaves(exprs)
        for levels, given in moments:
            state = {leaf: np.float64(levels[leaf.data] * multiples.get(leaf.data, 1.0)) for leaf in leaves}
            values = np.empty((len(exprs), *(self.probes.system.shape or (1,))))
            for n, value in enumerate(evaluate(exprs, self._lowering.inputs, given | state)):
                values[n] = value
            yield values

    def _choose_moments(self) -> list[_Moment]:
        """Uniform states, each with its time and the outcome of the tests on time."""
        probes, system = self.probes, self.probes.system
        follows_time = TIME in walk(self.exprs.values())
        period = Timing.of(system).period if follows_time else None
        random = np.random.default_rng(0)
        moments: list[_Moment] = []
        for number in range(_MOMENTS if follows_time else _MOMENTS // 3):
            levels = {name: probes.sizes[name] * random.uniform(0.05, 0.3) for name in system.rates}
            given = probes.given({name: np.array(level) for name, level in levels.items()}, number)
            if period and not system.discrete:
                given[TIME] = period * (number + 0.5) / _MOMENTS
            if number == 2:  # the first whose tests on time are left to the time
                given[TIME] = 0.0
            moments.append((levels, given))
        return moments

    def _choose_cells(self) -> IndexArray:
        """The flat indices of a few cells of the habitat, among which every term shows its signs."""
        habitat = np.atleast_1d(self.probes.system.habitat)
        inside = np.flatnonzero(habitat)
        chosen = set(inside[np.linspace(0, len(inside) - 1, _SPREAD_CELLS).astype(int)])
        for expr in self.exprs.values() if len(inside) > _SPREAD_CELLS else ():
            [[values]] = self._evaluated([expr], {}, self._moments[:1])
            chosen |= {inside[values[habitat].argmin()], inside[values[habitat].argmax()]}
        return np.array(sorted(chosen))


class Terms:
    """The terms of each equation, with the species of `group` rare."""

    def __init__(self, monomials: Monomials, group: Collection[str]) -> None:
        self.monomials, self.model = monomials, monomials.model
        self.group = [name for name in self.model.species if name in group]
        random = np.random.default_rng(1)
        self.multiples = {name: random.uniform(0.3, 0.9) for name in self.model.species}
        self._terms: dict[str, list[ProbedTerm]] = {}

    def of(self, name: str) -> list[ProbedTerm]:
        if name not in self._terms:
            self._terms[name] = self._measure(name)
        return self._terms[name]

    def without(self, terms: Iterable[ProbedTerm], absent: Iterable[str]) -> list[Array]:
        """The values of terms when some species are absent."""
        return self.monomials.sample([term.expr for term in terms], dict.fromkeys(absent, 0.0))

    def own_constants(self, term: ProbedTerm) -> frozenset[Constant]:
        """A term's constants, less the numbers that its whole equation shares, which may be no more than units."""
        shared = frozenset.intersection(*(other.constants for other in self.of(term.owner)))
        return term.constants - {constant for constant in shared if isinstance(constant, float)}

    def feeds(self, loss: ProbedTerm, gain: ProbedTerm) -> bool:
        """Whether a gain of one species is a loss of another, or a multiple of it: its constants recur there."""
        return loss.is_loss and gain.is_gain and loss.has_form_of(gain) and self.own_constants(loss) <= gain.constants

    @np.errstate(all="ignore")
    def _measure(self, name: str) -> list[ProbedTerm]:
        monomials, expansion = self.monomials, self.monomials.expansion
        products = monomials.of(name)
        exprs = [monomials.exprs[product] for product in products]
        values = monomials.sample(exprs, {})
        changed = monomials.sample(exprs, self.multiples)
        rare_changed = monomials.sample(exprs, {rare: self.multiples[rare] for rare in self.group})
        slopes, hosts = self._slopes(exprs), self._hosts(exprs)
        terms = []
        for n, (product, expr) in enumerate(zip(products, exprs, strict=True)):
            leaves, known = monomials.leaves([expr]), (values[n] != 0) & (changed[n] != 0) & (rare_changed[n] != 0)
            term = ProbedTerm(
                owner=name,
                monomial=product,
                expr=expr,
                constants=expansion.constants(product.text),
                species=frozenset(leaf.data for leaf in leaves),
                hosts=hosts[n] if values[n].any() else frozenset(),
                lags=frozenset(map(monomials.lag, leaves)) or frozenset({0.0}),
                lag=min((monomials.lag(leaf) for leaf in leaves if leaf.data in slopes[n]), default=0.0),
                stages=monomials.stages[product],
                moves=expansion.is_transport(product.text) or expansion.calls(product.text, "laplace"),
                values=values[n],
                slopes=slopes[n],
                response=np.where(known, changed[n] / values[n], np.nan),
                rare_response=np.where(known, rare_changed[n] / values[n], np.nan),
            )
            terms.append(term)
        return terms

    def _slopes(self, exprs: Sequence[Expr]) -> list[dict[str, Array]]:
        """For each expression, its part of first order in each rare species, scaled up to that species' level."""
        slopes: list[dict[str, Array]] = [{} for _ in exprs]
        changes: list[tuple[int, str, Expr]] = []
        for n, expr in enumerate(exprs):
            leaves = self.monomials.leaves([expr])
            for source in self.group:
                if direction := {leaf: field(source) for leaf in leaves if leaf.data == source}:
                    changes.append((n, source, derivative([expr], direction)[0]))
        rough, fine = (
            self.monomials.sample([change for _, _, change in changes], dict.fromkeys(self.group, share))
            for share in (_RARE, _RARER)
        )
        for (n, source, _), at_rare, at_rarer in zip(changes, rough, fine, strict=True):
            slope = np.nan_to_num(at_rarer / _RARER)
            if np.abs(slope).max() > _UNDIMINISHED * np.abs(np.nan_to_num(at_rare / _RARE)).max():
                slopes[n][source] = slope
        return slopes

    def _hosts(self, exprs: Sequence[Expr]) -> list[frozenset[str]]:
        """For each expression, the other species that it cannot do without: singly, or failing that, all together."""
        reads = [frozenset(leaf.data for leaf in self.monomials.leaves([expr])) - set(self.group) for expr in exprs]
        others = frozenset().union(*reads)
        hosts: list[frozenset[str]] = [frozenset() for _ in exprs]
        for absent in [*({name} for name in others), others]:
            places = [n for n, read in enumerate(reads) if read & absent and (len(absent) == 1 or not hosts[n])]
            samples = self.monomials.sample([exprs[n] for n in places], dict.fromkeys(absent, 0.0))
            for n, values in zip(places, samples, strict=True):
                if not values.any():
                    hosts[n] |= reads[n] & absent
        return hosts
