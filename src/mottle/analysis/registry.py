"""The questions that can be asked of one model. Studies and the lab take any of them, and know none."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mottle.results.answer import Answer

# Each lives in the module of its name. The order is that of a report.
QUESTIONS = {
    "run": "What does it do?",
    "equilibria": "Which uniform states has it?",
    "steady": "Where does the whole space rest?",
    "turing": "Can a pattern grow from a uniform state?",
    "pattern": "Which pattern does it make?",
    "front": "How fast does it spread?",
    "persistence": "Does each species persist?",
    "r0": "What is its basic reproduction number?",
    "lyapunov": "Is it chaotic?",
    "sync": "Do the cells move together?",
    "control": "Can the cells be made to follow one?",
    "floquet": "Has it a stable cycle?",
}


def asker(name: str) -> Callable[..., "Answer"]:
    """The function that answers a question. It raises `ModelError` for a model that the question does not fit."""
    function: Callable[..., Answer] = getattr(import_module(f"mottle.analysis.questions.{name}.question"), name)
    return function
