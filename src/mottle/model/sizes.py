"""Refusing a model that is small to write but would be vast once written out, before any time is spent on it."""

from collections.abc import Iterable, Mapping

from mottle.language.syntax import Formula, Syntax
from mottle.language.vocabulary import DERIVATIVES

MOST_PARTS = 1_000_000  # of syntax, with every function written out
_DEEPEST_STENCIL = 8  # nested operators that reach into the neighbouring cells
TOO_MANY_PARTS = f"written out, the model has over {MOST_PARTS:,} parts. Nest fewer functions."
_NEIGHBOURLY = ("laplace", "div", "shift", *DERIVATIVES)


def check_sizes(definitions: Mapping[str, Formula], copied: set[str], others: Iterable[Formula]) -> None:
    """Refuse a model with too many parts, or whose stencils are nested too deeply.

    `definitions` come in the order of need, a function as `g()`. Those in `copied` are written out at every use.
    """
    sizes: dict[str, int] = {}
    depths: dict[str, int] = {}

    def measure(part: Syntax) -> tuple[int, int]:
        """Its parts, and how deeply it nests operators that reach into the neighbouring cells."""
        name = f"{part.text}()" if part.kind == "call" else part.text
        size, deepest = 1 + sizes.get(name, 0), 0
        for inner_size, inner_depth in map(measure, part.args):
            size += inner_size
            deepest = max(deepest, inner_depth)
        return size, deepest + depths.get(name, part.kind == "call" and part.text in _NEIGHBOURLY)

    total = 0
    for name, formula in [*definitions.items(), *(("#", formula) for formula in others)]:
        size, depths[name] = measure(formula.tree)
        sizes[name] = size if name in copied else 0
        total += size
        if total > MOST_PARTS:
            raise formula.error(TOO_MANY_PARTS)
        if depths[name] > _DEEPEST_STENCIL:
            raise formula.error(
                f"derivatives in space and shifts are nested more than {_DEEPEST_STENCIL} deep here. "
                "Make an inner one a species of its own, or use a kernel."
            )
