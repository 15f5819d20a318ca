"""Questions asked side by side, each in a process that can be stopped when its time is up."""

import pickle
import re
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace

import cloudpickle

from mottle.model.model import Model
from mottle.results.answer import Answer
from mottle.results.progress import progress
from mottle.studies.execution.job import Job, Outcome, Point
from mottle.studies.execution.worker import Worker, WorkerLost
from mottle.studies.report.finding import Finding, Gap

_MOST_AT_ONCE = 4  # each may hold a whole run in memory
_TURN = 0.25  # of the time: after this, a question gives way to those that wait
_MORE_TIME = "Ask it on its own, or allow more with --seconds."


class _Inquiry(Job):
    """A job whose points are questions, so that one process serves for many."""

    def answer(self, point: Point, threads: int) -> Outcome:
        return Job(self.model, point["question"], {}, _packed).answer({}, threads)


def _packed(answer: Answer) -> bytes:
    return bytes(cloudpickle.dumps(Finding.of(answer)))


@dataclass(frozen=True)
class _Turn:
    question: str
    worker: Worker
    started: float


def ask(model: Model, questions: Sequence[str], cores: int, seconds: float) -> dict[str, Finding | Gap]:
    """They are begun in this order."""
    at_once, job, end = min(cores, _MOST_AT_ONCE), _Inquiry(model, "run", {}).packed(), time.monotonic() + seconds
    waiting, idle, hired = deque(questions), list[Worker](), list[Worker]()
    turns: dict[Future[Outcome], _Turn] = {}
    results: dict[str, Finding | Gap] = {}

    def put(question: str, worker: Worker, is_new: bool) -> Outcome:
        try:
            if is_new:
                worker.brief(job)
            [outcome] = worker.answer([(0, {"question": question})], cores // at_once)
        except WorkerLost as loss:
            return Outcome(None, f"its process died ({loss}). It may need more memory than the machine has.")
        return outcome

    with ThreadPoolExecutor(at_once) as pool, progress(model.name, len(questions)) as report:
        try:
            while turns or (waiting and time.monotonic() < end):
                while waiting and len(turns) < at_once and time.monotonic() < end:
                    if is_new := not idle:
                        hired.append(Worker())
                    turn = _Turn(waiting.popleft(), hired[-1] if is_new else idle.pop(), time.monotonic())
                    turns[pool.submit(put, turn.question, turn.worker, is_new)] = turn
                for future in wait(turns, 0.1, FIRST_COMPLETED).done:
                    turn = turns.pop(future)
                    results[turn.question] = _result(future.result(), model)
                    idle += [turn.worker] * (turn.worker.process.poll() is None)
                now = time.monotonic()
                stuck = waiting and sum(now - turn.started > _TURN * seconds for turn in turns.values()) == at_once
                if turns and (stuck or now > end):
                    turn = turns.pop(next(iter(turns)))  # the oldest
                    turn.worker.process.kill()
                    reason = f"It was stopped after {now - turn.started:.3g} seconds. {_MORE_TIME}"
                    results[turn.question] = Gap("out of time", reason)
                report(len(results))
        finally:
            for worker in hired:
                worker.process.kill()
            pool.shutdown()
            for worker in hired:
                worker.close()
    unasked = Gap("out of time", f"The {seconds:g} seconds were over before its turn. {_MORE_TIME}")
    return results | dict.fromkeys(waiting, unasked)


def _result(outcome: Outcome, model: Model) -> Finding | Gap:
    if outcome.failure is None:
        finding: Finding = pickle.loads(outcome.sketch)
        return replace(finding, _warnings=outcome.warnings)
    # The file's name and the quoted line would only clutter a list of reasons.
    reason = re.sub(rf"^{re.escape(model.given.name)}(:\d+)?: ", "", outcome.failure).partition("\n    ")[0]
    return Gap("declined" if outcome.refused else "failed", reason)
