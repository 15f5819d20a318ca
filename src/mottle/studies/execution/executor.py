"""Who answers the points of a study, and what is said of them all together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from mottle.errors import ModelError, MottleError, SolverError, counted, warn
from mottle.kernels.machine import thread_count
from mottle.studies.execution.cluster import ClusterCrew
from mottle.studies.execution.job import Job, Outcome, Point
from mottle.studies.execution.local import LocalCrew
from mottle.studies.keys import described

Crew = LocalCrew | ClusterCrew
_MOST_WARNINGS = 3


@contextmanager
def crew_for(job: Job, threads: int | None, scheduler: Any, changes: Iterable[Point] = ()) -> Iterator[Crew]:
    """`threads` counts this machine's cores, or those of each point on a cluster. `changes` may name data files."""
    crew: Crew
    if scheduler is None:
        crew = LocalCrew(job, thread_count(threads))
    else:
        crew = ClusterCrew(job.with_files(changes), scheduler, 1 if threads is None else thread_count(threads))
    with closing(crew):
        yield crew


def all_failed(outcomes: Sequence[Outcome], first: Point) -> MottleError:
    """The error of a study in which no point was answered."""
    kind = ModelError if all(outcome.refused for outcome in outcomes) else SolverError
    if len({outcome.failure for outcome in outcomes}) == 1:
        return kind(str(outcomes[0].failure))
    return kind(f"all {len(outcomes):,} points failed. At {described(first)}: {outcomes[0].failure}")


def pass_on_warnings(warned: Iterable[tuple[Point, Outcome]]) -> None:
    """Give each warning once, not once a point. Those that differ only in their numbers count as one."""
    counts = Counter[str]()
    firsts: dict[str, tuple[Point, str]] = {}
    for point, outcome in warned:
        for kind, message in {"".join(filter(str.isalpha, text))[-60:]: text for text in outcome.warnings}.items():
            counts[kind] += 1
            firsts.setdefault(kind, (point, message))
    for kind, count in counts.most_common(_MOST_WARNINGS):
        point, message = firsts[kind]
        others = f" and {counted(count - 1, 'other point')}" if count > 1 else ""
        warn(f"at {described(point)}{others}: {message}")
    if len(counts) > _MOST_WARNINGS:
        warn(f"there were {counted(len(counts) - _MOST_WARNINGS, 'more kind')} of warning.")
