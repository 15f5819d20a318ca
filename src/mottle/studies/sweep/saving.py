"""Saving a sweep as it goes: each row to the journal at once, and the files of `--out` from time to time."""

import os
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import IO

from mottle._version import __version__
from mottle.errors import ModelError, Place, SolverError, warn
from mottle.results.claim import claimed
from mottle.results.outputs import output_path, writing
from mottle.studies.execution.job import Job, Outcome
from mottle.studies.sweep import journal
from mottle.studies.sweep.files import find_journal, journal_path, write_whole
from mottle.studies.sweep.grid import Grid
from mottle.studies.sweep.rows import Rows

Out = str | PathLike[str] | Iterable[str | PathLike[str]] | None
_SECONDS_BETWEEN_WRITES = 0.5
_WORK_FOR_EACH_WRITE = 20  # times as long as it took to write


def output_paths(out: Out, resume: bool, force: bool) -> list[Path]:
    """The NetCDF file comes first, and gives the journal its name."""
    given = [out] if isinstance(out, str | PathLike) else list(out or ())
    paths = {path.suffix.lower(): path for path in (output_path(name, (".nc", ".csv")) for name in given)}
    if len(paths) < len(given):
        raise ModelError("a sweep writes at most one .nc file and one .csv file. Give --out once for each.")
    if resume and (force or not paths):
        raise ModelError("--resume continues a saved sweep. Give it with --out, and without --force.")
    return [paths[ending] for ending in (".nc", ".csv") if ending in paths]


class Saving:
    """`outcomes` holds the finished points, those of an earlier sitting too. The files are let go with `held`."""

    def __init__(self, job: Job, grid: Grid, paths: list[Path], resume: bool, force: bool, held: ExitStack) -> None:
        self.grid, self.paths, self.held = grid, paths, held
        self.outcomes: dict[int, Outcome] = {}
        self.file: IO[bytes] | None = None
        self.due, self.thread = 0.0, threading.current_thread()
        if not paths:
            return
        for path in paths:
            held.enter_context(claimed(path))
        self.heading, self.journal = journal.heading_of(job, grid), journal_path(paths[0])
        if resume:
            self._resume()
        elif not force:
            self._refuse_to_replace()

    def add(self, number: int, outcome: Outcome) -> None:
        """Any thread may call this, one at a time."""
        # As long as it may all be one mistake of input, no file is made or replaced.
        doubtful = outcome.refused and outcome.failure == next(iter(self.outcomes.values()), outcome).failure
        if self.paths and not self.file and not doubtful:
            self._begin(anew=True)
        if self.file:
            self._append(self.file, journal.line(number, outcome))
        self.outcomes[number] = outcome
        if self.file and time.monotonic() > self.due:
            self._refresh()

    def _refresh(self) -> None:
        # A question of the user's own may be using the NetCDF library, on the caller's thread.
        if threading.current_thread() is self.thread or self.paths[0].suffix.lower() != ".nc":
            started = time.monotonic()
            with suppress(SolverError):  # a spreadsheet may be holding the file; the journal has the rows
                self._write()
            taken = time.monotonic() - started if self.due else 0  # the first write is mostly the loading of libraries
            self.due = time.monotonic() + max(_SECONDS_BETWEEN_WRITES, _WORK_FOR_EACH_WRITE * taken)

    def finish(self) -> None:
        if self.file:
            self._write()
            self.file.close()
            if len(self.outcomes) == len(self.grid) and self.paths[0].suffix.lower() == ".nc":
                self.journal.unlink()

    def _refuse_to_replace(self) -> None:
        choices = "Choose another name, replace it with --force, or continue it with --resume."
        for path in self.paths:
            if path.exists():
                raise ModelError(f"'{path}' already exists. {choices}")
        # The journal of a finished sweep whose table the user has removed is of no more use.
        if (found := find_journal(self.paths[0])) and len(found.outcomes) < len(found.grid):
            raise ModelError(f"'{self.journal}' holds an unfinished sweep. {choices}")

    def _resume(self) -> None:
        saved = [path for path in self.paths if journal_path(path).is_file()] or [p for p in self.paths if p.exists()]
        found = find_journal(saved[0]) if saved else None
        if found is None:
            warn(f"there is no '{self.paths[0]}' to resume, so the sweep starts from the beginning.")
            return
        if difference := found.difference(self.heading):
            message = f"this sweep was made with {difference}. Use the same, or --force a new one."
            raise ModelError(message, Place(str(saved[0])))
        if (version := found.heading.get("mottle_version")) != __version__:
            warn(f"mottle {version} began this sweep, so its rows may differ a little from the new ones.")
        self.outcomes |= {number: outcome for number, outcome in found.outcomes.items() if not outcome.is_lost}
        self._begin(anew=False)

    def _begin(self, anew: bool) -> None:
        """Start the journal with the rows so far. It replaces the old one only once it is whole."""
        draft = self.journal.with_name(f".{self.journal.name}.part")
        self.held.callback(draft.unlink, missing_ok=True)
        with writing(self.journal):
            with draft.open("wb") as file:
                file.write(journal.first_line(self.heading))
                file.writelines(journal.line(*row) for row in self.outcomes.items())
            for path in self.paths if anew else ():
                path.unlink(missing_ok=True)
            draft.replace(self.journal)
            for path in self.paths[1:]:
                journal_path(path).unlink(missing_ok=True)
            self.file = self.held.enter_context(self.journal.open("ab", buffering=0))

    def _append(self, file: IO[bytes], line: bytes) -> None:
        with writing(self.journal):
            while line:  # a disk that is nearly full takes a part, and refuses the rest
                line = line[file.write(line) :]

    def _write(self) -> None:
        assert self.file
        rows = Rows(self.grid, self.outcomes)
        for path in self.paths:
            with writing(path):
                os.fsync(self.file.fileno())
                write_whole(path, self.heading, rows)
