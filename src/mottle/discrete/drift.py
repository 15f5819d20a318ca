"""The flux of a drifting species between two values: Godunov's upwind flux, and its fit against diffusion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

from mottle.discrete.limiter import greater, lesser
from mottle.language.derivative import degree, derivative
from mottle.language.tree import (
    ONE,
    ZERO,
    Expr,
    add_up,
    fold,
    largest,
    node,
    rarely,
    rebuilt,
    scalar,
    smallest,
    substitute,
    walk,
    where,
)
from mottle.numerics.economisation import economised

CARRIED = scalar("#carried")
# Two values this near, relative to their size, differ too little for their fluxes to say which way is upwind.
_SAME_VALUE = 1e-8
# Below this Péclet number of a cell, exponential fitting adds under 9% to diffusion, and is left as it is.
_FITTING_SERVES = 1.0
_FITTING_FAILS = 2.0  # from this Péclet number on, what it adds is taken away in full
_NO_DIFFUSION_LEFT = 40.0  # the Péclet number at which the Bernoulli function is down to rounding
_TAYLOR_TERMS = 14  # of (P/2) coth(P/2); where fitting serves, each is 40 times less than the last


@dataclass(frozen=True)
class Drift:
    """The flux through one face, as an expression of `CARRIED`, the species' own value there."""

    flux: Expr

    def __call__(self, value: Expr) -> Expr:
        return substitute([_by_reciprocals(self.flux)], {CARRIED: value})[0]

    def speed(self, value: Expr) -> Expr:
        """The speed at which a small change to this value travels: the derivative of the flux."""
        return substitute([self._speed], {CARRIED: value})[0]

    @property
    def is_linear(self) -> bool:
        return self._degree <= 1

    @property
    def is_convex(self) -> bool:
        """Whether the flux surely bends one way only.

        If it bends both ways, a sharp limiter gives a shock that does not exist (Kurganov, Petrova and Popov, 2007).
        """
        return self._degree <= 2

    def between(self, behind: Expr, ahead: Expr, bisections: int = 0) -> Expr:
        """Godunov's flux: the least between the two values if they rise in the flux's direction, or else the greatest.

        An extreme lies at one of the two values, or where the speed is 0. That place is found exactly for a quadratic
        flux. For any other, `bisections` sharpen it, which matters where a jump lasts, as at an edge.
        """
        if self.is_linear:
            return self(where(self._speed > 0, behind, ahead))
        first, last, middle = self(behind), self(ahead), (behind + ahead) * 0.5
        turns = self.speed(behind) * self.speed(ahead) < 0
        upwind = where(self.speed(behind) + self.speed(ahead) > 0, first, last)
        sonic = self(self._sonic_point(behind, ahead, bisections))
        inner = sonic if self.is_convex else rarely(turns, sonic, self(middle))
        extreme = where(behind < ahead, lesser(lesser(first, inner), last), greater(greater(first, inner), last))
        godunov = where(abs(ahead - behind) <= _SAME_VALUE * abs(behind), upwind, extreme)
        # A convex flux has no extreme between two values at which the speed has one sign.
        return rarely(turns, godunov, upwind) if self.is_convex else godunov

    def _sonic_point(self, one: Expr, other: Expr, bisections: int) -> Expr:
        """Where the speed changes sign between two values, at which its signs differ."""
        middle = (one + other) * 0.5
        for _ in range(bisections):
            half = (one + other) * 0.5
            in_first_half = self.speed(one) * self.speed(half) <= 0
            one, other = where(in_first_half, one, half), where(in_first_half, half, other)
        share = self.speed(one) / (self.speed(one) - self.speed(other))
        return where(share >= 0, one + share * (other - one), middle)

    @cached_property
    def _degree(self) -> float:
        return degree(self.flux, lambda expr: expr is CARRIED)

    @cached_property
    def _speed(self) -> Expr:
        return _by_reciprocals(derivative([self.flux], {CARRIED: ONE})[0])


def _by_reciprocals(expr: Expr) -> Expr:
    """With products for the divisions by what is carried, so that a flux and its speed share one reciprocal."""

    def change(part: Expr, args: list[Expr]) -> Expr:
        divides = part.op == "div" and CARRIED in walk(args[1:])
        return args[0] * (1 / args[1]) if divides else rebuilt(part, args)

    return fold([expr], change)[0]


