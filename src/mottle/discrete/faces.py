"""An expression on the face of a cell: between two cells, or on an edge of the habitat."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

from mottle.discrete.neighbours import Neighbours
from mottle.discrete.terms import Atoms, is_noisy
from mottle.language.tree import COMPARISONS, ONE, ZERO, Expr, add_up, where

_JUMPS = (*COMPARISONS, "sign", "floor", "mod")
_HELD = ("value", "outside")
Quadrature = tuple[tuple[float, float], ...]  # each share of the way across, with its weight
_SIMPSON = ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6))
# Radau's rule in the root of the distance from the edge's value, at which a diffusivity such as u^-0.5 is infinite.
_RADAU = (((4 - 6**0.5) / 10, (16 - 6**0.5) / 36), ((4 + 6**0.5) / 10, (16 + 6**0.5) / 36), (1.0, 1 / 9))
_TOWARDS_AN_EDGE = tuple((1 - root * root, 2 * root * weight) for root, weight in _RADAU)


@dataclass(frozen=True)
class Face(ABC):
    """A face that looks along `axis`. `slope` gives the central derivative of an expression along an axis."""

    near: Neighbours
    atoms: Atoms
    slope: Callable[[Expr, int], Expr]
    axis: int

    @abstractmethod
    def derivative(self, expr: Expr, axis: int) -> Expr: ...

    @abstractmethod
    def diffusivity(self, coefficient: Expr, potential: Expr) -> Expr:
        """The coefficient of the derivative of a potential."""

    @abstractmethod
    def mobility(self, coefficient: Expr, materials: Collection[Expr]) -> Expr:
        """Any other coefficient. Those of its factors that are `materials` are averaged as in a diffusivity."""

    def _is_material(self, expr: Expr) -> bool:
        """Whether a part belongs to a cell and may jump between cells: a parameter, or a test of place."""
        cellwise = expr.op in _JUMPS or (self.atoms.is_atom(expr) and expr.op != "index")
        return cellwise and not (expr.uniform or expr in self.atoms.slopes or self.atoms.moves(expr))

    def _state_average(self, expr: Expr, at: Callable[[float], Expr], rule: Quadrature = _SIMPSON) -> Expr:
        """The mean of an expression as the species go from one side to the other.

        That is Kirchhoff's mean. It is above 0 if either side's is, so a porous medium advances into empty ground.
        """
        moving = [atom for atom in self.atoms.of(expr) if self.atoms.moves(atom) and atom not in self.atoms.slopes]
        if self.atoms.degree(expr, moving) <= 1:
            return at(0.5)
        return add_up(weight * at(share) for share, weight in rule)


@dataclass(frozen=True)
class InnerFace(Face):
    """The face between a cell and the next along `axis`."""

    def derivative(self, expr: Expr, axis: int) -> Expr:
        if axis == self.axis:
            return (self._next(expr) - expr) * (1 / self.near.geometry.spacing(axis))
        across = self.slope(expr, axis)
        return (across + self._next(across)) * 0.5

    def diffusivity(self, coefficient: Expr, potential: Expr) -> Expr:
        """The diffusivity on the face. Two half cells lie in series, so their materials have the harmonic mean."""
        factors = self.atoms.factors(coefficient)
        fixed, moving = ([f for f in factors if self.atoms.moves(f) == kind] for kind in (False, True))
        rest = math.prod(moving, start=ONE)
        sides = [self._state_average(rest, partial(self._at, rest, side)) for side in (0, 1)]
        return self._in_series(fixed) * _harmonic_mean(*sides)

    def mobility(self, coefficient: Expr, materials: Collection[Expr]) -> Expr:
        factors = self.atoms.factors(coefficient)
        rest = math.prod((factor for factor in factors if factor not in materials), start=ONE)
        low, high = (self._at(rest, side, 0.5) for side in (0, 1))
        return self._in_series([f for f in factors if f in materials]) * (low if low is high else (low + high) * 0.5)

    def _in_series(self, factors: list[Expr]) -> Expr:
        uniform, varying = (math.prod((f for f in factors if f.uniform == same), start=ONE) for same in (True, False))
        return uniform * _harmonic_mean(*(self._at(varying, side, 0.5) for side in (0, 1)))

    def _at(self, expr: Expr, side: int, share: float) -> Expr:
        """An expression at the face, in the material of one side, with the species a share of the way across."""

        def change(atom: Expr) -> Expr:
            if atom in self.atoms.slopes:
                return self.derivative(*self.atoms.slopes[atom])
            if atom.op == "index":
                return atom + 0.5 if atom.data == self.axis else atom
            return _blend(atom, self._next(atom), side if self._is_material(atom) else share)

        return self.atoms.replaced(expr, change, self._is_material)

    def _next(self, expr: Expr) -> Expr:
        return self.near.within(expr, self.axis, 1)


@dataclass(frozen=True)
class Edge(Face):
    """A cell's face in the direction `sign`, where that lies on `side`.

    Each species has the value on the edge that its rule gives it, so nothing is evaluated at a value that the solution
    never takes. If the rules hold `in_next_cell`, as on a lattice, the values of that cell stand for those on the edge.
    """

    sign: int
    side: str
    in_next_cell: bool = False

    @property
    def distance(self) -> Expr:
        """From the cell's centre to where the rules hold."""
        return self.near.geometry.spacing(self.axis) * self._reach

    def value(self, expr: Expr) -> Expr:
        return self.atoms.replaced(expr, self._outer, self._is_material)

    def reading(self, expr: Expr) -> Expr:
        """The value that a user's `edge` or `inflow` means. Under drift, a species is not level at a no-flux edge."""

        def change(atom: Expr) -> Expr:
            rule = self.near.rule(self.near.name_of(atom), self.side).kind if self.near.name_of(atom) else ""
            if rule in ("no-flux", "inflow", "outflow"):
                return self.near.extrapolated(atom, self.axis, self.sign, by_rule=False)
            return self._outer(atom)

        return self.atoms.replaced(expr, change, self._is_material)

    def derivative(self, expr: Expr, axis: int) -> Expr:
        if axis != self.axis:
            return self._continued(self.slope(expr, axis))
        if self._is_held(expr):
            return (self.value(expr) - expr) * (self.sign / self.distance)
        slopes = self.atoms.slopes_along(expr).items()
        return self.sign * add_up(self.value(slope) * self._outward_slope(atom) for atom, slope in slopes)

    def diffusivity(self, coefficient: Expr, potential: Expr) -> Expr:
        """The diffusivity on the edge if the rules give a slope, or its mean up to there if they give a value."""
        if not self._is_held(potential):
            return self.value(coefficient)

        return self._state_average(coefficient, lambda share: self._part_way(coefficient, share), _TOWARDS_AN_EDGE)

    def mobility(self, coefficient: Expr, materials: Collection[Expr]) -> Expr:
        return self._part_way(coefficient, 0.5) if self.in_next_cell else self.value(coefficient)

    @property
    def _reach(self) -> float:
        return 1.0 if self.in_next_cell else 0.5

    def _is_held(self, expr: Expr) -> bool:
        """Whether the rules give an expression's value, and not its slope."""
        return self.in_next_cell or any(self._kind(atom) in _HELD for atom in self.atoms.of(expr))

    def _kind(self, atom: Expr) -> str:
        """The kind of an atom's padding; empty if it follows no rules."""
        name = self.near.name_of(atom)
        return self.near.kind(self.near.rule(name, self.side)) if name else ""

    def _part_way(self, expr: Expr, share: float) -> Expr:
        """An expression at the face, in the cell's material, with the species a share of the way to the edge."""

        def change(atom: Expr) -> Expr:
            if atom.op == "index":
                return atom + self.sign / 2 if atom.data == self.axis else atom
            if atom in self.atoms.slopes:
                return self._outer(atom)
            return atom if self._is_material(atom) else _blend(atom, self._outer(atom), share)

        return self.atoms.replaced(expr, change, self._is_material)

    def _outer(self, atom: Expr) -> Expr:
        """An atom's value where the rules hold: on the edge, or in the next cell."""
        near = self.near
        if atom in self.atoms.slopes:
            return self.derivative(*self.atoms.slopes[atom])
        if atom.op == "index":
            return atom + self.sign * self._reach if atom.data == self.axis else atom
        if near.name_of(atom) and not self.in_next_cell and self._kind(atom) != "wrap":
            return self._ruled(atom)
        if near.name_of(atom) or atom in self.atoms.stencils or atom.op == "shift":
            return self._continued(atom)
        if atom.op in _JUMPS or is_noisy(atom):
            return atom
        on_edge = near.extrapolated(atom, self.axis, self.sign)
        return 2 * on_edge - atom if self.in_next_cell and on_edge is not atom else on_edge

    def _ruled(self, leaf: Expr) -> Expr:
        if self._kind(leaf) == "value":
            return self.near.amount(leaf, self.side, self.axis, self.sign)
        return self.near.on_edge(leaf, self.side, self.axis, self.sign)

    def _continued(self, stencil: Expr) -> Expr:
        """The outer value of something linear in the species, from their values beyond the edge."""
        if self.near.name_of(stencil) and not self.in_next_cell and self._kind(stencil) != "wrap":
            return self._ruled(stencil)
        return _blend(stencil, self.near.at(stencil, self.near.step(self.axis, self.sign)), self._reach)

    def _outward_slope(self, atom: Expr) -> Expr:
        near, name = self.near, self.near.name_of(atom)
        rule = near.rule(name, self.side).kind if name else ""
        if rule == "no-flux":
            return ZERO
        if rule == "slope":
            share = near.geometry.rim_share(self.axis, self.sign) if self.side == "mask" else ONE
            return self.value(near.stated(atom, self.side)) * share
        return (self._outer(atom) - atom) * (1 / self.distance)


def _blend(first: Expr, second: Expr, share: float) -> Expr:
    """The value a share of the way from the first to the second."""
    if first is second:
        return first
    return (first + second) * 0.5 if share == 0.5 else (1 - share) * first + share * second


def _harmonic_mean(one: Expr, other: Expr) -> Expr:
    """The harmonic mean, which is 0 if either is 0, or if they differ in sign."""
    if one is other:
        return one
    size = abs(one) + abs(other)
    return where(size > 0, one * (abs(other) / size) + other * (abs(one) / size), 0)
