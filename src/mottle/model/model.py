"""The `Model`: one file, read and checked."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

from mottle.errors import ModelError, Place, suggest, warn
from mottle.language.equations import parse_equations
from mottle.model import catalogue
from mottle.model.changes import is_plain_number, plain_value, with_numbers
from mottle.model.checks import check
from mottle.model.contents import Contents, EventDefinition, check_name, declare
from mottle.model.method_names import AUTO, is_method_name, method_names, needs_dt
from mottle.model.schema import Document, EventKeys, RunSettings, SpaceKeys, validated
from mottle.model.source import Source, enclosing_keys
from mottle.model.space import read_space
from mottle.model.toml import Setting, plain_key
from mottle.model.values import read_value
from mottle.tables import decode, read_bytes


@dataclass(frozen=True, eq=False, repr=False)
class Model(Contents):
    """A model. It never changes: `set` gives a new one. Make one with `load` or `loads`.

    Models that differ only in numbers share one `kin`, in which later stages keep the work that they have in common.
    """

    name: str
    description: str
    source: str
    given: Source
    kin: dict[str, Any] | None = field(default=None, init=False)

    @property
    def text(self) -> str:
        """The model file, without the changes made by `set`."""
        return self.given.text

    def set(self, changes: Mapping[str, Setting] | None = None, /, **parameters: Setting) -> "Model":
        """A copy with other values. A key is a parameter, or a dotted key of the file such as "space.cells"."""
        overrides = dict(self.given.overrides)
        tables = {table for key in overrides for table in enclosing_keys(key)[:-1]}  # in which something has been set
        numbers = {}
        reshaped = self.kin is None  # whether more than numbers may have changed
        for name, value in {**(changes or {}), **parameters}.items():
            dotted = self.target(name)
            if value is None:
                self._check_removal(dotted)
            if dotted in overrides:
                reshaped |= not is_plain_number(overrides.pop(dotted))
            for inner in [key for key in overrides if key.startswith(f"{dotted}.")] if dotted in tables else ():
                del overrides[inner]
                reshaped = True
            tables.update(enclosing_keys(dotted)[:-1])
            overrides[dotted] = numbers[dotted] = plain_value(value)
        given = replace(self.given, overrides=overrides, files=dict(self.given.files))
        changed = None if reshaped else with_numbers(self, given, numbers)
        if changed is None:
            return build(given, warn_unused=False)
        model = replace(self, given=given, **changed)
        _check_run(model)
        vars(model)["kin"] = self.kin
        return model

    def target(self, name: str) -> str:
        """The dotted key of the file that a name given to `set` stands for."""
        name = plain_key(str(name))
        head, _, rest = name.partition(".")
        if head in self.parameters and not (rest and head in Document.annotations()):
            return f"parameters.{name}"
        if head == "parameters" and rest:
            head = rest.partition(".")[0]
            if head in self.parameters:
                return name
        elif head in Document.annotations():
            return name
        homes = {key: f"run.{key}" for key in RunSettings.annotations()} | {
            "cells": "space.cells",
            "size": "space.size",
        }
        homes |= {species: f"initial.{species}" for species in self.species}
        known = Document.annotations() if rest and not name.startswith("parameters.") else self.parameters
        hint = f"Did you mean '{homes[head]}'?" if head in homes else suggest(head, known)
        place = replace(self.given.place(("parameters",)), text="")
        raise ModelError(f"cannot set '{name}': there is no such parameter or section. {hint}", place)

    def _check_removal(self, dotted: str) -> None:
        """Refuse to remove a key that does not exist: a misspelt one would have no effect, and never be noticed."""
        title, _, name = dotted.partition(".")
        known: dict[str, Collection[str]] = {"run": RunSettings.annotations(), "space": SpaceKeys.annotations()}
        known |= {"initial": self.species, "measures": self.measures}
        if title in known and name and name.partition(".")[0] not in known[title]:
            raise ModelError(f"cannot remove '{dotted}': there is no such key. {suggest(name, known[title])}")

    def __repr__(self) -> str:
        return f"<mottle.Model '{self.name}': {', '.join(self.species)} on a {self.space.kind}>"

    def __reduce__(self) -> tuple[Callable[[Source, bool], "Model"], tuple[Source, bool]]:
        return build, (self.given, False)


def load(model: str | PathLike[str]) -> Model:
    """Read a model file, or a model of the catalogue by its name."""
    if isinstance(model, str) and "\n" in model:
        raise ModelError("load takes a path or a catalogue name. For the text of a model, use mottle.loads.")
    path = Path(model)
    if not path.is_file() and str(model) in catalogue.names():
        path = catalogue.path(str(model))
        return build(Source(decode(read_bytes(path), path.name), path.name, path.parent))
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        near = [*catalogue.names(), *(file.name for file in Path().glob("*.toml"))]
        ended = f"{path.name}.toml"
        hint = suggest(ended if ended in near else path.name, near, "'mottle models' lists the catalogue.")
        raise ModelError(f"'{model}' is neither a file nor a model of the catalogue. {hint}")
    if path.suffix.lower() in (".nc", ".csv", ".xlsx") and path.is_file():
        hint = "Give the model file first. A saved run is read by 'mottle show', or by mottle.open."
        raise ModelError(f"'{model}' holds data, not a model. {hint}")
    return build(Source(decode(read_bytes(path), str(path)), str(path), path.absolute().parent))


def loads(text: str) -> Model:
    """Read a model from its text. The paths in it are relative to the current folder."""
    if not isinstance(text, str):
        raise ModelError("loads takes the text of a model. To read a file, use mottle.load.")
    return build(Source(text.removeprefix("\ufeff").replace("\r\n", "\n"), "<model>", Path.cwd()))


def as_model(model: Model | str | PathLike[str], until: float | None = None) -> Model:
    """What a question was asked of, with its end time changed if one was given."""
    if not isinstance(model, Model | str | PathLike):
        raise ModelError(f"a model is needed, not {type(model).__name__}. Make one with mottle.load or mottle.loads.")
    model = model if isinstance(model, Model) else load(model)
    return model if until is None else model.set({"run.until": until})


def build(given: Source, warn_unused: bool = True) -> Model:
    """Read and check a model from its text, its files and the changes made to it."""
    document = validated(Document, given.settings(), given)
    definitions = parse_equations(document.equations, given.places(document.equations, ("equations",)))
    equations, named, functions = declare(definitions, given.place(("equations",)))
    species = [name for equation in equations.values() for name in Contents.species_of(equation)]
    second_order = [name for name, equation in equations.items() if equation.kind == "acceleration"]
    space = read_space(document.space, given, [*species, *named], second_order)
    taken = dict.fromkeys(species, "a species")
    for name in document.measures:
        check_name(name, given.place(("measures", name)), taken)
    taken |= dict.fromkeys(named, "a named expression")
    for name in document.parameters:
        check_name(name, given.place(("parameters", name)), taken)
    for name in document.initial:
        _check_species(name, species, given.place(("initial", name)))
    parameters, initial = (
        MappingProxyType({name: read_value(value, given, (title, name), space.cells) for name, value in table.items()})
        for title, table in (("parameters", document.parameters), ("initial", document.initial))
    )
    model = Model(
        equations=MappingProxyType(equations),
        named=MappingProxyType(named),
        functions=MappingProxyType(functions),
        parameters=parameters,
        initial=initial,
        space=space,
        measures=MappingProxyType(
            {name: given.formula(e, ("measures", name)) for name, e in document.measures.items()}
        ),
        events=tuple(_read_event(table, given, n, species) for n, table in enumerate(document.events)),
        run=validated(RunSettings, document.run, given, ("run",)),
        name=document.name or Path(given.name).stem.strip("<>"),
        description=document.description,
        source=document.source,
        given=given,
    )
    _check_run(model)
    for name in check(model):
        if warn_unused:
            _warn_unused(model, name)
    vars(model)["kin"] = {}
    return model


def _warn_unused(model: Model, name: str) -> None:
    """Warn of an unused parameter, or of an unused named expression that looks like a misspelt equation."""
    if name in model.parameters:
        warn(f"the parameter '{name}' is never used. Use it, or remove it.", model.parameters[name].place)
    elif (rate := re.fullmatch(r"d(.+?)_?dt", name)) and rate[1] not in model.species:
        warn(f"'{name}' is a name that nothing uses. For a species, write d{rate[1]}/dt.", model.named[name].place)


def _check_species(name: str, species: list[str], place: Place) -> None:
    if name not in species:
        raise ModelError(f"'{name}' is not a species. {suggest(name, species)}", place)


def _read_event(table: dict[str, Setting], given: Source, number: int, species: list[str]) -> EventDefinition:
    """Check the keys of one event, and parse its formulas."""
    key = ("events", number)
    keys = validated(EventKeys, table, given, key)
    if sum(value is not None for value in (keys.at, keys.every, keys.when)) != 1 or keys.at == []:
        raise given.error(
            "an event needs just one of at = ..., every = ... and when = ..., to say when it happens.", key
        )
    if keys.after is not None and keys.when is None:
        raise given.error("'after' counts from a test in 'when'. For a set time, add it to 'at'.", (*key, "after"))
    if not (keys.set or keys.stop):
        raise given.error(
            "'set' is missing. Say what the event does, as in set = { S = \"0.2*S\" }, or stop = true.", key
        )
    if keys.when is not None and not isinstance(keys.when, str):
        raise given.error(
            "'when' must be a test in quotes, such as \"V > 30\". For a set time, use 'at'.", (*key, "when")
        )
    for name in keys.set:
        _check_species(name, species, given.place((*key, "set", name)))
    times = [] if keys.at is None else keys.at if isinstance(keys.at, list) else [keys.at]
    return EventDefinition(
        tuple(given.formula(time, (*key, "at")) for time in times),
        None if keys.every is None else given.formula(keys.every, (*key, "every")),
        {name: given.formula(value, (*key, "set", name)) for name, value in keys.set.items()},
        None if keys.when is None else given.formula(keys.when, (*key, "when")),
        None if keys.after is None else given.formula(keys.after, (*key, "after")),
        keys.stop,
    )


def _check_run(model: Model) -> None:
    """Refuse settings of [run] that do not fit one another, or the model."""
    run = model.run
    error = model.given.error
    if not is_method_name(run.method):
        raise error(f"unknown method '{run.method}'. {suggest(run.method, method_names())}", ("run", "method"))
    for name in run.save:
        if name not in model.named:
            hint = "Species are always saved." if name in model.species else suggest(name, model.named)
            raise error(f"'{name}' is not a named expression, so it cannot be in 'save'. {hint}", ("run", "save"))
        if name in model.measures:
            raise error(f"'{name}' is both saved and a measure. Rename the measure.", ("measures", name))
    if model.discrete:
        for key in run.given & {"dt", "tolerance", "absolute_tolerance", "method"}:
            if key != "method" or run.method != AUTO:
                raise error(f"a map moves in whole steps, so '{key}' does not apply. Remove it.", ("run", key))
        if run.until != int(run.until):
            raise error("a map moves in whole steps, so 'until' must be a whole number.", ("run", "until"))
    elif run.tolerance < 1e-14:
        raise error("no computation can meet this tolerance. Use 1e-14 or more.", ("run", "tolerance"))
    elif needs_dt(run.method) and run.dt is None:
        raise error(f'{run.method} takes fixed steps. Give their length as dt, or use "auto".', ("run", "method"))
