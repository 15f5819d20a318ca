"""The algebra of fluxes: a vector as a sum of terms, and an expression as summands, factors and atoms."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from mottle.discrete.inputs import STEPS
from mottle.discrete.neighbours import is_leaf
from mottle.language.derivative import degree, partials
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import ONE, ZERO, Expr, fold, node, rebuilt, walk


@dataclass(frozen=True)
class Term:
    """`coefficient` times either the gradient of `potential`, or the vector of `components`.

    A term that `passes_walls` is not stopped at a no-flux edge, but follows the rules of the species in it.
    """

    coefficient: Expr
    potential: Expr | None = None
    components: tuple[Expr, ...] = ()
    passes_walls: bool = False


Flux = tuple[Term, ...]


def scaled(flux: Flux, factor: Expr) -> Flux:
    return tuple(replace(term, coefficient=factor * term.coefficient) for term in flux)


@dataclass(frozen=True)
class Part:
    """One summand of one component of a flux: `coefficient`, times the derivative of `potential` along `axis`."""

    coefficient: Expr
    potential: Expr | None = None
    axis: int = 0
    passes_walls: bool = False


class Atoms:
    """Takes expressions apart into atoms.

    An atom is what has a value of its own in each cell: a field, a position, or a finished stencil. `slopes` says of
    which expression, and along which axis, a stencil is the derivative. `materials` are the species that keep to their
    cells and follow no other, so that in a coefficient they are like a parameter.
    """

    def __init__(self, species: Collection[str], materials: Collection[str] = ()) -> None:
        self.species, self._movers = species, set(species) - set(materials)
        self.stencils: set[Expr] = set()
        self.slopes: dict[Expr, tuple[Expr, int]] = {}
        self._moving: dict[Expr, bool] = {}

    def is_atom(self, expr: Expr) -> bool:
        return is_leaf(expr) or expr.op not in FUNCTIONS or expr in self.stencils

    def of(self, expr: Expr) -> list[Expr]:
        """The atoms of an expression that differ from cell to cell."""
        return [part for part in walk([expr], self.is_atom) if self.is_atom(part) and not part.uniform]

    def replaced(self, expr: Expr, change: Callable[[Expr], Expr], also: Callable[[Expr], bool] | None = None) -> Expr:
        """An expression with each varying atom changed, and also each node for which `also` holds."""

        def stop(part: Expr) -> bool:
            return self.is_atom(part) or bool(also and also(part))

        def combine(part: Expr, args: list[Expr]) -> Expr:
            if stop(part):
                return part if part.uniform else change(part)
            return ZERO if part.op == "div" and args[0] is ZERO else rebuilt(part, args)

        return fold([expr], combine, stop)[0]

    def degree(self, expr: Expr, variables: Collection[Expr]) -> float:
        return degree(expr, variables.__contains__, self.is_atom)

    def slopes_along(self, expr: Expr) -> dict[Expr, Expr]:
        """How an expression changes with each of its atoms."""
        return {atom: slope for atom, slope in partials(expr, self.is_atom).items() if not atom.uniform}

    def moves(self, expr: Expr) -> bool:
        """Whether an expression depends on the species or on noise, and not on place and time alone."""
        for part in walk([expr], self._moving.__contains__):
            if part not in self._moving:
                is_species = part.op in ("field", "delayed") and part.data in self._movers
                self._moving[part] = is_species or part is STEPS or any(self._moving[arg] for arg in part.args)
        return self._moving[expr]

    def summands(self, expr: Expr) -> list[tuple[Expr, Expr]]:
        """An expression as a sum of products, each of a factor that is the same everywhere and of the rest."""
        found, pending = [], [(ONE, expr)]
        while pending:
            factor, part = pending.pop()
            if self.is_atom(part):
                found.append((factor, part))
            elif part.op in ("add", "sub"):
                pending += [(factor if part.op == "add" else -factor, part.args[1]), (factor, part.args[0])]
            elif part.op == "neg":
                pending.append((-factor, part.args[0]))
            elif part.op in ("mul", "div") and part.args[1].uniform:
                pending.append((node(part.op, factor, part.args[1]), part.args[0]))
            elif part.op == "mul" and part.args[0].uniform:
                pending.append((factor * part.args[0], part.args[1]))
            else:
                found.append((factor, part))
        return found

    def factors(self, expr: Expr) -> list[Expr]:
        """Expressions whose product is this one."""
        if self.is_atom(expr) or expr.op not in ("mul", "div", "neg") or (expr.op == "div" and expr.args[0] is ONE):
            return [expr]
        if expr.op == "neg":
            return [-ONE, *self.factors(expr.args[0])]
        left, right = map(self.factors, expr.args)
        return left + (right if expr.op == "mul" else [1 / factor for factor in right])

    def component(self, flux: Flux, axis: int) -> list[Part]:
        """One component of a flux. A derivative that is a factor inside a vector becomes a part like a gradient's."""
        parts = []
        for term in flux:
            if term.potential is not None:
                parts.append(Part(term.coefficient, term.potential, axis, term.passes_walls))
                continue
            rest = term.coefficient * term.components[axis]
            slopes = [atom for atom in self.of(rest) if atom in self.slopes]
            for slope in sorted(slopes, key=lambda slope: self.slopes[slope][1] != axis):
                if self.degree(rest, [slope]) == 1:
                    coefficient = self.slopes_along(rest).get(slope, ZERO)
                    parts.append(Part(coefficient, *self.slopes[slope], term.passes_walls))
                    rest = self.swapped(rest, {slope: ZERO})
            parts += [Part(factor * part, None, axis, term.passes_walls) for factor, part in self.summands(rest)]
        return [part for part in parts if part.coefficient is not ZERO]

    def swapped(self, expr: Expr, changes: dict[Expr, Expr]) -> Expr:
        """With some atoms exchanged for other expressions."""
        return self.replaced(expr, lambda atom: changes.get(atom, atom))


def is_noisy(expr: Expr) -> bool:
    return STEPS in walk([expr])
