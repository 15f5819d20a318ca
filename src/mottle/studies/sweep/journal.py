"""The record of a sweep, from which all else is made: a line of JSON for what was asked, then one for each row.

A row is appended in one write as it finishes, so a kill can tear only the last line.
"""

import base64
import inspect
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mottle._version import __version__
from mottle.errors import ModelError, Place
from mottle.model.model import build
from mottle.model.source import Source
from mottle.studies.execution.job import Job, Outcome
from mottle.studies.keys import to_text
from mottle.studies.sweep.grid import Grid

FORMAT = 1


@dataclass(frozen=True)
class Journal:
    heading: dict[str, Any]
    outcomes: dict[int, Outcome]

    @property
    def grid(self) -> Grid:
        return Grid(self.heading["vary"])

    @property
    def job(self) -> Job:
        return Job(build(_source(self.heading), warn_unused=False), self.heading["of"], self.heading["options"])

    def difference(self, heading: Mapping[str, Any]) -> str | None:
        """What keeps another sweep from being the rest of this one."""
        saved, asked = self.heading, json.loads(to_text(heading))
        if setting := _source(saved).difference(_source(asked), ()):
            return f"another model ({setting} differs)"
        if any(saved[key] != asked[key] for key in ("of", "function", "options")):
            return f"another question ({saved['of']}, with the options {json.dumps(saved['options'])})"
        if to_text(saved["vary"]) != to_text(asked["vary"]):
            return f"another grid ({' by '.join(f'{len(v)} of {name}' for name, v in saved['vary'].items())})"
        return None


def heading_of(job: Job, grid: Grid) -> dict[str, Any]:
    """All that is needed to repeat the sweep, its data files included."""
    given, function = job.with_files(grid.naming_files()).model.given, ""
    with suppress(OSError, TypeError):
        function = "" if isinstance(job.question, str) else inspect.getsource(job.question).strip()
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


def _source(heading: Mapping[str, Any]) -> Source:
    files = {path: base64.b64decode(content) for path, content in heading["files"].items()}
    return Source(heading["model"], f"{heading['name']}.toml", None, heading["overrides"], files)


def first_line(heading: Mapping[str, Any]) -> bytes:
    return f"{to_text(heading)}\n".encode()


def line(number: int, outcome: Outcome) -> bytes:
    answer, failure, refused, warnings, _ = outcome
    rest = f',"failure":{json.dumps(failure)},"refused":{json.dumps(refused)}' if answer is None else ""
    rest += f',"warnings":{json.dumps(warnings)}' if warnings else ""
    return f'{{"point":{number},"answer":{answer or "null"}{rest}}}\n'.encode()


def read_journal(lines: Iterable[bytes], path: Path) -> Journal:
    """A row that cannot be read is left out, and so is computed again."""
    lines = iter(lines)
    heading, outcomes = _read_heading(next(lines, b""), path), {}
    points = len(Grid(heading["vary"]))
    for text in lines:
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            row = json.loads(text)
            answer = None if row["answer"] is None else to_text(row["answer"])
            failure = None if answer else str(row["failure"])
            if type(row["point"]) is int and 0 <= row["point"] < points:
                warnings = tuple(map(str, row.get("warnings", ())))
                outcomes[row["point"]] = Outcome(answer, failure, bool(row.get("refused")), warnings)
    return Journal(heading, outcomes)


def _read_heading(text: bytes, path: Path) -> dict[str, Any]:
    with suppress(ValueError, TypeError, KeyError, AttributeError, RecursionError):
        heading: dict[str, Any] = json.loads(text)
        if heading["mottle_format"] > FORMAT:
            newer = f"a newer mottle ({heading['mottle_version']}) saved this sweep. Upgrade to read it."
            raise ModelError(newer, Place(str(path)))
        _source(heading)
        if len(Grid(heading["vary"])) and heading.keys() >= {"of", "function", "options"}:
            return heading
    raise damaged(path)


def damaged(path: Path) -> ModelError:
    return ModelError("this sweep is damaged, or was changed by another program.", Place(str(path)))
