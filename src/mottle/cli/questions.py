"""Commands made from the registry of questions.

Typer reads a command's options from its signature, so a command is made by giving a function the signature wanted.
"""

import inspect
from collections.abc import Callable
from inspect import Parameter
from pathlib import Path
from typing import Annotated

import typer

import mottle
from mottle.analysis.registry import Question, QuestionOption, in_help_order
from mottle.cli import options
from mottle.errors import listing

Command = Callable[..., None]


def question_command(question: Question) -> Command:
    """Make the command that asks a question."""
    own = [_parameter(option, option.help) for option in question.options]
    return _answering_command(question.name, question.help, own)


def study_command(declared: Command) -> Command:
    """Make the command for the study of the same name. `declared` gives only its help and its own options."""
    return _answering_command(declared.__name__, declared.__doc__, _parameters_of(declared))


def with_question_options(command: Command) -> Command:
    """Let a study's command take the options of every question. The study refuses those that its question lacks."""
    own = [parameter for parameter in _parameters_of(command) if parameter.kind is not Parameter.VAR_KEYWORD]
    declarations: dict[str, QuestionOption] = {}
    takers: dict[str, list[str]] = {}
    for question in in_help_order():
        for option in question.options:
            declarations.setdefault(option.name, option)
            takers.setdefault(option.name, []).append(question.name)
    taken = {parameter.name for parameter in own}
    passed_on = [
        _parameter(option, f"For --of {listing(takers[name], 'or')}.")
        for name, option in declarations.items()
        if name not in taken
    ]
    _set_signature(command, own + passed_on)
    return command


def _common_options(
    model: options.ModelName,
    changes: options.Changes = None,
    until: options.Until = None,
    threads: options.Threads = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Declare the argument and the options that every question takes."""


def _answering_command(name: str, summary: str | None, own: list[Parameter]) -> Command:
    """Make a command that loads the model, calls `mottle.NAME`, prints the answer and draws it."""

    def command(model: str, changes: list[str] | None, plot: Path | None, as_json: bool, **keywords: object) -> None:
        options.check_figure(plot)
        answer = getattr(mottle, name)(options.load(model, changes, plot), **options.given(keywords))
        options.present(answer, as_json, plot)

    command.__name__ = name
    command.__doc__ = summary
    model_argument, *common = _parameters_of(_common_options)
    _set_signature(command, [model_argument, *own, *common])
    return command


def _parameter(option: QuestionOption, about: str) -> Parameter:
    """Declare an option to Typer. It is None unless it is given, which leaves the default to the question."""
    flag = typer.Option(f"--{option.name.replace('_', '-')}", metavar=option.metavar, help=about)
    annotation = Annotated[option.kind | None, flag]  # type: ignore[name-defined]
    return Parameter(option.name, Parameter.POSITIONAL_OR_KEYWORD, default=None, annotation=annotation)


def _parameters_of(command: Command) -> list[Parameter]:
    return list(inspect.signature(command).parameters.values())


def _set_signature(command: Command, parameters: list[Parameter]) -> None:
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(command)["__signature__"] = inspect.Signature(parameters)
