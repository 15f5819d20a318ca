"""The record of a sweep, from which all else is made: a line of JSON for what was asked, then one for each row.

A row is appended in one write as it finishes, so a kill can tear only the last line.
"""

import base64
import inspect
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mottle._version import __version__
from mottle.errors import ModelError, Place
from mottle.model.model import build
from mottle.model.source import Source
from mottle.results.answer import Json
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import PointOutcome
from mottle.studies.keys import to_text
from mottle.studies.sweep.grid import SweepGrid

Heading = dict[str, Json]  # the first line: all that is needed to repeat the sweep

FORMAT = 1


@dataclass(frozen=True)
class Journal:
    """A journal that has been read: what was asked, and the outcome of each finished point by its number."""

    heading: Heading
    outcomes: dict[int, PointOutcome]

    @property
    def grid(self) -> SweepGrid:
        return SweepGrid(self.heading["vary"])

    @property
    def job(self) -> Job:
        return Job(build(_source(self.heading), warn_unused=False), self.heading["of"], self.heading["options"])

    def difference(self, heading: Heading) -> str | None:
        """Say what keeps the sweep with this heading from being the rest of the saved one; None if nothing does."""
        saved = self.heading
        asked = json.loads(to_text(heading))  # as it would be read back
        if setting := _source(saved).difference(_source(asked), ()):
            return f"another model ({setting} differs)"
        if any(saved[key] != asked[key] for key in ("of", "function", "options")):
            return f"another question ({saved['of']}, with the options {json.dumps(saved['options'])})"
        if to_text(saved["vary"]) != to_text(asked["vary"]):
            return f"another grid ({' by '.join(f'{len(v)} of {name}' for name, v in saved['vary'].items())})"
        return None


def heading_of(job: Job, grid: SweepGrid) -> Heading:
    """Describe a sweep fully, its data files included."""
    given = job.with_files(grid.changes_naming_files()).model.given
    function = ""
    if callable(job.question):
        with suppress(OSError, TypeError):  # its source may not be known
            function = inspect.getsource(job.question).strip()
    return {
        "mottle_format": FORMAT,
        "mottle_version": __version__,
        "name": job.model.name,
        "of": job.name,
        "function": function,
        "options": job.options,
        "vary": grid.values,
        "model": given.text,
        "overrides": given.overrides,
        "files": {path: base64.b64encode(content).decode() for path, content in given.files.items()},
    }


def _source(heading: Heading) -> Source:
    """Give the model that a heading describes, as text, changes and data files."""
    files = {path: base64.b64decode(content) for path, content in heading["files"].items()}
    return Source(heading["model"], f"{heading['name']}.toml", None, heading["overrides"], files)


def heading_line(heading: Heading) -> bytes:
    return f"{to_text(heading)}\n".encode()


def row_line(number: int, outcome: PointOutcome) -> bytes:
    """Write the line of one point. Its answer is JSON already, and goes in as it is."""
    entries = {"point": str(number), "answer": "null" if outcome.answer is None else outcome.answer}
    if outcome.answer is None:
        entries["failure"] = json.dumps(outcome.failure)
        entries["refused"] = json.dumps(outcome.refused)
    if outcome.warnings:
        entries["warnings"] = json.dumps(outcome.warnings)
    body = ",".join(f'"{key}":{text}' for key, text in entries.items())
    return f"{{{body}}}\n".encode()


def read_journal(lines: Iterable[bytes], path: Path) -> Journal:
    """Read a journal. A row that cannot be read is left out, and so is computed again."""
    lines = iter(lines)
    heading = _read_heading(next(lines, b""), path)
    outcomes = {}
    points = len(SweepGrid(heading["vary"]))
    for text in lines:
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            row = json.loads(text)
            answer = None if row["answer"] is None else to_text(row["answer"])
            failure = None if answer else str(row["failure"])
            if type(row["point"]) is int and 0 <= row["point"] < points:
                warnings = tuple(map(str, row.get("warnings", ())))
                outcomes[row["point"]] = PointOutcome(answer, failure, bool(row.get("refused")), warnings)
    return Journal(heading, outcomes)


def _read_heading(text: bytes, path: Path) -> Heading:
    """Read the first line, and raise if it is of a newer format, or lacks a part."""
    with suppress(ValueError, TypeError, KeyError, AttributeError, RecursionError):
        heading: Heading = json.loads(text)
        if heading["mottle_format"] > FORMAT:
            newer = f"a newer mottle ({heading['mottle_version']}) saved this sweep. Upgrade to read it."
            raise ModelError(newer, Place(str(path)))
        _source(heading)  # only to see that it can be read
        if len(SweepGrid(heading["vary"])) and heading.keys() >= {"of", "function", "options"}:
            return heading
    raise damaged(path)


def damaged(path: Path) -> ModelError:
    return ModelError("this sweep is damaged, or was changed by another program.", Place(str(path)))
