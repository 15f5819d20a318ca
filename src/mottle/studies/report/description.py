"""A model on a page: its equations typeset, its space, and the values that were used."""

from collections.abc import Mapping
from html import escape

from mottle.errors import counted, listing
from mottle.language import mathml
from mottle.language.syntax import Formula
from mottle.model.boundary import SIDES
from mottle.model.contents import EventDefinition
from mottle.model.model import Model
from mottle.model.rule_forms import PLAIN
from mottle.model.values import Entry, Series, Value
from mottle.studies.command_line import toml_value

_MOST_VALUES_LISTED = 8  # of an array
_LONGEST_CHANGE = 80  # characters


def model_section(model: Model) -> str:
    """Describe a model in HTML: its equations, space and events, its values, what was changed, and its file."""
    text = model.given.settings()["equations"]
    symbols = mathml.symbols(text, [*model.parameters, *model.species])
    parts = [
        f'<div class="equation">{line}<span class="faint">{escape(remark)}</span></div>'
        for line, remark in zip(mathml.equations(text), mathml.remarks(text), strict=True)
    ]
    setting = " ".join([_space(model), *map(described_event, model.events)])
    parts.append(f"<p>{escape(setting)}</p>")
    tables = _table("Parameters", model.parameters, symbols) + _table("At the start", model.initial, symbols)
    parts.append(f'<div class="tables">{tables}</div>')
    changes = [f"{key} = {'none' if to is None else toml_value(to)}" for key, to in model.given.overrides.items()]
    if changes:
        parts.append(f"<p>Changed from the file: <code>{escape(listing(map(_shortened, changes)))}</code></p>")
    parts.append(f"<details><summary>The model file</summary><pre>{escape(model.text)}</pre></details>")
    return f"<section>{''.join(parts)}</section>"


def _table(title: str, entries: Mapping[str, Entry], symbols: Mapping[str, str]) -> str:
    rows = "".join(
        f"<tr><td>{symbols[name]}<td><code>{escape(_value(entry.value))}</code><td class=faint>{escape(entry.about)}"
        for name, entry in entries.items()
    )
    return f"<table><caption>{title}</caption>{rows}</table>" if rows else ""


def _value(value: Value) -> str:
    """Write a value as it was typed; or if it is a long table or array, give its range."""
    if isinstance(value, Formula):
        return value.source(value.tree)
    if isinstance(value, Series):
        return f"{counted(len(value.times), 'value')} over time, from {value.values.min():g} to {value.values.max():g}"
    if isinstance(value, float):
        return toml_value(value)
    if value.size <= _MOST_VALUES_LISTED:
        return toml_value(value)
    return f"one value a cell, from {value.min():g} to {value.max():g}"


def described_event(event: EventDefinition) -> str:
    """Say in a sentence when an event happens, and what it does."""
    if event.when is not None:
        lead = "When" if event.after is None else f"At {_value(event.after)} after"
        when = f"{lead} {_value(event.when)} turns true"
    elif event.every is not None:
        when = f"Every {_value(event.every)}"
    else:
        when = f"At t = {listing(map(_value, event.at))}"
    effects = [f"{name} becomes {_value(value)}" for name, value in event.changes.items()]
    if event.stop:
        effects.append("the run stops")
    return f"{when}, {listing(effects)}."


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_CHANGE else f"{text[: _LONGEST_CHANGE - 1]}…"


def _space(model: Model) -> str:
    """Say what kind of space a model has, how large it is, and what its edges do."""
    space = model.space
    if space.network:
        return f"A network of {counted(space.shape[0], 'node')}."
    if not space.shape:
        return "A single point, without space."
    cells = " × ".join(f"{count:,}" for count in space.shape)
    size = " × ".join(_value(length).removesuffix(".0") for length in space.size)
    extent = f"A continuum of size {size}, on {cells} cells" if size else f"A lattice of {cells} cells"
    rules = {space.boundary.rule(name, side).kind for name in model.species for side in SIDES[: 2 * space.axes]}
    edges = sorted({rule if rule in PLAIN else "prescribed" for rule in rules})
    sentences = [f"{extent}, with {listing(edges)} edges."]
    if space.geometry is not None:
        sentences.append(f"It is a {space.geometry}, and x is its radius.")
    if space.mask is not None:
        sentences.append("A mask sets the habitat.")
    if space.growth is not None:
        sentences.append("It grows.")
    return " ".join(sentences)
