"""`verify`: is an answer an artefact of the cells, the step or the tolerance?

1. `levels.py` finds what can be refined, and `ladders.py` plans three levels of each source of error. `workload.py`
   says whether they fit in memory, and how long they will take.
2. `readings.py` asks the question at each. Where noise or chaos makes numbers scatter, each level is run several times.
3. `judge.py` finds each number's limit (`richardson.py`), and sets its error beside its natural size (`sizes.py`). A
   ladder that shows no order yet, or that `jumps.py` knows to be ragged, gets more levels while they are cheap.
4. `advice.py` says which source is at fault, and what would do. `findings.py` gathers it all.

`answer.py` puts the result in words, and `figure.py` draws it.
"""

from dataclasses import replace
from os import PathLike

from mottle.errors import warn
from mottle.model.memory import free_memory, require_memory
from mottle.model.model import Model
from mottle.stepping.budget import LONGEST_WAIT, Budget, long_wait
from mottle.stepping.threads import thread_count
from mottle.studies.command_line import toml_value
from mottle.studies.execution.capture_warnings import capture_warnings
from mottle.studies.execution.job import QuestionOrName
from mottle.studies.execution.outcome import all_failed
from mottle.studies.keys import Show, UserValue
from mottle.studies.verify.answer import Verification
from mottle.studies.verify.findings import findings
from mottle.studies.verify.judge import Judge
from mottle.studies.verify.judged import JudgedNumber, JudgedVerdict, verdict_kind
from mottle.studies.verify.ladders import Ladders
from mottle.studies.verify.levels import ErrorSource, Refiner, Resolution
from mottle.studies.verify.readings import LevelAsker
from mottle.studies.verify.request import Request
from mottle.studies.verify.sizes import NaturalSizes
from mottle.studies.verify.workload import Workload

_REPEATS = 8  # runs of a level, from which a number's scatter is known to about a quarter
_SECONDS_FOR_REPEATS = 5.0  # beyond this, only the model's own level is repeated in full
_SECONDS_FOR_MORE_LEVELS = 3.0
_WORTH_A_LEVEL = 0.05  # of the error allowed: a smaller uncertainty cannot matter
# Each further level halves the chance that all have missed a jump in the same way, and the harm if they have.
_LEVELS_IF_RAGGED = {ErrorSource.CELLS: 5, ErrorSource.STEP: 9}
_SENSITIVE = 0.1  # of the error allowed: a nudge of the start that moves a number so far shows chaos
_LEAST_SENSITIVE = 1e-6  # of a number's size: a nudge may move it so far just by changing the adaptive steps


def verify(
    model: Model | str | PathLike[str],
    *,
    of: QuestionOrName = "run",
    accuracy: float = 0.01,
    show: Show = None,
    until: float | None = None,
    threads: int | None = None,
    **options: UserValue,
) -> Verification:
    """Ask a question again with tighter tolerances, shorter steps and finer cells, and say whether its answer holds.

    It is `trusted` if every number is right to `accuracy`, as a share of its natural size, and no verdict changes.
    `show` limits that to some keys, or expressions of them. `of` is the question, and gets the remaining options.
    """
    request = Request.of(model, of, accuracy, show, until, options)
    # The model is built many times over, so its warnings are held back. Those of the question itself are passed on.
    with capture_warnings():
        study = _Study(request, thread_count(threads))
        study.require_room()
        seconds = study.seconds_left()
    _warn_if_long(seconds)
    for message in study.ask_as_it_stands():
        warn(message)
    with capture_warnings():
        study.choose_ladders()
        seconds_for_repeats = study.plan_repeats()
    _warn_if_long(seconds_for_repeats)
    with capture_warnings():
        return study.conclude()


def _warn_if_long(seconds: float) -> None:
    if seconds > LONGEST_WAIT:
        warn(f"{long_wait('this check', seconds)} A smaller domain or an earlier --until makes it shorter.")


