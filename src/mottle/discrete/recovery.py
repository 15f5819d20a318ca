"""Which species could come back from being rare, so that an error in their smallest values would grow with them.

A species can recover if more of it makes more of it, directly or through others, at some state and time. This is
asked of the equations' form: every species and parameter takes random sizes, and keeps only its sign. So the answer
holds in any units and for a whole sweep, and where it errs, it errs towards recovery.
"""

from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import Inputs
from mottle.discrete.limiter import without_corrections
from mottle.discrete.system import System
from mottle.language.tree import COMPARISONS, NONLOCAL, TIME, ZERO, Expr, field, find, fold, rebuilt, scalar, walk
from mottle.numerics.arrays import Array

Sources = tuple[tuple[str, Expr], ...]  # a species, and its rate or what an event adds to it
Graph = NDArray[np.bool_]  # true at [r, s] if the species r acts on s

_SAMPLES = 256
_DECADES = (1, 3, 12)  # how far sizes lie from 1: near, to keep every term in sight, and far, to outdo any literal
_PLAIN_NUMBER = 1e3  # a number further from 1 may only convert units, so it takes random sizes as a parameter does
_RARE = 1e-60  # beyond what the sizes of the other factors in a term can make up for
_CLEARLY = 1e-9  # a smaller relative rise may be rounding
_SPREADING = ("padded", *NONLOCAL)
_GIVEN = ("scalar", "field", "index", "lookup", "draw", "shared_draw")
_STRETCH = scalar("#stretch of exponents")


def recovering(system: System, state: Mapping[str, Array]) -> tuple[str, ...]:
    """The species that could recover, and those that feed them, in a run that starts from this state.

    One that an event tests is counted with them, since the test may wait for it to be very rare.
    """
    sources, leaves, tested = system.shared("sources", lambda: _sources(system))
    scalars, fields = system.inputs.scalars, {**system.inputs.fields, **state}
    lowest = np.min if system.shape else float
    negative = frozenset(
        leaf for leaf in leaves if (scalars.get(leaf.data, 0) if leaf.uniform else lowest(fields[leaf.data])) < 0
    )
    return _recovering(sources, negative, tested)


def _sources(system: System) -> tuple[Sources, list[Expr], frozenset[str]]:
    """The sources of the model's species and of whatever acts on them, which leaves out tangents.

    With them come the leaves that they read, and the names that events test.
    """
    gains = [(name, new - field(name)) for event in system.events for name, new in event.changes.items()]
    every = [*system.rates.items(), *gains]
    kept: set[str] = set()
    tested = frozenset(e.data for e in find((each.test for each in system.triggers.values()), "field", "delayed"))
    pending = system.rates.keys() & {*system.model.species, *tested}
    while pending:
        kept |= pending
        read = find((source for name, source in every if name in pending), "field", "delayed")
        pending = (system.rates.keys() & {leaf.data for leaf in read}) - kept
    sources = tuple((name, source) for name, source in every if name in kept)
    leaves = find((source for _, source in sources), "scalar", "field")
    known = system.rates.keys() | system.inputs.fields.keys()
    return sources, [leaf for leaf in leaves if leaf.uniform or leaf.data in known], tested


@lru_cache(maxsize=256)
def _recovering(sources: Sources, negative: frozenset[Expr], tested: frozenset[str]) -> tuple[str, ...]:
    probe = _Probe(sources, negative)
    probe.find_signed_species()
    paths = _closure(probe.promotions() & ~np.diag(probe.fades_when_rare()))
    vital = paths.diagonal() | np.isin(probe.names, list(tested))
    matters = vital | paths[:, vital].any(axis=1)
    return tuple(name for name, chosen in zip(probe.names, matters, strict=True) if chosen)


def _closure(graph: Graph) -> Graph:
    """Which species reach which, by Warshall's algorithm."""
    paths = graph.copy()
    for via in range(len(paths)):
        paths |= np.outer(paths[:, via], paths[via])
    return paths


