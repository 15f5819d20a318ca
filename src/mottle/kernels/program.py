"""The little language in which methods are written. A program is a sequence of these statements."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from mottle.language.tree import ZERO, Expr, Operand, node, number

ROUGH = "rough"  # as the data of a sum: the precision of the fields is enough for it


@dataclass(frozen=True, init=False)
class Set:
    """Give fields and scalars new values, all at once: every right side reads the values from before."""

    changes: tuple[tuple[Expr, Expr], ...]

    def __init__(self, changes: Mapping[Expr, Operand]) -> None:
        real_changes = ((target, number(value)) for target, value in changes.items() if value is not target)
        object.__setattr__(self, "changes", tuple(real_changes))


@dataclass(frozen=True, init=False)
class Swap:
    """Exchange two groups of fields, without copying."""

    pairs: tuple[tuple[Expr, Expr], ...]

    def __init__(self, these: Iterable[Expr], those: Iterable[Expr]) -> None:
        object.__setattr__(self, "pairs", tuple(zip(these, those, strict=True)))


@dataclass(frozen=True)
class Point:
    """Let fields stand for consecutive pages of a store, which holds many fields end to end."""

    aliases: tuple[Expr, ...]
    store: str
    first_page: Expr


@dataclass(frozen=True)
class Put:
    """Write one entry of a table."""

    table: str
    row: Expr
    value: Expr


@dataclass(frozen=True)
class Callback:
    """Leave machine code for a function that was lent to the machine. It may read and write any field.

    Every thread calls `function(phase, thread, threads)` for each phase, and all meet before and after each call.
    """

    function: str
    phases: int


@dataclass(frozen=True, init=False)
class Block:
    test: Expr
    body: tuple["Statement", ...]

    def __init__(self, test: Expr, *body: "Statement") -> None:
        object.__setattr__(self, "test", test)
        object.__setattr__(self, "body", body)


class If(Block):
    """Run the body if a test of scalars holds."""


class While(Block):
    """Run the body as long as a test of scalars holds."""


@dataclass(frozen=True)
class Subroutine:
    """Run the body. Equal subroutines in a program share their machine code, which is written once."""

    body: tuple["Statement", ...]


@dataclass(frozen=True)
class Wavefront:
    """Take `step` up to `levels` times, with `swap` between, and with `level` counting from 0.

    The step's one scalar is the sum of its fields. If that is not finite, the steps end there, with `failed` set
    and the cells that failed still beside their inputs. `levels` is left at the number of steps begun.
    """

    step: Set
    swap: Swap
    level: Expr
    levels: Expr
    failed: Expr


@dataclass(frozen=True)
class Pipeline:
    """Run the body. Of the fields that it writes, only those that are `kept` can be read afterwards.

    So on a large grid the others need never leave the cache. `schedule.py` says when that is so.
    An `If` may hold one `Set`, of fields that are kept and that the rest of the body does not use.
    """

    body: tuple[Set | If, ...]
    kept: tuple[Expr, ...]


Pattern = tuple[tuple[int, int], ...]  # the row and the column of each entry of a sparse matrix, its diagonal too


@dataclass(frozen=True)
class Factorise:
    """At a point, factorise `shift` times the identity, less the matrix whose entries are in these fields.

    An entry that is not finite counts as 0.
    """

    pattern: Pattern
    entries: tuple[Expr, ...]
    shift: Expr


@dataclass(frozen=True)
class Solve:
    """Solve with the last factors of this pattern. Each vector of fields holds a right side, and then its solution."""

    pattern: Pattern
    vectors: tuple[tuple[Expr, ...], ...]


Statement = Set | Swap | Point | Put | Callback | If | While | Subroutine | Wavefront | Pipeline | Factorise | Solve


def irregular(part: Expr) -> Expr:
    """Mark the part in which a formula differs from one species to the next, so that the rest can be one loop."""
    return node("irregular", part)


def repeat(counter: Expr, times: Operand, *body: Statement) -> list[Statement]:
    """Run the body with `counter` going from 0 to `times` - 1."""
    return [Set({counter: ZERO}), While(counter < times, *body, Set({counter: counter + 1}))]
