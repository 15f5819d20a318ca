"""Like changes of many species as one loop, so that the code does not grow with the number of species.

A method writes the same few statements for every species. Expressions have the same *shape* if they differ only in
their leaves. Those of one shape become one *template*, whose leaves stand in for each member's own in turn.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from mottle.kernels.program import Set
from mottle.language.tree import Expr, field, find, node, scalar, substitute, walk

FEWEST_MEMBERS = 16  # of a loop; fewer are written out, which runs faster
# Members that share a part with only some of the others each compute it again. The work may grow by this factor.
_MOST_REPETITION = 3
_LEAVES = ("number", "scalar", "field")
_NEUTRAL = {"max": -math.inf, "min": math.inf}

Column = tuple[Expr, ...]  # the nodes at one place of a shape, one from each member


@dataclass(frozen=True)
class Each:
    """Run the body so many `times`. Each stand-in of `members` is in turn each of its fields, scalars or numbers."""

    body: Set
    members: tuple[tuple[Expr, Column], ...]
    times: int


def rolled(statement: Set) -> list[Set | Each]:
    """Statements that do what this one does, with a loop for each large group of like changes."""
    roller = _Roller()
    roller.write(dict(statement.changes))
    return roller.statements


def stand_in(column: Column, place: int) -> Expr:
    """The leaf of a template that stands for these."""
    return (scalar if column[0].uniform else field)(f"#stand-in {place}")


class _Roller:
    """Computes the groups first, each value into its *home*, and then the rest, which reads them there."""

    def __init__(self) -> None:
        self.statements: list[Set | Each] = []
        self._homes: dict[Expr, Expr] = {}
        self._shapes: dict[Expr, int] = {}
        self._known_shapes: dict[Hashable, int] = {}
        self._names = (f"#rolled {n}" for n in count())

    def write(self, changes: Mapping[Expr, Expr]) -> None:
        """Add the statements that make these changes, all from the values before."""
        nodes = walk(changes.values())
        self._note_shapes(nodes)
        by_kind = [{target: value for target, value in changes.items() if target.op == op} for op in _LEAVES[1:]]
        groups = [group for own in by_kind for group in self._large_groups(own)]
        rest, unsafe = dict(changes), _read_by_others(changes) if groups else set()
        put_off: dict[Expr, Expr] = {}  # the copies into targets that must keep their old values until the end
        for group in sorted(groups, key=lambda group: self._shapes[changes[group[0]]]):  # parts before wholes
            homes = [self._temporary(target) if target in unsafe else target for target in group]
            values = tuple(changes[target] for target in group)
            if self._loop(tuple(homes), values):
                self._homes |= {v: home for v, home in zip(values, homes, strict=True) if _can_live_in(v, home)}
                put_off |= {target: home for target, home in zip(group, homes, strict=True) if home is not target}
                for target in group:
                    del rest[target]
        for chain, terms in _long_chains(walk(rest.values(), self._homes.__contains__)).items():
            self._accumulate(chain, terms)
        self.statements.append(Set(dict(zip(rest, self._at_home(rest.values()), strict=True))))
        if put_off:
            self.write(put_off)

    def _note_shapes(self, nodes: Iterable[Expr]) -> None:
        """Number the shape of each node. A shape has a higher number than its parts."""
        for expr in nodes:
            if expr.op in _LEAVES or expr.op == "irregular":
                form: Hashable = (expr.op, expr.uniform)
            else:
                # A constant power is compiled as products, so its exponent must stay a number.
                exponent = expr.args[1] if expr.op == "pow" and expr.args[1].op == "number" else None
                own = expr if expr.op == "convolve" else None  # a callback knows its fields by their places
                form = (expr.op, expr.data, exponent, own, *(self._shapes[arg] for arg in expr.args))
            self._shapes[expr] = self._known_shapes.setdefault(form, len(self._known_shapes))

    def _large_groups(self, values: Mapping[Expr, Expr]) -> list[list[Expr]]:
        """The keys whose values have the same shape, for each shape that is common enough."""
        groups: dict[int, list[Expr]] = defaultdict(list)
        for key, value in values.items():
            groups[self._shapes[value]].append(key)
        return [group for group in groups.values() if len(group) >= FEWEST_MEMBERS]

    def _accumulate(self, chain: Expr, terms: Sequence[Expr]) -> None:
        """Take the largest or smallest of many terms, those of each shape in a loop."""
        if chain in self._homes:
            return
        so_far, rest = self._temporary(chain), dict.fromkeys(terms)
        self.statements.append(Set({so_far: _NEUTRAL[chain.op]}))
        for group in self._large_groups({term: term for term in terms}):
            if self._loop((so_far,) * len(group), tuple(node(chain.op, so_far, term) for term in group)):
                for term in group:
                    del rest[term]
        whole = so_far
        for term in self._at_home(rest):
            whole = node(chain.op, whole, term)
        self.statements.append(Set({so_far: whole}))
        self._homes[chain] = so_far

    def _loop(self, targets: Column, values: Column) -> bool:
        """Add the loop that gives each target its value, unless that would repeat much work. Says whether it did."""
        columns = self._columns(values)
        computed = [column for column, args in columns.items() if args]
        distinct = {expr for column in computed for expr in column}
        if len(computed) * len(values) > _MOST_REPETITION * len(distinct):
            return False
        given = [column for column, args in columns.items() if not args]
        self._compute_ahead(expr for column in given for expr in column if expr.args and expr.op != "padded")
        members: dict[Column, Expr] = {}

        def leaf(column: Column) -> Expr:
            if _is_common(column):
                return column[0]
            return members.setdefault(column, stand_in(column, len(members)))

        template: dict[Column, Expr] = {}
        for column, args in columns.items():
            if args:
                template[column] = node(column[0].op, *(template[arg] for arg in args), data=column[0].data)
            else:
                template[column] = leaf(tuple(self._homes.get(expr, expr) for expr in column))
        body = Set({leaf(targets): template[values]})
        self.statements.append(Each(body, tuple((name, column) for column, name in members.items()), len(values)))
        return True

    def _columns(self, values: Column) -> dict[Column, list[Column]]:
        """Each column with its arguments, which come before it. One that the loop need not compute has none."""
        columns: dict[Column, list[Column]] = {}
        pending = [values]
        while pending:
            column = pending[-1]
            is_given = _is_common(column) or column[0].op == "irregular" or all(e in self._homes for e in column)
            args = [] if is_given else list(zip(*(expr.args for expr in column), strict=True))
            if missing := [arg for arg in args if arg not in columns]:
                pending += missing
            else:
                columns[pending.pop()] = args
        return columns

    def _compute_ahead(self, parts: Iterable[Expr]) -> None:
        """Give a home to each part that has none."""
        homes = {part: self._temporary(part) for part in dict.fromkeys(parts) if part not in self._homes}
        if homes:
            self.write({home: part.args[0] if part.op == "irregular" else part for part, home in homes.items()})
            self._homes |= homes

    def _temporary(self, like: Expr) -> Expr:
        return (scalar if like.uniform else field)(next(self._names))

    def _at_home(self, values: Iterable[Expr]) -> list[Expr]:
        return substitute(values, self._homes) if self._homes else list(values)


def _is_common(column: Column) -> bool:
    return column.count(column[0]) == len(column)


def _can_live_in(value: Expr, home: Expr) -> bool:
    """Whether later readers may take the value from there. A field holds it in each cell, and maybe less precisely."""
    return bool(value.args) and value.uniform == home.uniform


def _long_chains(nodes: Sequence[Expr]) -> dict[Expr, list[Expr]]:
    """The terms of each `largest` or `smallest` that has enough for a loop."""
    links = [expr for expr in nodes if expr.op in _NEUTRAL]
    inner = {expr.args[0] for expr in links if expr.args[0].op == expr.op}
    chains = {}
    for chain in (expr for expr in links if expr not in inner):
        link, terms = chain, []
        while link.op == chain.op:
            terms.append(link.args[1])
            link = link.args[0]
        if len(terms) >= FEWEST_MEMBERS:
            chains[chain] = [link, *reversed(terms)]
    return chains


def _read_by_others(changes: Mapping[Expr, Expr]) -> set[Expr]:
    """The targets whose old values are needed by another change, or by another cell."""
    nodes = walk(changes.values())
    if changes.keys().isdisjoint(nodes):
        return set()
    readers: Counter[Expr] = Counter()
    for target, value in changes.items():
        readers.update(leaf for leaf in walk([value]) if leaf is not target)
    return changes.keys() & {*readers, *walk(find(nodes, "padded", "couple", "convolve"))}
