"""The one list of the questions that can be asked of a model, with their options.

The command line, `mottle.NAME`, the studies and the lab all read this list, and know no question otherwise. To add a
question, write the function NAME in `analysis/questions/NAME/question.py`, and give it an entry below. The
function takes a model, and as keywords `until`, `threads` and the entry's options. It returns an `Answer`.

This module imports no question and no numerical library, so that `mottle --help` is quick.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from mottle.analysis import quantities
from mottle.analysis.quantities import KeyGuide

if TYPE_CHECKING:
    from mottle.discrete.system import System
    from mottle.model.model import Model
    from mottle.results.answer import Answer

KeyPath = tuple[str, ...]  # the steps to a key of an answer, such as ("rates", "u")

COMMON_KEYWORDS = ("until", "threads")  # every question takes these
FILE_KEYWORDS = ("out", "movie", "resume", "force")  # no study passes these on: every point would write the same file
# A name is only a hint of what to offer. No answer depends on it.
_NAMED_AS_INFECTED = re.compile(r"I(_?\w{0,2}|_\w+)|(?i:.*infect.*)")


class QuestionOption(NamedTuple):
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


class Effort(NamedTuple):
    """Roughly what a question costs: so many seconds on any model, and so many plain runs of this one."""

    seconds: float = 0.01
    runs: float = 1
    factorises: bool = False  # whether it also factorises the Jacobian of the whole space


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
    # The keys that `some_keys` finds for less work than the whole answer. A search that reads no others asks for those.
    separable: tuple[str, ...] = ()
    keys: KeyGuide = field(default_factory=KeyGuide)  # what its keys mean
    # The rest is for `verify`.
    effort: Effort = field(default_factory=Effort)
    is_plain_run: bool = False  # whether it steps just as [run] says, and has no other error
    acts_on_cells: bool = False  # whether it would be another question on finer cells

    @property
    def function(self) -> Callable[..., "Answer"]:
        """The function that answers it, imported on first use. It raises `ModelError` if a model does not fit."""
        function: Callable[..., Answer] = getattr(self._module, self.name)
        return function

    @property
    def some_keys(self) -> Callable[..., dict[str, object]]:
        """Like `function`, but it also takes the paths that are `wanted`, which all start with `separable` keys.

        It gives at least those keys, with just the values that they have in the whole answer.
        """
        some_keys: Callable[..., dict[str, object]] = self._module.some_keys
        return some_keys

    @property
    def key_names(self) -> set[str]:
        """The keys at the top of its answer."""
        return {key.name for key in fields(self.function.__annotations__["return"])}

    @property
    def _module(self) -> ModuleType:
        return import_module(f"mottle.analysis.questions.{self.name}.question")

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


def _looks_like_an_epidemic(system: "System") -> bool:
    """Whether new infections are marked, a species is named like the infected, or two equations share a contact."""
    from mottle.language.derivative import degree
    from mottle.language.tree import find

    if find(system.rates.values(), "new") or any(map(_NAMED_AS_INFECTED.fullmatch, system.model.species)):
        return True
    species = {leaf for leaf in find(system.rates.values(), "field") if leaf.data in system.model.species}
    products = Counter(product for rate in system.rates.values() for product in find([rate], "mul"))
    shared = (product for product, uses in products.items() if uses > 1)
    contacts = (product for product in shared if len(species.intersection(find([product], "field"))) == 2)
    return any(degree(contact, species.__contains__) == 2 for contact in contacts)


def _why_not_r0(model: "Model") -> str | None:
    from mottle.discrete.assembly import discretise

    if _looks_like_an_epidemic(discretise(model)):
        return None
    return "Nothing in it looks like an infection. If there is one, mark it with new(...), or ask r0 on its own."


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
        keys=quantities.RUN,
        is_plain_run=True,
    ),
    Question(
        name="equilibria",
        title="Which uniform states has it?",
        help="Find the uniform states, and classify their stability without space.",
        answer_kind=AnswerKind.STATES,
        quick=True,
        keys=quantities.EQUILIBRIA,
        effort=Effort(0.2, runs=0),
    ),
    Question(
        name="steady",
        title="Where does the whole space rest?",
        help="Solve for a steady state of the whole space, stable or not. "
        "With --until, start from the state at that time.",
        listed_after="front",
        separable=("final",),
        keys=quantities.STEADY,
        effort=Effort(0.2, runs=0, factorises=True),
    ),
    Question(
        name="turing",
        title="Can a pattern grow from a uniform state?",
        help="Find whether space turns a stable uniform state into a pattern, and at what wavelength.",
        may_apply=_is_flat_space,
        quick=True,
        keys=quantities.TURING,
        effort=Effort(0.3, runs=0),
    ),
    Question(
        name="pattern",
        title="Which pattern does it make?",
        help="Run a model and describe the pattern that it makes.",
        options=(QuestionOption("species", str, "NAME", "The species, or saved expression, to describe."),),
        answer_kind=AnswerKind.PICTURE,
        may_apply=_is_flat_grid,
        keys=quantities.PATTERN,
        is_plain_run=True,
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
        keys=quantities.FRONT,
        effort=Effort(1, runs=0),
    ),
    Question(
        name="persistence",
        title="Does each species persist?",
        help="Find whether each species recovers when rare, and the floor that it keeps.",
        separable=("persistent", "rates", "verdicts", "floor"),
        keys=quantities.PERSISTENCE,
        effort=Effort(1, runs=0, factorises=True),
    ),
    Question(
        name="r0",
        title="What is its basic reproduction number?",
        help="Find the basic reproduction number. "
        "New infections are read from the equations, or are the terms in new(...).",
        options=(QuestionOption("infected", str, "NAME,…", "The infected species, such as E,I."),),
        may_apply=_looks_like_an_epidemic,
        reason_to_skip=_why_not_r0,
        quick=True,
        separable=("r0", "growth_rate"),
        keys=quantities.R0,
        effort=Effort(0.3, runs=0, factorises=True),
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
        keys=quantities.LYAPUNOV,
        effort=Effort(1, runs=4),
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
        keys=quantities.SYNC,
        effort=Effort(0.5, runs=2),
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
            QuestionOption(
                "within", float, "D", "The distance that counts as following: by default 1e-9 of each species' size."
            ),
        ),
        may_apply=_has_patches,
        reason_to_skip=_why_not_to_control,
        keys=quantities.CONTROL,
        effort=Effort(3, runs=20),
        acts_on_cells=True,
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
        keys=quantities.FLOQUET,
        effort=Effort(1, runs=20),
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
