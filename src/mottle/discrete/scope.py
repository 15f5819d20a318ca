"""Where an expression stands, which decides what its names and random calls mean."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Literal

from mottle.discrete.terms import Flux
from mottle.language.syntax import Formula
from mottle.language.tree import Expr

Lowered = Expr | Flux
# `start` is [parameters], [initial] and [space]; `step` is the equations and boundary rules.
Moment = Literal["start", "step", "event", "measure"]


@dataclass(frozen=True)
class Scope:
    """The setting of a formula while it is lowered.

    `stream` names the definition, and keys its random draws. `owner` is the name whose rules govern `div`.
    """

    formula: Formula
    moment: Moment
    stream: str
    owner: str = ""
    event: int = 0
    arguments: Mapping[str, Lowered] = field(default_factory=dict)
    draws: Iterator[int] = field(default_factory=count)
