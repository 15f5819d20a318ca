"""The one list of the questions that can be asked of a model, with their options.

The command line, `mottle.NAME`, the studies and the lab all read this list, and know no question otherwise. To add a
question, write the function NAME in `analysis/questions/NAME/question.py`, and give it an entry below. The
function takes a model, and as keywords `until`, `threads` and the entry's options. It returns an `Answer`.

This module imports no question and no numerical library, so that `mottle --help` is quick.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mottle.discrete.system import System
    from mottle.model.model import Model
    from mottle.results.answer import Answer

COMMON_KEYWORDS = ("until", "threads")  # every question takes these
FILE_KEYWORDS = ("out", "movie", "resume", "force")  # no study passes these on: every point would write the same file


@dataclass(frozen=True)
class QuestionOption:
    """A keyword of a question's function, and the flag of the same name. The default is the function's own."""

    name: str
    kind: type  # what the command line reads: str, int or float; or bool, for a flag that takes no value
    metavar: str | None  # what stands for the value in `--help`
    help: str


class AnswerKind(Enum):
    """What a study may assume of an answer beyond its JSON keys. This chooses the figure of a sweep."""

    KEYS = auto()  # nothing
    RUN = auto()  # a `RunAnswer`: one simulation, whose keys describe its end
    PICTURE = auto()  # it describes one field: it has `species` and `final_picture()`
    STATES = auto()  # its key `states` lists equilibria, each with its `values` and `stability`


@dataclass(frozen=True, kw_only=True)
class Question:
    """An entry of the registry. Only `name`, `title` and `help` must be given."""

    name: str  # of the folder, the function, the command, and the key in a report
    title: str  # its heading in a report and in the lab
    help: str  # the summary of its command
    options: tuple[QuestionOption, ...] = ()
    answer_kind: AnswerKind = AnswerKind.KEYS
    # The command that it follows in `mottle --help`, if that is not the one before it here.
    listed_after: str | None = None
    # Whether the lab offers it. This leaves out only what plainly cannot be asked; the question may still refuse.
    may_apply: Callable[["System"], bool] = lambda system: True
    # Whether it is usually cheap. A report asks these first, so that a model far too large still gets answers.
    quick: bool = False
    # Why a report leaves it out for a model, although it could be answered; or None.
    reason_to_skip: Callable[["Model"], str | None] = lambda model: None

    @property
    def function(self) -> Callable[..., "Answer"]:
        """The function that answers it, imported on first use. It raises `ModelError` if a model does not fit."""
        module = import_module(f"mottle.analysis.questions.{self.name}.question")
        function: Callable[..., Answer] = getattr(module, self.name)
        return function

    @property
    def option_names(self) -> list[str]:
        return [option.name for option in self.options]


def _has_several_cells(system: "System") -> bool:
    return math.prod(system.shape) > 1


def _is_flat_space(system: "System") -> bool:
    """Whether there are several cells, which are not the shells of a round shape."""
    return _has_several_cells(system) and system.model.space.geometry is None


def _is_flat_grid(system: "System") -> bool:
    """Whether the space is flat, and is no network."""
    return _is_flat_space(system) and system.model.space.axes > 0


def _is_flat_grid_of_fixed_size(system: "System") -> bool:
    return _is_flat_grid(system) and system.model.space.growth is None


def _has_patches(system: "System") -> bool:
    return _has_several_cells(system) and system.model.space.kind != "continuum"


def _marks_new_infections(system: "System") -> bool:
    from mottle.language.tree import find

    return bool(find(list(system.rates.values()), "new"))


def _why_not_to_control(model: "Model") -> str | None:
    if model.space.kind == "continuum":
        return "It steers each cell on its own, and the cells of a continuum only approximate it."
    return None


# In the order of a report and of the lab.
_ENTRIES = (
    Question(
        name="run",
        title="What does it do?",
        help="Simulate a model.",
        answer_kind=AnswerKind.RUN,
    ),
    Question(
        name="equilibria",
        title="Which uniform states has it?",
        help="Find the uniform states, and classify their stability without space.",
        answer_kind=AnswerKind.STATES,
        quick=True,
    ),
    Question(
        name="steady",
        title="Where does the whole space rest?",
        help="Solve for a steady state of the whole space, stable or not. "
        "With --until, start from the state at that time.",
        listed_after="front",
    ),
    Question(
        name="turing",
        title="Can a pattern grow from a uniform state?",
        help="Find whether space turns a stable uniform state into a pattern, and at what wavelength.",
        may_apply=_is_flat_space,
        quick=True,
    ),
    Question(
        name="pattern",
        title="Which pattern does it make?",
        help="Run a model and describe the pattern that it makes.",
        options=(QuestionOption("species", str, "NAME", "The species, or saved expression, to describe."),),
        answer_kind=AnswerKind.PICTURE,
        may_apply=_is_flat_grid,
    ),
    Question(
        name="front",
        title="How fast does it spread?",
        help="Measure how fast an invasion spreads, beside what linear theory predicts.",
        options=(
            QuestionOption("species", str, "NAME", "The species whose edge is followed."),
            QuestionOption("direction", str, "left|right", "The way the invader heads."),
        ),
        may_apply=_is_flat_grid_of_fixed_size,
    ),
    Question(
        name="persistence",
        title="Does each species persist?",
        help="Find whether each species recovers when rare, and the floor that it keeps.",
    ),
    Question(
        name="r0",
        title="What is its basic reproduction number?",
        help="Find the basic reproduction number. New infections are the terms in new(...).",
        options=(QuestionOption("infected", str, "NAME,…", "The infected species, such as E,I."),),
        may_apply=_marks_new_infections,
        quick=True,
    ),
    Question(
        name="lyapunov",
        title="Is it chaotic?",
        help="Is it chaotic? Find the Lyapunov exponents, the dimension and the entropy.",
        options=(
            QuestionOption(
                "count", int, "K", "How many exponents to find. Default: all of a small system, else a few."
            ),
            QuestionOption("local", bool, None, "Also give each cell its local exponent."),
        ),
    ),
    Question(
        name="sync",
        title="Do the cells move together?",
        help="Do the cells or patches move together?",
        options=(
            QuestionOption("species", str, "NAME", "The species to correlate and draw. Default: the first."),
            QuestionOption("low", float, "LEVEL", "A cell is low under this level. Default: its own mean."),
        ),
        may_apply=_has_several_cells,
    ),
    Question(
        name="control",
        title="Can the cells be made to follow one?",
        help="Make every cell follow a leader, with a bounded push.",
        options=(
            QuestionOption("leader", str, "I", "The cell to follow: an index, i,j or a node's name."),
            QuestionOption("limit", float, "U", "The largest push. Without it, the least that works is found."),
            QuestionOption("trials", int, "N", "How many random starts to try."),
            QuestionOption("gain", float, "G", "The strength of the feedback; in a map, the share closed a step."),
            QuestionOption(
                "cancel", bool, None, "In a flow, also make up the difference in rates, as a map's push does."
            ),
            QuestionOption("within", float, "D", "The distance that counts as following: 1e-9 by default."),
        ),
        may_apply=_has_patches,
        reason_to_skip=_why_not_to_control,
    ),
    Question(
        name="floquet",
        title="Has it a stable cycle?",
        help="Find a periodic orbit, and whether it is stable.",
        options=(
            QuestionOption(
                "period", float, "T", "A multiple of the forcing's period, a map's cycle, or a guess for a free one."
            ),
            QuestionOption("count", int, "K", "How many multipliers to give."),
        ),
    ),
)
QUESTIONS = {question.name: question for question in _ENTRIES}
RUN = QUESTIONS["run"]  # for those that need a plain simulation, whatever else was asked


def answer_kind(name: str) -> AnswerKind:
    """The kind of answer that goes with a name. A function of the user's own, which has no entry, gives only keys."""
    return QUESTIONS[name].answer_kind if name in QUESTIONS else AnswerKind.KEYS


def in_help_order() -> list[Question]:
    """The questions as `mottle --help` lists them."""
    names = list(QUESTIONS)
    for question in QUESTIONS.values():
        if question.listed_after is not None:
            names.remove(question.name)
            names.insert(names.index(question.listed_after) + 1, question.name)
    return [QUESTIONS[name] for name in names]