class _Probe:
    """The sources at many random states, each of which is the same in every cell and has held for ever."""

    def __init__(self, sources: Sources, negative: Collection[Expr]) -> None:
        self.names = list(dict.fromkeys(name for name, _ in sources))
        self._owners = [self.names.index(name) for name, _ in sources]
        self._roots = fold(without_corrections(source for _, source in sources), _well_mixed)
        self._random = np.random.default_rng(0)
        self._decades = self._random.choice(_DECADES, _SAMPLES)
        self._state = {leaf: self._sizes(signed=leaf in negative) for leaf in map(field, self.names)}
        self._given = self._inputs(negative)

    def find_signed_species(self) -> None:
        """Give both signs to each species that can be driven below 0."""
        while True:
            at_zero = self._with_each_scaled(0.0)
            driven = {owner for owner, values in zip(self._owners, at_zero, strict=True) if (values[owner] < 0).any()}
            leaving = [leaf for n, leaf in enumerate(self._state) if n in driven and self._state[leaf].min() > 0]
            if not leaving:
                return
            self._state |= {leaf: self._sizes(signed=True) for leaf in leaving}

    def promotions(self) -> Graph:
        """Whether more of one species ever raises a source of another."""
        graph = np.zeros((len(self.names),) * 2, bool)
        doubled, plain = self._with_each_scaled(2.0), evaluate(self._roots, Inputs(()), self._given | self._state)
        signs = np.sign(list(self._state.values()))
        with np.errstate(all="ignore"):
            for owner, new, old in zip(self._owners, doubled, plain, strict=True):
                graph[:, owner] |= (signs * (new - old) > _CLEARLY * np.abs(old)).any(axis=1)
        return graph

    def fades_when_rare(self) -> NDArray[np.bool_]:
        """Whether a species that is very rare only ever lowers its own sources, as under an Allee effect."""
        fades, signs = np.ones(len(self.names), bool), np.sign(list(self._state.values()))
        rare, doubled = self._with_each_scaled(_RARE), self._with_each_scaled(2 * _RARE)
        with np.errstate(all="ignore"):
            for owner, new, old in zip(self._owners, doubled, rare, strict=True):
                fades[owner] &= (signs[owner] * (old[owner] - new[owner]) > _CLEARLY * np.abs(old[owner])).all()
        return fades

    def _with_each_scaled(self, factor: float) -> list[Array]:
        """Each source, by the species that was scaled and by sample."""
        factors = np.where(np.eye(len(self.names), dtype=bool), factor, 1.0)
        state = {leaf: np.outer(row, sizes) for row, (leaf, sizes) in zip(factors, self._state.items(), strict=True)}
        values = evaluate(self._roots, Inputs(()), self._given | state)
        return [np.broadcast_to(value, (len(self.names), _SAMPLES)) for value in values]

    def _inputs(self, negative: Collection[Expr]) -> dict[Expr, Array]:
        """Random values for all but the state.

        Tests fall either way, and forcing takes any value, since random times would miss a brief season.
        """
        given: dict[Expr, Array] = {}
        of_state, of_time = set(self._state), {TIME}
        # A cell is at all of a grid's edges or at none, so that what drifts against a wall does not count as growth.
        at_edges = self._random.choice([0.0, 1.0], _SAMPLES)
        for expr in walk(self._roots):
            if expr in of_state or not of_state.isdisjoint(expr.args):
                of_state.add(expr)
            elif not of_time.isdisjoint(expr.args):
                of_time.add(expr)
            if expr not in of_state and _picks_cells(expr):
                given[expr] = at_edges
            elif expr.op in COMPARISONS:
                given[expr] = self._random.choice([0.0, 1.0], _SAMPLES)
            elif expr.op == "number":
                if expr.data and not 1 / _PLAIN_NUMBER <= abs(expr.data) <= _PLAIN_NUMBER:
                    given[expr] = np.sign(expr.data) * self._sizes(signed=False)
            elif expr not in of_state and (expr in of_time or expr.op in _GIVEN):
                given[expr] = self._sizes(signed=expr in negative or (expr in of_time and expr is not TIME))
        return given

    def _sizes(self, signed: bool) -> Array:
        sizes = 10.0 ** self._random.uniform(-self._decades, self._decades)
        return np.asarray(sizes * self._random.choice([-1, 1], _SAMPLES) if signed else sizes)


def _picks_cells(expr: Expr) -> bool:
    """Whether this is a test such as i == 0, and not the denial of another test."""
    return expr.op == "eq" and bool(find(expr.args, "index")) and not find(expr.args, *COMPARISONS)


def _well_mixed(expr: Expr, args: list[Expr]) -> Expr:
    """A node of a state that is even in space and time, so that transport adds nothing."""
    if expr.op == "delayed":
        return field(expr.data)
    if expr.op == "couple" and expr.data == "laplacian":
        return ZERO
    if expr.op == "exp":  # a narrow bell would otherwise be 0 in every sample
        return rebuilt(expr, [_STRETCH * args[0]])
    return args[0] if expr.op in _SPREADING else rebuilt(expr, args)
