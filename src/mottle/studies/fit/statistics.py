"""The record that all the trials of one fit keep together."""

from dataclasses import dataclass, field

from mottle.errors import MottleError


@dataclass
class FitStatistics:
    """How many trials there have been, what the last one took, and what they have shown about the slopes."""

    trials: int = 0
    failed: int = 0
    first_failure: MottleError | None = None
    last_effort: float = 0  # that of the last run, in explicit steps
    last_stiff_method: str | None = None  # the method with which the last run ended, if that was an implicit one
    # For each parameter whose slope must be taken by differences, by its number, the reason.
    differences: dict[int, str] = field(default_factory=dict)

    def note_failure(self, failure: MottleError) -> None:
        self.failed += 1
        if self.first_failure is None:
            self.first_failure = failure
