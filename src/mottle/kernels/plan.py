"""A `Set` as passes over memory. Whatever is not local to a cell is first filled into a field of its own."""

from dataclasses import dataclass
from itertools import count

from mottle.discrete.kernel import Kernel
from mottle.kernels.fission import split
from mottle.kernels.layout import Layout
from mottle.kernels.program import Set
from mottle.language.tree import REDUCTIONS, Expr, field, fold, node, rebuilt, scalar, walk

Pairs = tuple[tuple[Expr, Expr], ...]
_NONLOCAL = REDUCTIONS | {"padded", "couple", "convolve"}


@dataclass(frozen=True)
class CellPass:
    """One pass over the cells, which stores fields, and reduces `sum` and `highest` nodes into scalars."""

    stores: Pairs
    reductions: Pairs


@dataclass(frozen=True)
class Let:
    """Give scalars new values."""

    scalars: Pairs


@dataclass(frozen=True)
class Pad:
    """Fill a field's cells beyond the edges, as far as its `offsets` reach."""

    name: str
    kinds: tuple[str, ...]
    amounts: tuple[Expr, ...]
    offsets: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Couple:
    """Multiply a field by a network's matrix."""

    target: str
    matrix: str
    source: str


@dataclass(frozen=True)
class Convolve:
    """Convolve a field with a kernel. `numbers` are the scalars that hold the time and the amounts beyond the edges."""

    target: str
    kernel: Kernel
    source: str
    numbers: tuple[str, ...]


Pass = CellPass | Let | Pad | Couple | Convolve


def plan(statement: Set, layout: Layout) -> list[Pass]:
    return _Planner(statement, layout.in_one_vector).passes


class _Planner:
    """Orders the nonlocal nodes by depth, and makes passes for each depth. `filled` says where each one is kept."""

    def __init__(self, statement: Set, shifts_are_local: bool) -> None:
        nonlocal_ = _NONLOCAL - {"padded"} if shifts_are_local else _NONLOCAL
        self.passes: list[Pass] = []
        self.filled: dict[Expr, Expr] = {}
        self.names = (f"#temporary {n}" for n in count())
        # A field is padded where it lies, unless this statement writes it or has padded it in another way.
        self.claimed = {target for target, _ in statement.changes}
        # A reduction that only a scalar waits for rides along with the last pass.
        last = {value for target, value in statement.changes if target.op == "scalar" and value.op in REDUCTIONS}
        roots = [value.args[0] if value in last else value for _, value in statement.changes]
        roots += [value for target, value in statement.changes if target.op == "field"]
        self.nodes = walk(roots)
        depth: dict[Expr, int] = {}
        for expr in self.nodes:
            depth[expr] = max((depth[arg] for arg in expr.args), default=0) + (expr.op in nonlocal_)
        for level in range(1, max(depth.values(), default=0) + 1):
            self._fill([expr for expr in self.nodes if expr.op in nonlocal_ and depth[expr] == level])
        stores = {target: value for target, value in statement.changes if target.op == "field"}
        self._cell_pass(stores, [value for _, value in statement.changes if value in last and value not in self.filled])
        self._let({target: value for target, value in statement.changes if target.op == "scalar"})

    def _fill(self, ready: list[Expr]) -> None:
        """Make the passes for nonlocal nodes whose arguments need nothing more."""
        spread = [expr for expr in ready if expr.op not in REDUCTIONS]
        homes, stores = {}, {}
        for expr, source in zip(spread, self._local([expr.args[0] for expr in spread]), strict=True):
            in_place = source.op == "field" and not (expr.op == "padded" and source in self.claimed)
            homes[expr] = source if in_place else field(next(self.names))
            if not in_place:
                stores[homes[expr]] = source
            if expr.op == "padded":
                self.claimed.add(homes[expr])
        self._cell_pass(stores, [expr for expr in ready if expr.op in REDUCTIONS])
        for expr, home in homes.items():
            self.filled[expr] = home if expr.op == "padded" else field(next(self.names))
            if expr.op == "padded":
                offsets = tuple(e.data for e in self.nodes if e.op == "shift" and e.args[0] is expr)
                self.passes.append(Pad(home.data, expr.data, tuple(self._local(list(expr.args[1:]))), offsets))
            elif expr.op == "couple":
                self.passes.append(Couple(self.filled[expr].data, expr.data, home.data))
            else:
                numbers = {scalar(next(self.names)): arg for arg in expr.args[1:]}
                self._let(numbers)
                self.passes.append(
                    Convolve(self.filled[expr].data, expr.data, home.data, tuple(n.data for n in numbers))
                )
        self.filled |= {expr.args[0]: home for expr, home in homes.items() if not expr.args[0].uniform}

    def _cell_pass(self, stores: dict[Expr, Expr], reductions: list[Expr]) -> None:
        """Add the pass that makes these stores and reductions, cut into several if it is very long."""
        totals = {reduction: scalar(next(self.names)) for reduction in reductions}
        values = self._local([*stores.values(), *totals])
        reduced = values[len(stores) :]
        (*earlier, last), terms = split(dict(zip(stores, values, strict=False)), [e.args[0] for e in reduced])
        self.passes += [CellPass(tuple(changes.items()), ()) for changes in earlier if changes]
        if values:
            reduced = [rebuilt(reduction, [term]) for reduction, term in zip(reduced, terms, strict=True)]
            self.passes.append(CellPass(tuple(last.items()), tuple(zip(totals.values(), reduced, strict=True))))
        self.filled |= totals

    def _let(self, scalars: dict[Expr, Expr]) -> None:
        if scalars:
            self.passes.append(Let(tuple(zip(scalars, self._local(list(scalars.values())), strict=True))))

    def _local(self, roots: list[Expr]) -> list[Expr]:
        def local(expr: Expr, args: list[Expr]) -> Expr:
            if expr in self.filled:
                return self.filled[expr]
            from_memory = expr.op == "shift" and args[0].op == "field"
            return node("read", data=(args[0].data, expr.data)) if from_memory else rebuilt(expr, args)

        return fold(roots, local, self.filled.__contains__)
