"""What a claim is: a statement, a criterion, and a function that computes the evidence and applies the criterion.

The numbers that decide a verdict stand in that function, just under the criterion that states them in words.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from mottle.studies.papers.asker import Asker

Verdict = Literal["holds", "partly", "fails", "unclear"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
Judgement = tuple[Verdict, str]  # with what was computed, in words
Check = Callable[[Asker], Judgement]


@dataclass(frozen=True)
class Claim:
    """A claim of a paper. `printed` is its statement in our words, and `where` its place in the paper."""

    name: str
    where: str
    printed: str
    criterion: str
    check: Check


class Claims(list[Claim]):
    """The claims of one module. Used as a decorator, it adds a claim whose check is the decorated function."""

    def __call__(self, name: str, where: str, printed: str, criterion: str) -> Callable[[Check], Check]:
        def add(check: Check) -> Check:
            self.append(Claim(name, where, printed, criterion, check))
            return check

        return add


def verdict(holds: object, partly: object = False) -> Verdict:
    """Give the best verdict whose condition is true."""
    if holds:
        return "holds"
    return "partly" if partly else "fails"


def across_readings(agreements: Iterable[object]) -> Verdict:
    """Judge a claim that can be read in several ways, from whether it holds on each. It is unclear if they differ."""
    outcomes = set(map(bool, agreements))
    return "unclear" if len(outcomes) > 1 else verdict(outcomes.pop())


def near(value: float, expected: float, share: float) -> bool:
    """Whether a value is within this share of the expected one."""
    return abs(value - expected) <= share * abs(expected)


def listed(values: Iterable[float], digits: int = 4) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in values)
