"""A model on a page: its equations typeset, its space, and the values that were used."""

from collections.abc import Mapping
from html import escape

from mottle.errors import counted, listing
from mottle.language import mathml
from mottle.language.syntax import Formula
from mottle.model.boundary import SIDES
from mottle.model.contents import Event
from mottle.model.model import Model
from mottle.model.rule_forms import PLAIN
from mottle.model.values import Entry, Series, Value
from mottle.studies.command_line import toml_value


def described(model: Model) -> str:
    text = model.given.settings()["equations"]
    symbols = mathml.symbols(text, [*model.parameters, *model.species])
    equations = "".join(
        f'<div class="equation">{line}<span class="faint">{escape(remark)}</span></div>'
        for line, remark in zip(mathml.equations(text), mathml.remarks(text), strict=True)
    )
    tables = _table("Parameters", model.parameters, symbols) + _table("At the start", model.initial, symbols)
    setting = (
        f'<p>{escape(" ".join([_space(model), *map(_event, model.events)]))}</p><div class="tables">{tables}</div>'
    )
    changes = [f"{key} = {'none' if to is None else toml_value(to)}" for key, to in model.given.overrides.items()]
    changed = f"<p>Changed from the file: <code>{escape(listing(map(_short, changes)))}</code></p>" * bool(changes)
    source = f"<details><summary>The model file</summary><pre>{escape(model.text)}</pre></details>"
    return f"<section>{equations}{setting}{changed}{source}</section>"


def _table(title: str, entries: Mapping[str, Entry], symbols: Mapping[str, str]) -> str:
    rows = "".join(
        f"<tr><td>{symbols[name]}<td><code>{escape(_value(entry.value))}</code><td class=faint>{escape(entry.about)}"
        for name, entry in entries.items()
    )
    return f"<table><caption>{title}</caption>{rows}</table>" if rows else ""


def _value(value: Value) -> str:
    if isinstance(value, Formula):
        return value.source(value.tree)
    if isinstance(value, Series):
        return f"{counted(len(value.times), 'value')} over time, from {value.values.min():g} to {value.values.max():g}"
    if isinstance(value, float):
        return toml_value(value)
    return toml_value(value) if value.size <= 8 else f"one value a cell, from {value.min():g} to {value.max():g}"


def _event(event: Event) -> str:
    if event.when is None:
        when = f"At t = {listing(map(_value, event.at))}" if event.every is None else f"Every {_value(event.every)}"
    else:
        when = f"{'When' if event.after is None else f'At {_value(event.after)} after'} {_value(event.when)} turns true"
    effects = [f"{name} becomes {_value(value)}" for name, value in event.changes.items()]
    return f"{when}, {listing(effects + ['the run stops'] * event.stop)}."


def _short(text: str) -> str:
    return text if len(text) <= 80 else f"{text[:79]}…"


def _space(model: Model) -> str:
    space, cells = model.space, " × ".join(f"{count:,}" for count in model.space.shape)
    if space.network or not space.shape:
        return f"A network of {counted(space.shape[0], 'node')}." if space.network else "A single point, without space."
    size = " × ".join(_value(length).removesuffix(".0") for length in space.size)
    told = f"A continuum of size {size}, on {cells} cells" if size else f"A lattice of {cells} cells"
    rules = {space.boundary.rule(name, side).kind for name in model.species for side in SIDES[: 2 * space.axes]}
    kinds = sorted({rule if rule in PLAIN else "prescribed" for rule in rules})
    round_shape = f"It is a {space.geometry}, and x is its radius."
    extras = {round_shape: space.geometry, "A mask sets the habitat.": space.mask, "It grows.": space.growth}
    return " ".join(
        [f"{told}, with {listing(kinds)} edges.", *(note for note, has in extras.items() if has is not None)]
    )
