"""Questions asked side by side, each in a process that can be stopped when its time is up."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass

import cloudpickle

from mottle.analysis.registry import RUN
from mottle.model.model import Model
from mottle.results.answer import Answer
from mottle.results.progress import progress
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import PointOutcome, without_place
from mottle.studies.execution.worker import WorkerLost, WorkerProcess
from mottle.studies.keys import Point
from mottle.studies.report.reported import ReportedAnswer, Unanswered

Study = Callable[..., Answer]  # of a model, with the keywords `of` and `threads`

_MOST_AT_ONCE = 4  # each may hold a whole run in memory
_FAIR_SHARE = 0.25  # of the time allowed: after this, a question gives way to those that wait
_SECONDS_A_POLL = 0.1
_MORE_TIME = "Ask it on its own, or allow more with --seconds."


def ask_in_time(
    model: Model, questions: Sequence[str], cores: int, seconds: float, study: Study | None = None
) -> dict[str, ReportedAnswer | Unanswered]:
    """Give what came of each question, or of a study of each, within so many seconds. They are begun in order."""
    scheduler = _Scheduler(model, questions, cores, seconds, study)
    with closing(scheduler), progress(model.name, len(questions)) as report:
        while scheduler.running or scheduler.may_begin():
            scheduler.begin_waiting()
            scheduler.collect_finished()
            scheduler.stop_overdue()
            report(len(scheduler.results))
    never_begun = Unanswered("out of time", f"The time was over before its turn. {_MORE_TIME}")
    return scheduler.results | dict.fromkeys(scheduler.waiting, never_begun)


class _AnyQuestion(Job):
    """A job whose point names the question, so that one process serves for many.

    If its own `question` is a function, that is a study to make of each. Otherwise it is not used.
    """

    def answer(self, point: Point, threads: int) -> PointOutcome:
        if callable(self.question):
            return Job(self.model, self.question, {"of": point["question"]}, sketch=_pickled).answer({}, threads)
        return Job(self.model, point["question"], {}, sketch=_pickled).answer({}, threads)


def _pickled(answer: Answer) -> bytes:
    return bytes(cloudpickle.dumps(ReportedAnswer.of(answer)))


@dataclass(frozen=True)
class _Attempt:
    question: str
    worker: WorkerProcess
    started: float


class _Scheduler:
    """Moves each question from `waiting`, through `running`, to `results`. A thread waits on each running worker."""

    def __init__(self, model: Model, questions: Sequence[str], cores: int, seconds: float, study: Study | None) -> None:
        self.waiting = deque(questions)
        self.running: dict[Future[PointOutcome], _Attempt] = {}  # the oldest first
        self.results: dict[str, ReportedAnswer | Unanswered] = {}
        self._model = model
        self._job = _AnyQuestion(model, study or RUN.name, {}).packed()
        self._at_once = min(cores, _MOST_AT_ONCE)
        self._threads_each = cores // self._at_once
        self._fair_seconds = _FAIR_SHARE * seconds
        self._deadline = time.monotonic() + seconds
        self._workers: list[WorkerProcess] = []
        self._idle: list[WorkerProcess] = []
        self._pool = ThreadPoolExecutor(self._at_once)

    def may_begin(self) -> bool:
        return bool(self.waiting) and time.monotonic() < self._deadline

    def begin_waiting(self) -> None:
        """Begin as many questions as there is room for, each on an idle worker or a new one."""
        while len(self.running) < self._at_once and self.may_begin():
            is_new = not self._idle
            if is_new:
                worker = WorkerProcess()
                self._workers.append(worker)
            else:
                worker = self._idle.pop()
            attempt = _Attempt(self.waiting.popleft(), worker, time.monotonic())
            self.running[self._pool.submit(self._ask, attempt, is_new)] = attempt

    def collect_finished(self) -> None:
        """Wait a moment for questions to finish, and take their results."""
        for future in wait(self.running, _SECONDS_A_POLL, FIRST_COMPLETED).done:
            attempt = self.running.pop(future)
            self.results[attempt.question] = _result_of(future.result(), self._model)
            if attempt.worker.process.poll() is None:
                self._idle.append(attempt.worker)

    def stop_overdue(self) -> None:
        """Stop the oldest question if the time is up, or if others wait while every worker is past its fair share."""
        now = time.monotonic()
        slow = sum(now - attempt.started > self._fair_seconds for attempt in self.running.values())
        holds_others_up = bool(self.waiting) and slow == self._at_once
        if self.running and (holds_others_up or now > self._deadline):
            oldest = self.running.pop(next(iter(self.running)))
            oldest.worker.process.kill()
            reason = f"It was stopped after {now - oldest.started:.3g} seconds. {_MORE_TIME}"
            self.results[oldest.question] = Unanswered("out of time", reason)

    def close(self) -> None:
        """End the workers. They are killed first, since that wakes the threads that wait on them."""
        for worker in self._workers:
            worker.process.kill()
        self._pool.shutdown()
        for worker in self._workers:
            worker.close()

    def _ask(self, attempt: _Attempt, is_new: bool) -> PointOutcome:
        """Put a question to its worker, and wait for the outcome. This runs on a thread of the pool."""
        try:
            if is_new:
                attempt.worker.load(self._job)
            [outcome] = attempt.worker.answer([(0, {"question": attempt.question})], self._threads_each)
        except WorkerLost as loss:
            return PointOutcome(None, f"its process died ({loss}). It may need more memory than the machine has.")
        return outcome


def _result_of(outcome: PointOutcome, model: Model) -> ReportedAnswer | Unanswered:
    if outcome.failure is None:
        answer: ReportedAnswer = pickle.loads(outcome.sketch)
        return answer.with_warnings(outcome.warnings)
    return Unanswered("declined" if outcome.refused else "failed", without_place(outcome.failure, model.given.name))
