"""What the commands share: the common options, loading the model, and printing and drawing the answer."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mottle
from mottle.errors import ModelError

if TYPE_CHECKING:
    from mottle.model.model import Model
    from mottle.results.answer import Answer

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a name from 'mottle models'.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter, or a key such as space.cells. Repeatable."),
]
Until = Annotated[float | None, typer.Option(metavar="T", help="The end time, or the number of steps of a map.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="The most threads to use. Results do not depend on it.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the figure as PNG, SVG or PDF.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of words.")]


def given(keywords: Mapping[str, object]) -> dict[str, Any]:
    """The options that were typed. The others are left to the defaults of the function that is called."""
    return {name: value for name, value in keywords.items() if value is not None}


def load(name: str, changes: list[str] | None, *pictures: Path | None) -> "Model":
    """Load a model and apply its `--set`. Pictures replace a file unasked, so none may be one that the model reads."""
    from mottle.model.changes import read_change

    settings: dict[str, object] = {}
    for change in changes or ():
        key, equals, text = (part.strip() for part in change.partition("="))
        if not (key and equals and text):
            raise ModelError(f"--set takes NAME=VALUE with no spaces between, as in --set D=0.1. It got '{change}'.")
        settings.pop(key, None)  # a repeated key takes its last place in the order
        settings[key] = read_change(text)
    model: Model = mottle.load(name)
    model = model.set(settings) if settings else model
    inputs = {(model.given.folder or Path()).joinpath(file).resolve() for file in model.given.files}
    for picture in filter(None, pictures):
        if picture.resolve() in inputs:
            raise ModelError(f"cannot write '{picture}': the model reads that file. Choose another name.")
    return model


def check_figure(plot: Path | None) -> None:
    from mottle.results.outputs import FIGURES, output_path

    if plot:
        output_path(plot, FIGURES)


def print_answer(answer: "Answer", as_json: bool) -> None:
    print(json.dumps(answer.to_dict(), indent=2, allow_nan=False) if as_json else answer)


def present(answer: "Answer", as_json: bool, plot: Path | None) -> None:
    print_answer(answer, as_json)
    draw(answer, as_json, plot)


def draw(answer: "Answer", as_json: bool, plot: Path | None) -> None:
    if plot:
        answer.plot(plot)
        say_written("the figure", plot, as_json)


def say_written(what: str, path: Path, as_json: bool) -> None:
    """Say where a file is. With --json, standard output holds nothing but the object."""
    typer.echo(f"Wrote {what} to {path}", err=as_json)
