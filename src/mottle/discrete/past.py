"""An expression at an earlier time. A delay passes down to the species, just as a shift does."""

from collections.abc import Collection

from mottle.language.tree import TIME, Expr, fold, node, rebuilt


def earlier(expr: Expr, lag: Expr, species: Collection[str]) -> Expr:
    """The expression with t, and each of these species, as they were `lag` before."""

    def lagged(part: Expr, args: list[Expr]) -> Expr:
        if part is TIME:
            return TIME - lag
        if part.op == "field" and part.data in species:
            return node("delayed", lag, data=part.data)
        if part.op == "delayed":
            return node("delayed", args[0] + lag, data=part.data)
        return rebuilt(part, args)

    return fold([expr], lagged)[0]