class _Study:
    """The steps of `verify`, in their order."""

    def __init__(self, request: Request, threads: int) -> None:
        self._request = request
        self._refiner = Refiner(request.job.model, request.question)
        self._sizes = NaturalSizes(self._refiner.system, request)
        self._asker = LevelAsker(request, self._refiner, threads)
        self._ladders = Ladders(self._refiner, self._asker)
        self._workload = Workload(self._refiner, request.question.effort, threads)

    def seconds_left(self) -> float:
        return self._workload.seconds(self._ladders.unasked(self._ladders.plan()))

    def require_room(self) -> None:
        """Refuse if the finest cells would not fit in memory."""
        if ErrorSource.CELLS not in self._ladders.depths:
            return
        factor = 2 ** self._ladders.depths[ErrorSource.CELLS]
        cells = " × ".join(f"{count:,}" for count in self._refiner.shape(factor))
        coarser = [max(1, count // factor) for count in self._refiner.model.space.shape]
        remedy = (
            "Verify a smaller piece of the domain with cells of the same size, by cutting space.size and space.cells "
            f"alike. Or start from coarser cells, as with --set space.cells={toml_value(coarser)}: the last "
            "level is then the model as it stands."
        )
        require_memory(self._workload.bytes(factor), f"checking on {cells} cells", remedy)

    def ask_as_it_stands(self) -> tuple[str, ...]:
        """Ask of the model itself, and give the warnings. Its failure is that of the whole."""
        if self._asker.read(Resolution()) is None:
            raise all_failed([self._asker.outcomes[Resolution()]], {})
        return self._asker.outcomes[Resolution()].warnings

    def choose_ladders(self) -> None:
        """Keep the sources that the question depends on, and find whether its numbers scatter."""
        ladders = self._ladders
        is_plain_run = self._request.question.is_plain_run
        if not is_plain_run:
            ladders.drop_unused()
        other_seed = replace(ladders.start, seed=1)
        meets_noise = self._refiner.is_noisy and ErrorSource.STEP not in ladders.unused
        if meets_noise and (is_plain_run or not ladders.are_alike(ladders.start, other_seed)):
            ladders.scatter = "seed"
        elif ErrorSource.TOLERANCE not in ladders.unused:
            source = ladders.time_source
            ladders.nudged_at = ladders.answered(ladders.plan()[source])[-1] if source else ladders.start
            if self._is_sensitive():
                ladders.nudged_at = None
                ladders.scatter = "nudge"

    def plan_repeats(self) -> float:
        """Choose how often each level is run, and give the seconds that the repeats will take."""
        ladders = self._ladders
        if ladders.scatter is None:
            return 0.0
        once = self._workload.seconds({ladders.start}.union(*ladders.plan().values()))
        still_to_ask = self.seconds_left()
        ladders.repeats_at_start = _REPEATS
        ladders.repeats = max(1, min(_REPEATS, int(_SECONDS_FOR_REPEATS / once)))
        return self.seconds_left() - still_to_ask

    def conclude(self) -> Verification:
        """Judge, and climb on for as long as that is cheap and may change the result."""
        budget = Budget(_SECONDS_FOR_MORE_LEVELS)
        while True:
            judge = Judge(self._request, self._ladders, self._sizes)
            numbers, verdicts = judge.judge([each.text for each in self._request.shown] or judge.base.entries)
            if not any(self._deepen(source, budget) for source in _in_doubt(numbers, verdicts)):
                return findings(self._request, self._ladders, judge, numbers, verdicts)

    def _deepen(self, source: ErrorSource, budget: Budget) -> bool:
        """Give a ladder one more level, if there is room and time for it."""
        ladders = self._ladders
        depths = ladders.deeper(source)
        if depths is None or any(ladders.failures()):
            return False
        if source is ErrorSource.CELLS:
            finest = Resolution(cells=2 ** depths[source])  # to find its stable step would already be work
            if self._workload.seconds([finest]) > budget.limit or self._workload.bytes(finest.cells) > free_memory():
                return False
        seconds = self._workload.seconds(ladders.unasked(ladders.plan(depths)))
        if budget.spent + seconds > budget.limit:
            return False
        budget.charge(seconds)
        ladders.depths = depths
        return True

    def _is_sensitive(self) -> bool:
        """Whether a nudge of the start, as small as rounding, changes any number or verdict of the answer."""
        judge = Judge(self._request, self._ladders, self._sizes)
        numbers, verdicts = judge.judge(judge.base.entries)
        share = max(_SENSITIVE * self._request.accuracy, _LEAST_SENSITIVE)
        moved = any(number.errors.get(ErrorSource.ROUNDING, 0.0) > share * number.size for number in numbers)
        return moved or any(ErrorSource.ROUNDING in verdict.changes for verdict in verdicts)


def _in_doubt(numbers: list[JudgedNumber], verdicts: list[JudgedVerdict]) -> list[ErrorSource]:
    """The sources of which another level could change the result, in the order of the chain."""
    doubtful = set()
    for number in numbers:
        doubtful |= {source for source in number.trends if _is_worth_a_level(number, source)}
        if number.is_open:
            doubtful.add(max(number.errors, key=number.errors.__getitem__))
    for verdict in verdicts:
        changes = verdict.changes.items()
        doubtful |= {source for source, values in changes if verdict_kind(values[-1]) != verdict_kind(values[-2])}
    return [source for source in (ErrorSource.STEP, ErrorSource.TOLERANCE, ErrorSource.CELLS) if source in doubtful]


def _is_worth_a_level(number: JudgedNumber, source: ErrorSource) -> bool:
    trend = number.trends[source]
    limit = trend.limit
    if limit.ragged and len(trend.values) < _LEVELS_IF_RAGGED[source]:
        return True
    if not limit.firm:
        return limit.uncertainty > _WORTH_A_LEVEL * number.allowed
    # A shorter step compiles nothing, so it is better to reach the one that would do than to extrapolate to it.
    return source is ErrorSource.STEP and not number.statistic and abs(trend.values[-1] - limit.value) > number.allowed
