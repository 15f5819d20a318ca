"""The levels of each species that matter to some equations, whatever the user's units.

A species' *landmarks* are the levels at which one term of a sum overtakes another, or at which the argument of a
function such as exp passes 1. Roots lie near them, since terms must balance there. `Scales` cannot serve for this: it
follows one run in the model's space, whereas the states that are sought may be those that no run from [initial] nears.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mottle.discrete.cancellation import gross
from mottle.language.tree import ONE, ZERO, Expr, fold, rebuilt, smallest, walk
from mottle.numerics.arrays import Array

Evaluator = Callable[[Sequence[Expr], Array], Array]  # expressions at some states, along a new last axis

_DECADES = np.arange(-75.0, 76.0)  # from a species' level, between which landmarks are sought
_RIVALRIES = ("add", "sub", "min", "max", "lt", "le", "mod")  # nodes whose two arguments have the same units
_SCALE_FREE = ("mul", "div", "pow", "neg", "abs", "sqrt", "sign", "where", "eq", "and", "or")
_LEAST_GAIN = 1e-3  # decades a decade: rivals that gain on each other more slowly are only equal but for rounding
_SWEEPS = 2  # in which units and landmarks are revised, as those of each species depend on the others'
_BEYOND = 2  # decades past the furthest landmarks, to which random states are drawn


class Landmarks:
    """Those of equations with these `changes`. `start` is how far each species is from 0 in [initial]."""

    def __init__(self, changes: Sequence[Expr], evaluate: Evaluator, start: Array) -> None:
        self._evaluate = evaluate
        self._start = start
        self._terms = [gross(change, ZERO) for change in changes]
        sides = fold((side for part in walk(changes) for side in _rivals(part)), _without_repeats)
        self._rivals = [gross(side, ZERO) for side in sides]  # in pairs

    @cached_property
    def units(self) -> Array:
        """A level of each species at which it is not rare: its middle landmark, or its start if that is higher."""
        levels = self._with_absent_species()
        for _ in range(_SWEEPS):
            middles = [np.sort(own)[len(own) // 2] if len(own) else 0.0 for own in self._crossings(levels)]
            levels = np.where(middles, np.maximum(middles, self._start), self._as_fed(levels))
        return levels

    @property
    def highest(self) -> Array:
        """The highest landmark of each species, or its unit if that is higher."""
        return np.asarray(self.units * 10.0 ** np.array([own.max() for own in self._decades]))

    def random_states(self, count: int, random: np.random.Generator) -> Array:
        """Positive states of every size that the equations suggest. Each is drawn in one of five ways."""
        low = np.array([own.min() for own in self._decades]) - _BEYOND
        high = np.array([own.max() for own in self._decades]) + _BEYOND
        start = np.log10(np.where(self._start > 0, self._start / self.units, 1.0))
        shape = (count, len(start))

        # All of these are powers of ten, in the species' own units.
        species_alike = low + (high - low) * random.random((count, 1)) + random.normal(0, 0.7, shape)
        near_landmarks = np.stack([random.choice(own, count) for own in self._decades], 1) + random.normal(
            0, 0.5, shape
        )
        near_start_or_units = start * random.integers(0, 2, (count, 1)) + random.normal(0, 1, shape)
        species_apart = random.uniform(low, high, shape)
        some_together = random.uniform(low.min(), high.max(), (count, 1)) * random.integers(0, 2, shape)
        ways = [
            species_alike,
            near_landmarks,
            near_start_or_units,
            species_apart,
            some_together + random.normal(0, 0.7, shape),
        ]
        return np.asarray(self.units * 10.0 ** np.choose(random.integers(0, len(ways), (count, 1)), ways))

    @cached_property
    def _decades(self) -> list[Array]:
        """Each species' unit and landmarks, in decades from that unit.

        They depend on the other species, which stand at their units, and then at their highest and lowest landmarks.
        """
        first = [
            np.concatenate(parts)
            for parts in zip(self.units[:, None], self._crossings(self.units), self._upsets(), strict=True)
        ]
        found = first
        for _ in range(_SWEEPS):
            later = [self._crossings(np.array([extreme(own) for own in found])) for extreme in (max, min)]
            # The first are counted again, as the later ones are often far from any state.
            found = [np.concatenate(parts) for parts in zip(found, *later, first, strict=True)]
        return [np.log10(own / unit) for own, unit in zip(found, self.units, strict=True)]

    def _with_absent_species(self) -> Array:
        """The start, with a level for each species that is at 0. Each that is found may show that of another."""
        levels = self._start
        while not levels.all():
            highest = np.array([own.max(initial=0) for own in self._crossings(levels)])
            found = np.where(levels > 0, levels, highest)
            if (found == levels).all():
                found = self._as_fed(levels)
            if (found == levels).all():  # nothing tells, so any level is as good as another
                found[found.argmin()] = 1.0
            levels = found
        return levels

    def _as_fed(self, levels: Array) -> Array:
        """What each species would gather in the time in which the others typically turn over, or its start if more.

        This serves for one that has no landmark, as it only counts what the others lose.
        """
        gathered = np.nan_to_num(self._evaluate(self._terms, levels), posinf=0) / self._turnover(levels)
        return np.where(gathered > 0, np.maximum(gathered, self._start), levels)

    def _turnover(self, levels: Array) -> float:
        """The middle one of the rates at which the species are renewed at these levels; infinite if none is."""
        terms = np.nan_to_num(self._evaluate(self._terms, levels), posinf=0)
        is_active = (levels > 0) & (terms > 0)
        return float(np.median(terms[is_active] / levels[is_active])) if is_active.any() else np.inf

    @np.errstate(all="ignore")
    def _crossings(self, levels: Array) -> list[Array]:
        """For each species, the levels at which two rivals change places, while the others keep these levels."""
        scanned, sizes = self._scan(self._rivals, levels)
        return list(map(_where_one, scanned, sizes[..., ::2] / sizes[..., 1::2]))

    @np.errstate(all="ignore")
    def _upsets(self) -> list[Array]:
        """For each species, the levels at which it would renew another as fast as is typical.

        Only these show how large an infection can get in a closed population, where all its terms grow in proportion.
        """
        scanned, terms = self._scan(self._terms, self.units)
        return list(map(_where_one, scanned, terms / (self._turnover(self.units) * self.units)))

    def _scan(self, expressions: list[Expr], levels: Array) -> tuple[Array, Array]:
        """The levels through which each species is taken in turn, and the expressions [species, level, expression]."""
        scanned = np.outer(np.where(levels > 0, levels, 1.0), 10.0**_DECADES)
        states = np.where(np.eye(len(levels), dtype=bool)[:, None], scanned[..., None], levels)
        return scanned, self._evaluate(expressions, states)


def _where_one(levels: Array, ratios: Array) -> Array:
    """The levels at which some ratios pass 1, between levels that are a decade apart. A column holds each ratio."""
    leads = np.log10(ratios)
    before, after = leads[:-1], leads[1:]
    gains = np.abs(after - before)
    crosses = ((before < 0) != (after < 0)) & (gains > _LEAST_GAIN) & np.isfinite(gains)
    return np.asarray((levels[:-1, None] * 10.0 ** (before / (before - after)))[crosses])


def _rivals(part: Expr) -> tuple[Expr, ...]:
    """The two expressions of a node that make a landmark where they are of one size, if it has such."""
    if part.op in _RIVALRIES:
        return part.args
    if part.op == "pow" and part.args[1].op != "number":
        return part.args[1], ONE
    return (part.args[0], ONE) if part.args and part.op not in _SCALE_FREE else ()


def _without_repeats(expr: Expr, args: list[Expr]) -> Expr:
    """A node, or for `cos` and `mod` its envelope, since it would overtake its rival again in every period."""
    if expr.op == "cos":
        return ONE
    return smallest(abs(args[0]), abs(args[1])) if expr.op == "mod" else rebuilt(expr, args)
