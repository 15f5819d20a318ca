"""The state within one step: for each species, a polynomial in the fraction of the step that has passed."""

from collections.abc import Sequence

from mottle.discrete.inputs import STEP
from mottle.language.tree import ZERO, Expr, Operand

Curve = Sequence[Sequence[Expr]]  # by species, then by power


def polynomial(coefficients: Sequence[Expr], fraction: Operand) -> Expr:
    value = ZERO
    for coefficient in reversed(coefficients):
        value = coefficient + fraction * value
    return value


def hermite(
    starts: Sequence[Expr],
    ends: Sequence[Expr],
    first_slopes: Sequence[Expr],
    last_slopes: Sequence[Expr],
    bulges: Sequence[Expr],
) -> Curve:
    """Hermite's cubic through both ends of the step and their slopes, plus θ²(1 - θ)² times a bulge."""
    return [
        (u0, STEP * f0, 3 * (u1 - u0) - STEP * (2 * f0 + f1) + b, 2 * (u0 - u1) + STEP * (f0 + f1) - 2 * b, b)
        for u0, u1, f0, f1, b in zip(starts, ends, first_slopes, last_slopes, bulges, strict=True)
    ]
