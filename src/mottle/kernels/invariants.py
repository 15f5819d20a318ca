"""What is costly, and the same in every round of a loop, is computed once ahead of it: a habitat like exp(-x^2)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import cast

from mottle.kernels.elementary import ELEMENTARY
from mottle.kernels.maths import C_LIBRARY
from mottle.kernels.program import Block, If, Pipeline, Point, Set, Solve, Statement, Subroutine, Swap, Wavefront, While
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import Expr, field, substitute, usual_nodes, walk


def hoisted(program: Iterable[Statement]) -> Iterator[Statement]:
    """The program, with the costly invariants of each outermost loop computed ahead of it."""
    for statement in program:
        homes = _homes(list(_flattened([statement]))) if isinstance(statement, While) else {}
        if homes:
            yield Set({home: expr for expr, home in homes.items()})
        yield _rewritten(statement, homes) if homes else statement


def _homes(statements: list[Statement]) -> dict[Expr, Expr]:
    """A field for each of the largest expressions that are both costly and unchanging."""
    written = {leaf for statement in statements for leaf in _written(statement)}
    roots = [value for statement in statements if isinstance(statement, Set) for _, value in statement.changes]
    steady: set[Expr] = set()
    costly: set[Expr] = set()
    for expr in walk(roots):
        local = expr.op in FUNCTIONS or expr.op in ("number", "scalar", "field", "index", "draw", "padded", "shift")
        if local and expr not in written and steady.issuperset(expr.args):
            steady.add(expr)
            if not expr.uniform and (_is_costly(expr) or costly.intersection(expr.args)):
                costly.add(expr)
    usual = usual_nodes(roots)
    largest = [expr for expr in walk(roots, steady.__contains__) if expr in costly and expr in usual]
    return {expr: field(f"#invariant {n}") for n, expr in enumerate(largest)}


def _is_costly(expr: Expr) -> bool:
    """An elementary function, or a division by a field, as in the harmonic mean of two materials."""
    if expr.op == "pow" and expr.args[1].op == "number":
        return not expr.args[1].data.is_integer()
    return expr.op in ELEMENTARY or expr.op in C_LIBRARY or (expr.op == "div" and not expr.args[1].uniform)


def _flattened(statements: Iterable[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        if isinstance(statement, Block | Subroutine | Pipeline):
            yield from _flattened(statement.body)
        elif isinstance(statement, Wavefront):
            yield from (statement.step, statement.swap)


def _written(statement: Statement) -> list[Expr]:
    """The fields and scalars that a statement itself changes."""
    match statement:
        case Set(changes):
            return [target for target, _ in changes]
        case Swap(pairs):
            return [leaf for pair in pairs for leaf in pair]
        case Point():
            return list(statement.aliases)
        case Solve():
            return [leaf for vector in statement.vectors for leaf in vector]
        case Wavefront():
            return [statement.level, statement.levels, statement.failed]
    return []


def _rewritten(statement: Statement, homes: Mapping[Expr, Expr]) -> Statement:
    """The statement, reading each invariant from the field that holds it."""

    def in_set(old: Set) -> Set:
        changes = dict(old.changes)
        return Set(dict(zip(changes, substitute(changes.values(), homes), strict=True)))

    if isinstance(statement, Block):
        return type(statement)(statement.test, *(_rewritten(inner, homes) for inner in statement.body))
    if isinstance(statement, Subroutine):
        return Subroutine(tuple(_rewritten(inner, homes) for inner in statement.body))
    if isinstance(statement, Wavefront):
        return replace(statement, step=in_set(statement.step))
    if isinstance(statement, Pipeline):
        body = (_rewritten(inner, homes) for inner in statement.body)
        return replace(statement, body=cast(tuple[Set | If, ...], tuple(body)))
    return in_set(statement) if isinstance(statement, Set) else statement
