"""The registry of questions: that it agrees with their folders and functions, and that everything reads it."""

import ast
import inspect
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from typing import get_args, get_type_hints

import pytest
from helpers import command

import mottle
from mottle.analysis import questions
from mottle.analysis.registry import COMMON_KEYWORDS, FILE_KEYWORDS, QUESTIONS, AnswerKind
from mottle.results.answer import Answer
from mottle.results.run_answer import RunAnswer
from mottle.studies.report.answer import Report

STUDIES = ["sweep", "threshold", "optimize", "verify"]
each_question = pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)


def test_every_folder_has_an_entry_and_every_entry_a_folder():
    folders = {path.parent.name for path in Path(questions.__file__).parent.glob("*/question.py")}
    assert folders == set(QUESTIONS), "each folder in analysis/questions needs one entry in analysis/registry.py"


@each_question
def test_an_entry_has_the_options_of_its_function(question):
    first, *keywords = inspect.signature(question.function).parameters.values()
    assert first.name == "model"
    assert all(keyword.kind is keyword.KEYWORD_ONLY and keyword.default is not keyword.empty for keyword in keywords)
    names = [keyword.name for keyword in keywords]
    assert set(COMMON_KEYWORDS) <= set(names)
    assert [name for name in names if name not in COMMON_KEYWORDS + FILE_KEYWORDS] == question.option_names
    hints = get_type_hints(question.function)
    for option in question.options:
        assert option.kind in (hints[option.name], *get_args(hints[option.name])), option.name
        assert (option.metavar is None) == (option.kind is bool), option.name


@each_question
def test_an_answer_is_of_the_kind_that_its_entry_says(question):
    answer = get_type_hints(question.function)["return"]
    keys = {field.name for field in fields(answer)}
    assert issubclass(answer, Answer)
    assert (answer is RunAnswer) == (question.answer_kind is AnswerKind.RUN)
    if question.answer_kind is AnswerKind.PICTURE:
        assert "species" in keys and hasattr(answer, "final_picture")
    if question.answer_kind is AnswerKind.STATES:
        assert "states" in keys


@each_question
def test_a_question_is_a_function_a_command_and_a_key_of_a_report(question, capsys):
    assert getattr(mottle, question.name) is question.function and mottle.__all__.count(question.name) == 1
    assert getattr(Report, question.name) is None
    own_help = command(capsys, question.name, "--help").out
    assert question.help in " ".join(own_help.split())
    for shown in [own_help, *(command(capsys, study, "--help").out for study in STUDIES)]:
        assert [name for name in question.option_names if f"--{name.replace('_', '-')} " not in shown] == []


def test_a_study_can_pass_every_option_on():
    options = [option for question in QUESTIONS.values() for option in question.options]
    taken = {"figure"} | {name for study in STUDIES for name in inspect.signature(getattr(mottle, study)).parameters}
    assert [option.name for option in options if option.name in taken] == [], "a study has an option of that name"
    kinds = {option.name: option.kind for option in options}
    assert [option.name for option in options if option.kind is not kinds[option.name]] == [], "one flag, two types"


def test_type_checkers_are_shown_every_question():
    lines = [line.strip() for line in Path(mottle.__file__).read_text("utf-8").splitlines()]
    wanted = [f"from mottle.analysis.questions.{name}.question import {name} as {name}" for name in QUESTIONS]
    missing = [line for line in wanted if line not in lines]
    assert not missing, f"add under `if TYPE_CHECKING:` in mottle/__init__.py: {missing}"


def test_type_checkers_are_shown_every_other_public_name():
    nodes = list(ast.walk(ast.parse(Path(mottle.__file__).read_text("utf-8"))))
    exported = {node.name for node in nodes if isinstance(node, ast.alias) and node.asname == node.name}
    assert set(mottle.__all__) - set(QUESTIONS) - exported == {"open"}  # which is assigned


def test_the_commands_keep_their_order(capsys):
    listed = [line.split()[0] for line in command(capsys, "--help").out.partition("Commands:\n")[2].splitlines()]
    released = "run equilibria turing pattern front steady persistence r0 lyapunov sync control floquet sweep show"
    assert [name for name in listed if name in released.split()] == released.split()


def test_help_loads_no_question_and_no_numerical_library():
    script = f"""
import sys
from mottle.cli.main import main
for name in ["", *{[*QUESTIONS, *STUDIES]}]:
    try:
        main([*name.split(), "--help"])
    except SystemExit:
        pass
heavy = ("numpy", "scipy", "llvmlite", "xarray", "matplotlib", "mottle.analysis.questions")
print([module for module in heavy if module in sys.modules], file=sys.stderr)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == "[]\n"
