"""The expression tree from which everything is derived.

Equal expressions are one object, so a tree is compared, hashed and cached by identity, and what
is shared is computed once. A node is a built-in function of its `args`, or one of these:

| `op`       | `data`       | `args`           | Value in a cell                                        |
|------------|--------------|------------------|--------------------------------------------------------|
| number     | the value    |                  |                                                        |
| scalar     | a name       |                  | one number for all cells, given at run time            |
| field      | a name       |                  | one number a cell, given at run time                   |
| index      | an axis      |                  | the cell's index                                       |
| draw       | a stream     | seed, counter    | uniform in (0, 1); `shared_draw` is one for all cells  |
| draw       | a `NormalStream` | seed, counter | standard normal                                       |
| search     | a table      | value            | the last row of a sorted table not above the value     |
| lookup     | a table      | row              | the table's entry                                      |
| padded     | edge kinds   | e, an amount a side | `e`, continued beyond the edges; only under `shift` |
| shift      | an offset    | a padded node    | its value in the cell at that offset                   |
| read       | field, offset |                 | a `shift` whose padding is already in memory           |
| couple     | a matrix     | e                | a sparse matrix times `e`                              |
| convolve   | a kernel     | e, t, an amount a side | a kernel applied to `e`                          |
| sum, highest |            | e                | over all cells                                         |
| delayed    | a species    | lag              | the species at `t - lag`                               |
| gamma      | a shape      | e, mean          | `e` under a distributed delay                          |
| sofar, peak |             | e                | over time                                              |

A `where` whose `data` is `RARELY` means the same as any other. Kernels compute its first branch only when needed.
"""

import operator
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")
Data = Any  # what a node holds besides its arguments; the table above says what, for each `op`
REDUCTIONS = frozenset({"sum", "highest"})
NONLOCAL = ("shift", "couple", "convolve", "sum", "highest")  # the nodes through which one cell acts on another
COMPARISONS = ("lt", "le", "eq")
RARELY = "rarely"
_VARYING = frozenset({"field", "index", "draw", "padded", "shift", "read", "couple", "convolve", "delayed", "gamma"})


class Expr:
    """A node. `uniform` says that it is the same in every cell. Make one with `node` or the operators."""

    __slots__ = ("__weakref__", "args", "data", "op", "uniform")

    def __init__(self, op: str, args: tuple["Expr", ...], data: Data) -> None:
        self.op, self.args, self.data = op, args, data
        self.uniform: bool = op in REDUCTIONS or (op not in _VARYING and all(arg.uniform for arg in args))

    def __repr__(self) -> str:
        if not self.args and self.op != "index":
            return str(self.data)
        return f"{self.op}({', '.join(map(str, [*self.args, *([] if self.data is None else [self.data])]))})"

    def __reduce__(self) -> tuple[object, ...]:
        return _intern, (self.op, self.args, self.data)

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value until it is evaluated")

    def __add__(self, other: "Operand") -> "Expr":
        return node("add", self, other)

    def __radd__(self, other: float) -> "Expr":
        return node("add", other, self)

    def __sub__(self, other: "Operand") -> "Expr":
        return node("sub", self, other)

    def __rsub__(self, other: float) -> "Expr":
        return node("sub", other, self)

    def __mul__(self, other: "Operand") -> "Expr":
        return node("mul", self, other)

    def __rmul__(self, other: float) -> "Expr":
        return node("mul", other, self)

    def __truediv__(self, other: "Operand") -> "Expr":
        return node("div", self, other)

    def __rtruediv__(self, other: float) -> "Expr":
        return node("div", other, self)

    def __pow__(self, other: "Operand") -> "Expr":
        return node("pow", self, other)

    def __mod__(self, other: "Operand") -> "Expr":
        return node("mod", self, other)

    def __neg__(self) -> "Expr":
        return node("neg", self)

    def __abs__(self) -> "Expr":
        return node("abs", self)

    def __lt__(self, other: "Operand") -> "Expr":
        return node("lt", self, other)

    def __le__(self, other: "Operand") -> "Expr":
        return node("le", self, other)

    def __gt__(self, other: "Operand") -> "Expr":
        return node("lt", other, self)

    def __ge__(self, other: "Operand") -> "Expr":
        return node("le", other, self)

    def __and__(self, other: "Operand") -> "Expr":
        return node("and", self, other)

    def __or__(self, other: "Operand") -> "Expr":
        return node("or", self, other)

    def equals(self, other: "Operand") -> "Expr":
        return node("eq", self, other)


