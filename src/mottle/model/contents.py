"""What a model declares, and the rules for its names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from mottle.errors import ModelError, Place
from mottle.language.equations import Definition
from mottle.language.syntax import RESERVED, Formula
from mottle.language.tokens import NAME
from mottle.model.schema import RunSettings
from mottle.model.space import Space
from mottle.model.values import Entry

Definitions = dict[str, Definition]


@dataclass(frozen=True)
class EventDefinition:
    """One of [[events]], as it is written. It acts `at` set times, `every` so often, or `after` a test turns true."""

    at: tuple[Formula, ...]
    every: Formula | None
    changes: Mapping[str, Formula]
    when: Formula | None = None
    after: Formula | None = None
    stop: bool = False


@dataclass(frozen=True, eq=False)
class Contents:
    """What a model declares. `equations` are those of the species, and `named` the expressions that have a name."""

    equations: Mapping[str, Definition]
    named: Mapping[str, Definition]
    functions: Mapping[str, Definition]
    parameters: Mapping[str, Entry]
    initial: Mapping[str, Entry]
    space: Space
    measures: Mapping[str, Formula]
    events: tuple[EventDefinition, ...]
    run: RunSettings

    @cached_property
    def species(self) -> tuple[str, ...]:
        return tuple(name for equation in self.equations.values() for name in self.species_of(equation))

    @property
    def discrete(self) -> bool:
        """Whether time moves in whole steps."""
        return next(iter(self.equations.values())).kind == "next"

    @staticmethod
    def species_of(equation: Definition) -> list[str]:
        return [equation.name, f"{equation.name}_dot"] if equation.kind == "acceleration" else [equation.name]


def declare(definitions: list[Definition], place: Place) -> tuple[Definitions, Definitions, Definitions]:
    """Sort the lines into species' equations, named expressions and functions."""
    equations: Definitions = {}
    named: Definitions = {}
    functions: Definitions = {}
    values: dict[str, str] = {}
    calls: dict[str, str] = {}
    for definition in definitions:
        taken = calls if definition.kind == "function" else values
        for name in Contents.species_of(definition):
            check_name(name, definition.place, taken)
            taken[name] = f"defined in line {definition.place.line}" if definition.place.line else "defined"
        for argument in definition.arguments:
            if argument != "t":  # a function of time is naturally written f(t)
                check_name(argument, definition.place, {})
        table = {"function": functions, "named": named}.get(definition.kind, equations)
        table[definition.name] = definition
        first = next(iter(equations.values()), definition)
        if table is equations and (first.kind == "next") != (definition.kind == "next"):
            raise ModelError(
                "a model is continuous (du/dt) or discrete (q[t+1]), never both. Rewrite one kind as the other.",
                definition.place,
            )
    if not equations:
        raise ModelError("the model has no species. Add a line such as du/dt = -u or q[t+1] = q/2.", place)
    return equations, named, functions


def check_name(name: str, place: Place, taken: Mapping[str, str]) -> None:
    """Refuse a name that is reserved, malformed or in use. `taken` says what each name in use already is."""
    if name in taken:
        raise ModelError(f"'{name}' is defined twice: it is already {taken[name]}. Remove or rename one.", place)
    if name in RESERVED or name.startswith("mottle_"):
        raise ModelError(f"the name '{name}' is reserved. Choose another.", place)
    if not (re.fullmatch(NAME, name) and name.isidentifier()):
        raise ModelError(f"'{name}' cannot be a name. Use letters, digits and _, with a letter first.", place)
