"""What the page needs to know of a model, in order to lay out its controls."""

from dataclasses import replace

import numpy as np

from mottle.analysis.registry import QUESTIONS
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.lab.brush import proportions
from mottle.lab.networks import drawing
from mottle.lab.pictures import ChartTrace
from mottle.lab.setting import file_name
from mottle.language import mathml
from mottle.language.syntax import Formula
from mottle.model.checks import check
from mottle.model.model import Model
from mottle.model.values import Entry, Series
from mottle.results.answer import Json


def describe(system: System, written: Model, trace: ChartTrace) -> dict[str, Json]:
    """Describe a model to the page. `written` is the model as its text has it, without the sliders' changes."""
    model, space = system.model, system.model.space
    text, fields = model.given.settings()["equations"], [*model.species, *model.run.save]
    remarks = mathml.remarks(text)
    only_at_start = set(check(replace(model, initial={}))) - set(check(model))
    return {
        "name": model.name,
        "file": file_name(model),
        "description": model.description,
        "source": model.source,
        "data": sorted(model.given.files),
        "equations": list(zip(mathml.equations(text), remarks, strict=True)),
        "symbols": mathml.symbols(text, [*fields, *written.parameters]),
        "species": model.species,
        "fields": fields,
        "meanings": {name: _remark(line.formula) for name, line in {**model.named, **model.equations}.items()},
        "measures": list(model.measures),
        "parameters": [
            _parameter(name, entry, model) | {"atStart": name in only_at_start}
            for name, entry in written.parameters.items()
        ],
        "space": {"kind": space.kind, "shape": space.shape, "masked": space.mask is not None}
        | (drawing(space.network) if space.network else {}),
        "discrete": model.discrete,
        "trace": {"window": trace.window, "columns": trace.columns, "stride": trace.stride},
        "questions": [[question.name, question.title] for question in QUESTIONS.values() if question.may_apply(system)],
    }


def extent(system: System) -> dict[str, Json]:
    """The edges of each axis at the start, which a slider may move."""
    edges = []
    for position, spacing, cells in zip(system.positions, system.spacing, system.shape, strict=False):
        centres, width = evaluate([position, spacing], system.inputs)
        first = float(np.ravel(centres)[0] - width / 2)
        edges.append([first, first + cells * float(width)])
    return {"edges": edges, "proportions": proportions(system)}


def _remark(formula: Formula) -> str:
    return formula.text.partition("#")[2].partition("\n")[0].strip()


def _parameter(name: str, entry: Entry, model: Model) -> dict[str, Json]:
    """Describe a parameter's control.

    A number gets a slider. So does anything else that has a range, though moving it puts one number in its place.
    """
    value, about = entry.value, {"name": name, "about": entry.about}
    if not isinstance(value, float):
        kinds = {Series: "a table over time", np.ndarray: "a value for each cell"}
        about["formula"] = value.source(value.tree) if isinstance(value, Formula) else kinds[type(value)]
        return about | {"range": entry.range}
    low, high = entry.range or sorted((0.0, 2 * value or 1.0))
    low, high = min(low, value), max(high, value)
    whole = value.is_integer() and not _accepts(model, name, value + (0.5 if value < high else -0.5))
    return about | {"value": value, "range": [low, high], "whole": whole}


def _accepts(model: Model, name: str, value: float) -> bool:
    try:
        discretise(model.set({f"parameters.{name}": value}))
    except ModelError:
        return False
    return True
