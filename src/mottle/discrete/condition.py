"""The test of a triggered event, taken apart into the comparisons that it joins.

Each comparison has a margin, the difference of its sides, which passes through 0 where the comparison changes. Steps
follow the margins, since a margin shows that a change is near and a truth value does not.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from mottle.language.tree import COMPARISONS, TIME, ZERO, Expr, node, walk

WRITTEN = "written"  # the `data` of a `<` or `<=` that the modeller wrote, unlike those within a limiter or a slope
_STEPWISE = (*COMPARISONS, "and", "or", "floor", "sign")  # constant, between jumps
_NOT_SMOOTH = (*_STEPWISE, "abs", "min", "max", "mod", "highest", "search", "atan2", "tan")


def is_test(expr: Expr) -> bool:
    """Whether an expression is worth 1 or 0 by its form. A product of tests is one."""
    if expr.op in ("mul", "ruled"):
        return all(map(is_test, expr.args))
    return expr.op in (*COMPARISONS, "and", "or")


def changing(roots: Iterable[Expr], species: Collection[str]) -> list[Expr]:
    """The nodes that depend on these species or on time, inner ones first."""
    found: dict[Expr, None] = {}
    for expr in walk(roots):
        is_species = expr.op in ("field", "delayed") and expr.data in species
        if is_species or expr is TIME or not found.keys().isdisjoint(expr.args):
            found[expr] = None
    return list(found)


def flowing(expr: Expr, rates: Mapping[str, Expr]) -> list[Expr]:
    """The nodes, among t and the species, that make an expression change continuously and not only in jumps."""
    parts = walk([expr], lambda part: part.op in _STEPWISE)
    return [e for e in parts if e is TIME or (e.op in ("field", "delayed") and rates.get(e.data, ZERO) is not ZERO)]


def margin_of(expr: Expr) -> Expr | None:
    """The expression that is 0 where a node jumps; None for a node that does not jump."""
    if expr.op in ("lt", "le"):
        return expr.args[1] - expr.args[0]
    if expr.op in ("floor", "mod"):
        turns = expr.args[0] if expr.op == "floor" else expr.args[0] / expr.args[1]
        return turns - node("floor", turns + 0.5)
    return expr.args[0] if expr.op == "sign" else None


class Condition:
    """A test, taken apart. `margins` are those of the comparisons that can change.

    `smooth` says of each that it has no kink or jump, and `integrated` names the species whose steps' errors it shares.
    """

    def __init__(self, test: Expr, rates: Mapping[str, Expr]) -> None:
        self.test, moving = test, set(changing([test], rates))
        parts = walk([test], lambda part: not _joins(part))
        self.comparisons = [part for part in parts if not _joins(part) and part in moving]
        self.margins = [part.args[1] - part.args[0] if part.op in COMPARISONS else part for part in self.comparisons]
        self.smooth = [all(e.op not in _NOT_SMOOTH for e in changing([margin], rates)) for margin in self.margins]
        self.integrated = [[e.data for e in flowing(margin, rates) if e is not TIME] for margin in self.margins]

    def holds(self, margins: Sequence[Expr], slacks: Sequence[Expr] | None = None) -> Expr:
        """The test, given its margins. `slacks` move each in the test's favour, or if negative against it."""
        given = zip(margins, slacks or [ZERO] * len(margins), strict=True)
        return _holds(self.test, 1, dict(zip(self.comparisons, given, strict=True)))


def _is_denial(expr: Expr) -> bool:
    return expr.op == "eq" and expr.args[1] is ZERO and is_test(expr.args[0])


def _joins(expr: Expr) -> bool:
    """Whether a node is logic on other tests."""
    return _is_denial(expr) or (is_test(expr) and expr.op not in COMPARISONS)


def _holds(expr: Expr, leaning: int, given: Mapping[Expr, tuple[Expr, Expr]]) -> Expr:
    """A test rebuilt on the `given` margin and slack of each comparison. `leaning` turns to -1 under a denial."""
    if expr in given:
        margin, slack = given[expr]
        if expr.op not in ("lt", "le"):
            return margin.equals(0) if expr.op == "eq" else margin.equals(0).equals(0)
        return node(expr.op, 0, margin + leaning * slack)
    if not _joins(expr):
        return expr
    if _is_denial(expr):
        return _holds(expr.args[0], -leaning, given).equals(0)
    return node(expr.op, *(_holds(arg, leaning, given) for arg in expr.args), data=expr.data)
