"""A very long pass as several short ones. LLVM's time grows with the square of a loop's length."""

from collections.abc import Iterable, Iterator, Mapping

from mottle.language.tree import Expr, field, substitute, usual_nodes, walk

LONGEST = 300
_LONGEST_WITH_BRANCHES = 8 * LONGEST  # a rare branch is a block of its own, so it slows LLVM less


def varying(roots: Iterable[Expr]) -> list[Expr]:
    """The nodes that a pass computes in each cell, in order."""
    return [expr for expr in walk(roots, lambda expr: expr.uniform) if not expr.uniform]


def split(stores: Mapping[Expr, Expr], rest: list[Expr]) -> tuple[list[dict[Expr, Expr]], list[Expr]]:
    """The stores of each pass, and `rest` as the last pass computes it. What a later pass needs is kept in a field."""
    order = varying([*stores.values(), *rest])
    usual = usual_nodes([*stores.values(), *rest]).intersection(order)
    if len(usual) <= 2 * LONGEST and len(order) <= _LONGEST_WITH_BRANCHES:
        return [dict(stores)], rest
    last, read = (len(order) - 1) // LONGEST, set(order)
    made = {expr: n // LONGEST for n, expr in enumerate(order) if expr in usual and _worth_keeping(expr)}
    # A field is stored as soon as its value is known, unless its old value is read.
    early = {target: value for target, value in stores.items() if value in made and target not in read}
    late = [*rest, *(value for target, value in stores.items() if target not in early)]
    needed = {part: turn for expr, turn in made.items() for part in _parts(expr.args)}
    needed |= dict.fromkeys(_parts(late), last)
    homes = {value: target for target, value in early.items()}
    passes: list[dict[Expr, Expr]] = [{} for _ in range(last + 1)]
    for target, value in stores.items():
        passes[made[value] if target in early else last][target] = value
    for expr, turn in made.items():
        if needed.get(expr, 0) > turn and expr not in homes:
            homes[expr] = field(f"#kept {len(homes)}")
            passes[turn][homes[expr]] = expr
    kept: dict[Expr, Expr] = {}
    for turn, changes in enumerate(passes):
        passes[turn] = dict(zip(changes, substitute(changes.values(), kept), strict=True))
        kept |= {value: homes[value] for value in changes.values() if value in homes and turn < last}
    return passes, substitute(rest, kept)


def _worth_keeping(expr: Expr) -> bool:
    """One operation on fields is as quickly done again."""
    return expr.op != "padded" and any(arg.args and not arg.uniform for arg in expr.args)


def _parts(roots: Iterable[Expr]) -> Iterator[Expr]:
    """What is read for these values: they themselves, and what a padded one is made of."""
    for expr in roots:
        yield expr
        if expr.op == "padded":
            yield from _parts(expr.args)
