"""Newton's method on the uniform kinetics, from many starts at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.homogeneous.invariants import changes, term_sizes
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.language.derivative import partials
from mottle.language.tree import ZERO, Expr, add_up, field, fold, largest, rebuilt, substitute, where
from mottle.numerics.arrays import Array

_TOLERANCE = 1e-13  # of the size of an equation's terms


class Balance:
    """The equations of a uniform state. Each conservation law replaces one of them, and fixes its total."""

    def __init__(self, kinetics: Kinetics, laws: Array, totals: Array, signed: NDArray[np.bool_]) -> None:
        self.kinetics, self.signed = kinetics, signed
        self.switches: list[Expr] = []
        self.roots = fold(changes(kinetics), self._switched)
        for law, total in zip(laws, totals, strict=True):
            weighted = add_up(float(weight) * own for weight, own in zip(law, kinetics.unknowns, strict=True))
            self.roots[np.flatnonzero(law)[0]] = weighted - float(total)
        self.sizes = term_sizes(self.roots)
        # The species that cannot arise from nothing, so that their equations have the factor u.
        pairs = zip(self.roots, kinetics.unknowns, strict=True)
        self.breeding = np.array([substitute([root], {own: ZERO})[0] is ZERO for root, own in pairs])
        columns = {own: column for column, own in enumerate(kinetics.unknowns)}
        slopes = [partials(root, columns.__contains__) for root in self.roots]
        self.slopes = [slope for row in slopes for slope in row.values()]
        self.places = np.array([n * len(columns) + columns[own] for n, row in enumerate(slopes) for own in row], int)

    def _switched(self, expr: Expr, args: list[Expr]) -> Expr:
        """Give each kink a switch that holds it on one branch, so that a narrow branch is searched like any other."""
        free = rebuilt(expr, args)
        if expr.op == "exp":
            return largest(free, 1e-200)  # underflow is not a root
        if expr.op not in ("min", "max", "abs", "lt", "le", "sign"):
            return free
        branches: Any = {"abs": (args[0], -args[0]), "lt": (1, 0), "le": (1, 0), "sign": (1, -1)}.get(expr.op, args)
        self.switches.append(switch := field(f"#switch {len(self.switches)}"))
        return where(switch, where(switch > 0, *branches), free)

    def _at(self, states: Array, branches: Array | None = None) -> tuple[Array, Array, Array]:
        given = {switch: 0.0 if branches is None else branches[:, n] for n, switch in enumerate(self.switches)}
        count = len(self.roots)
        values = self.kinetics.values([*self.roots, *self.sizes, *self.slopes], states, given)
        jacobian = np.zeros((len(states), count * count))
        jacobian[:, self.places] = values[:, 2 * count :]
        return values[:, :count], values[:, count : 2 * count], jacobian.reshape(-1, count, count)

    def holds(self, states: Array, tolerance: float = _TOLERANCE) -> Any:
        """Whether each is a state, to within rounding."""
        values = self.kinetics.values([*self.roots, *self.sizes], states, dict.fromkeys(self.switches, 0.0))
        return _balanced(values[..., : len(self.roots)], values[..., len(self.roots) :], tolerance)

    def is_singular(self, states: Array, units: Array) -> Any:
        """Whether the Jacobian is, with the species in these units."""
        jacobian = np.nan_to_num(self._at(states)[2], posinf=1e100, neginf=-1e100)
        strengths = np.linalg.svd(jacobian * units / units[:, None], compute_uv=False)
        return strengths[:, -1] <= 1e-11 * strengths[:, 0]

    def freedom(self, states: Array) -> Any:
        """In how many directions the equations do not fix each state, to first order."""
        _, size, jacobian = self._at(states)
        with np.errstate(all="ignore"):
            scaled = _equilibrated(np.nan_to_num(jacobian, posinf=1e100, neginf=-1e100), size)[0]
        return (np.linalg.svd(scaled, compute_uv=False) < 1e-11).sum(1)

    def blur(self, state: Array) -> Array:
        """A few shifts of a state that rounding could hide. They are large at a multiple root."""
        _, size, jacobian = self._at(np.tile(state, (4, 1)))
        errors = np.nan_to_num(size, posinf=0) * _TOLERANCE * np.random.default_rng(0).uniform(-2, 2, size.shape)
        with np.errstate(all="ignore"):
            shifts = np.nan_to_num(_step(np.nan_to_num(jacobian), errors, size))
        return np.asarray(shifts.clip(-1e-4 * np.abs(state), 1e-4 * np.abs(state)) + _TOLERANCE * state)

    def solve(self, starts: Array, branches: Array | None = None, steps: int = 50) -> Array:
        """The state that each start leads to, or NaN. `branches` holds the switches: 1, -1, or 0 to leave one free."""
        found, states, rows = np.full(starts.shape, np.nan), starts.copy(), np.arange(len(starts))
        with np.errstate(all="ignore"):
            for count in range(4 * steps):
                residual, size, jacobian = self._at(states, None if branches is None else branches[rows])
                balanced = _balanced(residual, size, _TOLERANCE)
                # Every other start divides that factor out, so that the states on the axes do not draw it in.
                per_head = np.where(self.breeding & (rows % 2 == 1)[:, None] & (states != 0), residual / states, 0)
                jacobian -= per_head[:, None] * np.eye(len(self.roots))
                # A species that is absent and stays so is left out, which keeps the search on that axis.
                absent = (states == 0) & (residual == 0)
                jacobian = np.where(
                    absent[:, :, None] | absent[:, None], absent[:, None] * np.eye(len(absent.T)), jacobian
                )
                usable = np.isfinite(jacobian).all((1, 2)) & np.isfinite(residual + size).all(1)
                step = np.zeros_like(states)
                step[usable] = _step(jacobian[usable], residual[usable], size[usable])
                moved = np.where(absent | (np.abs(states + step) < 1e-9 * np.abs(states)), 0, states + step)
                # One step more takes a root to full precision.
                close = np.abs(step) <= 1e-4 * np.abs(states)
                found[rows[balanced]] = np.where(close, moved, states)[balanced]
                going = ~balanced & usable & (moved != states).any(1) & (np.abs(moved) < 1e60).all(1)
                going &= (count < steps) | close.all(1)  # a multiple root is approached slowly
                states, rows = np.where(self.signed | (moved >= 0), moved, states / 8)[going], rows[going]
                if not len(rows):
                    break
        return np.where(found == 0, 0.0, found)  # never -0


def _balanced(residual: Array, size: Array, tolerance: float) -> Any:
    return ((residual == 0) | (np.isfinite(size) & (np.abs(residual) <= tolerance * size))).all(-1)


def _equilibrated(jacobian: Array, size: Array) -> tuple[Array, Array, Array]:
    """The matrix with its rows and columns divided so that units do not matter, and those divisors."""

    def nonzero(values: Array) -> Array:
        return np.where(values > 0, values, 1)

    rows = nonzero(np.where(np.isfinite(size) & (size > 0), size, np.abs(jacobian).max(2)))
    columns = nonzero(np.abs(jacobian / rows[:, :, None]).max(1))
    rows = rows * nonzero(np.abs(jacobian / rows[:, :, None] / columns[:, None]).max(2))
    return np.nan_to_num(jacobian / rows[:, :, None] / columns[:, None]), rows, columns


def _step(jacobian: Array, residual: Array, size: Array) -> Array:
    scaled, rows, columns = _equilibrated(jacobian, size)
    wanted, singular = (-residual / rows)[:, :, None], ~(np.abs(np.linalg.det(scaled)) > 1e-13)
    # Where the states form a line, the shortest step to it: least squares with a little damping.
    normal = scaled[singular] @ scaled[singular].swapaxes(1, 2) + 1e-12 * np.eye(residual.shape[1])
    step = np.empty_like(wanted)
    step[singular] = scaled[singular].swapaxes(1, 2) @ np.linalg.solve(normal, wanted[singular])
    step[~singular] = np.linalg.solve(scaled[~singular], wanted[~singular])
    return np.asarray(step[:, :, 0] / columns)