Operand = Expr | float
_NODES: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()
_LEAVES_KEPT = 2**14  # of each kind. Every run asks for them by name, and this is far quicker than `_intern`
_LOCK = threading.RLock()
_FOLDED: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
}


def _intern(op: str, args: tuple[Expr, ...], data: Data) -> Expr:
    key = (op, args, data)
    with _LOCK:
        found = _NODES.get(key)
        if found is None:
            found = _NODES[key] = Expr(op, args, data)
    return found


def number(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else _intern("number", (), float(value) + 0.0)


@lru_cache(maxsize=_LEAVES_KEPT)
def scalar(name: str) -> Expr:
    return _intern("scalar", (), name)


@lru_cache(maxsize=_LEAVES_KEPT)
def field(name: str) -> Expr:
    return _intern("field", (), name)


ZERO = number(0)
ONE = number(1)
TIME = scalar("t")


def node(op: str, *operands: Operand, data: Data = None) -> Expr:
    """Make a node, dropping the zeros and ones that derivatives leave behind. Nothing is reordered."""
    args = tuple(map(number, operands))
    if op in _FOLDED and all(arg.op == "number" for arg in args):
        return number(_FOLDED[op](*(arg.data for arg in args)))
    first, last = (args[0], args[-1]) if args else (ZERO, ZERO)
    if (op in ("add", "sub") and last is ZERO) or (op in ("mul", "div", "pow") and last is ONE):
        return first
    if (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    if op == "sub" and first is ZERO:
        return -last
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if op == "mul" and ZERO in args:
        return ZERO
    if op == "pow" and last is ZERO:
        return ONE
    if op == "div" and last.op == "number" == first.op and last is not ZERO:
        return number(first.data / last.data)
    if op == "where" and (first.op == "number" or args[1] is last):
        return last if first is ZERO else args[1]
    return _intern(op, args, data)


def where(test: Expr, if_true: Operand, if_false: Operand) -> Expr:
    return node("where", test, if_true, if_false)


def rarely(test: Expr, if_true: Operand, if_false: Operand) -> Expr:
    """`where`, for a costly branch that few cells take, such as the flux through an edge."""
    return node("where", test, if_true, if_false, data=RARELY)


def is_rare(expr: Expr) -> bool:
    return expr.op == "where" and expr.data == RARELY


def smallest(*values: Operand) -> Expr:
    return reduce(lambda a, b: node("min", a, b), map(number, values))


def largest(*values: Operand) -> Expr:
    return reduce(lambda a, b: node("max", a, b), map(number, values))


def add_up(terms: Iterable[Operand]) -> Expr:
    return reduce(operator.add, map(number, terms), ZERO)


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node once, arguments first, not looking inside those where `stop` holds. No depth is too great."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(ZERO, iter(roots))]  # each node that is open, with its remaining arguments; the first is a stand-in
    while stack:
        for expr in stack[-1][1]:
            if expr not in seen:
                seen.add(expr)
                if expr.args and not (stop and stop(expr)):
                    stack.append((expr, iter(expr.args)))
                    break
                order.append(expr)
        else:
            order.append(stack.pop()[0])
    return order[:-1]


def usual_nodes(roots: Iterable[Expr]) -> set[Expr]:
    """The nodes that are computed even where no rare branch is taken."""
    found: set[Expr] = set()
    pending = list(roots)
    while pending:
        expr = pending.pop()
        if expr not in found:
            found.add(expr)
            pending += expr.args[::2] if is_rare(expr) else expr.args
    return found


def fold(
    roots: Iterable[Expr], combine: Callable[[Expr, list[T]], T], stop: Callable[[Expr], bool] | None = None
) -> list[T]:
    """Compute a value for each root from those of its arguments. A node where `stop` holds gets no arguments."""
    roots = list(roots)
    done: dict[Expr, T] = {}
    for expr in walk(roots, stop):
        done[expr] = combine(expr, [] if stop and stop(expr) else [done[arg] for arg in expr.args])
    return [done[root] for root in roots]


def rebuilt(expr: Expr, args: list[Expr]) -> Expr:
    """The same node over other arguments."""
    return expr if not args or tuple(args) == expr.args else node(expr.op, *args, data=expr.data)


def substitute(roots: Iterable[Expr], changes: Mapping[Expr, Expr]) -> list[Expr]:
    return fold(roots, lambda expr, args: changes.get(expr, rebuilt(expr, args)), changes.__contains__)


def find(roots: Iterable[Expr], *ops: str) -> list[Expr]:
    """The nodes of these kinds, inner ones first."""
    return [expr for expr in walk(roots) if expr.op in ops]