@dataclass(frozen=True)
class ScharfetterGummel:
    """Exponential fitting of drift against diffusion (Scharfetter and Gummel, 1969).

    The flux is the upwind one, plus the diffusion times the Bernoulli function P / (exp(P) - 1) of the cell's Péclet
    number P. It is exact for a steady profile. `conductance` is the diffusivity over the distance.
    """

    speed: Expr
    conductance: Expr

    def by_peclet(self, coarse: Expr, fine: Expr) -> Expr:
        """One expression for the faces that are too coarse, and another for the rest, which is usually all of them."""
        return rarely(abs(self.speed) > _FITTING_SERVES * self.conductance, coarse, fine)

    @property
    def remaining(self) -> Expr:
        """The part of the conductance that upwinding has not already supplied."""
        return ZERO if self.conductance is ZERO else self.by_peclet(self.remaining_if_coarse, self.remaining_if_fine)

    @cached_property
    def remaining_if_coarse(self) -> Expr:
        if self.conductance is ZERO:
            return ZERO
        size = self._size_if_coarse
        fitted = size / (node("exp", size * (1 / self.conductance)) - 1)
        return where(self._diffuses, fitted, smallest(self.conductance, 0))

    @property
    def remaining_if_fine(self) -> Expr:
        return self.central_if_fine - self._size * 0.5

    @property
    def central_if_fine(self) -> Expr:
        """The conductance that gives the same flux if drift carries the mean of the two values.

        Its factor (P/2) coth(P/2) is even and smooth, so a short polynomial gives it to rounding.
        """
        peclet = self.speed * where(self.conductance > 0, 1 / self.conductance, 0)
        square, total = peclet * peclet, ZERO
        for coefficient in reversed(_coth_series()):
            total = (total + coefficient) * square
        return self.conductance + self.conductance * total

    @property
    def is_too_coarse(self) -> Expr:
        """Whether the fitted flux smears the species clearly more than its diffusion does."""
        return ONE if self.conductance is ZERO else self._size > _FITTING_SERVES * largest(self.conductance, 0)

    @property
    def onset(self) -> Expr:
        """How much of the smearing is taken away again, where the cells are too coarse: from 0 to 1."""
        if self.conductance is ZERO:
            return ONE
        rise = (self._peclet - _FITTING_SERVES) / (_FITTING_FAILS - _FITTING_SERVES)
        return where(self._size < _FITTING_FAILS * self.conductance, rise, 1)

    @property
    def lag(self) -> Expr:
        """The diffusion that fitting left out, as the share of a difference by which drift must carry less.

        It is needed, and is right, only where the cells are too coarse.
        """
        if self.conductance is ZERO:
            return ZERO
        return (self.conductance - self.remaining_if_coarse) / self._size_if_coarse

    @property
    def half_decay(self) -> Expr:
        """The factor by which a steady profile flattens over half a cell upstream."""
        if self.conductance is ZERO:
            return ZERO
        return where(self._diffuses, node("exp", -0.5 * self._peclet), 0)

    @property
    def _size(self) -> Expr:
        return where(self.speed > 0, self.speed, -self.speed)

    @property
    def _size_if_coarse(self) -> Expr:
        """It is raised on fine faces, where the formulas for coarse ones would give only rounding, or NaN.

        No flux uses them there, but an analysis that reads a model's coefficients would take that noise for a habitat.
        """
        return greater(self._size, _FITTING_SERVES * self.conductance)

    @property
    def _peclet(self) -> Expr:
        return self._size * (1 / self.conductance)

    @property
    def _diffuses(self) -> Expr:
        return self._size < _NO_DIFFUSION_LEFT * self.conductance


@cache
def _coth_series() -> list[float]:
    """The coefficients of P², P⁴ and so on in (P/2) coth(P/2), for the Péclet numbers at which fitting serves."""
    taylor = [1.0]
    for n in range(1, _TAYLOR_TERMS):  # from the function's differential equation, P f' = f - f² + P²/4
        products = sum(taylor[k] * taylor[n - k] for k in range(1, n))
        taylor.append(((0.25 if n == 1 else 0) - products) / (2 * n + 1))
    return economised(tuple(taylor[1:]), 0, _FITTING_SERVES**2, 2.0**-52)


def fastest_wave(fluxes: Sequence[Expr], values: Mapping[Expr, Expr]) -> Expr:
    """About the highest speed of the waves of several species whose fluxes depend on each other's `values`.

    For two species it is a bound on the eigenvalues of the fluxes' Jacobian. It does not depend on their units.
    """
    columns = [substitute(derivative(fluxes, {symbol: ONE}), values) for symbol in values]

    def exchange(one: int, other: int) -> Expr:
        product = abs(columns[one][other] * columns[other][one])
        return where(product > 0, node("sqrt", product), 0)

    species = range(len(fluxes))
    own = largest(*(abs(columns[n][n]) for n in species))
    return own + largest(*(add_up(exchange(n, other) for other in species if other != n) for n in species))
