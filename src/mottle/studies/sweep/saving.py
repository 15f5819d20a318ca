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
from mottle.results.outputs import output_path, replacing, writing
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import PointOutcome
from mottle.studies.sweep import journal
from mottle.studies.sweep.files import find_journal, journal_path, write_whole
from mottle.studies.sweep.grid import SweepGrid
from mottle.studies.sweep.rows import Rows

Out = str | PathLike[str] | Iterable[str | PathLike[str]] | None

_SECONDS_BETWEEN_WRITES = 0.5
_WORK_FOR_EACH_WRITE = 20  # the next write also waits this many times as long as the last one took


def output_paths(out: Out, resume: bool, force: bool) -> list[Path]:
    """Check `--out`, and give its paths. A NetCDF file comes first, since the first gives the journal its name."""
    given = [out] if isinstance(out, str | PathLike) else list(out or ())
    paths = {path.suffix.lower(): path for path in (output_path(name, (".nc", ".csv")) for name in given)}
    if len(paths) < len(given):
        raise ModelError("a sweep writes at most one .nc file and one .csv file. Give --out once for each.")
    if resume and (force or not paths):
        raise ModelError("--resume continues a saved sweep. Give it with --out, and without --force.")
    return [paths[ending] for ending in (".nc", ".csv") if ending in paths]


class SweepStore:
    """Keeps the `outcomes` of a sweep's finished points, those that it resumes too, and saves them to any `paths`.

    The files are locked against other processes until `held` is closed.
    """

    def __init__(
        self, job: Job, grid: SweepGrid, paths: list[Path], resume: bool, force: bool, held: ExitStack
    ) -> None:
        self.outcomes: dict[int, PointOutcome] = {}
        self._grid = grid
        self._paths = paths
        self._held = held
        self._journal: IO[bytes] | None = None  # open from the first row that is worth saving
        self._next_write = 0.0
        self._callers_thread = threading.current_thread()
        if not paths:
            return
        for path in paths:
            held.enter_context(claimed(path))
        self._heading = journal.heading_of(job, grid)
        self._journal_path = journal_path(paths[0])
        if resume:
            self._resume()
        elif not force:
            self._refuse_to_replace()

    def add(self, number: int, outcome: PointOutcome) -> None:
        """Keep and save the outcome of a point. Any thread may call this, one at a time."""
        # As long as it may all be one mistake of input, no file is made or replaced.
        first = next(iter(self.outcomes.values()), outcome)
        may_be_one_mistake = outcome.refused and outcome.failure == first.failure
        if self._paths and not self._journal and not may_be_one_mistake:
            self._open_journal(remove_old_files=True)
        if self._journal:
            self._append(self._journal, journal.row_line(number, outcome))
        self.outcomes[number] = outcome
        if self._journal and time.monotonic() > self._next_write:
            self._refresh_files()

    def finish(self) -> None:
        """Write the files for the last time. A finished NetCDF file holds its journal, so the loose one is removed."""
        if self._journal:
            self._write_files()
            self._journal.close()
            if len(self.outcomes) == len(self._grid) and self._writes_netcdf:
                self._journal_path.unlink()

    @property
    def _writes_netcdf(self) -> bool:
        return self._paths[0].suffix.lower() == ".nc"

    def _refresh_files(self) -> None:
        """Write the files with the rows so far, and plan the next write."""
        # A question of the user's own may be using the NetCDF library, on the caller's thread.
        if self._writes_netcdf and threading.current_thread() is not self._callers_thread:
            return
        started = time.monotonic()
        with suppress(SolverError):  # a spreadsheet may be holding the file; the journal has the rows
            self._write_files()
        is_first = self._next_write == 0  # that write is mostly the loading of libraries
        taken = 0 if is_first else time.monotonic() - started
        self._next_write = time.monotonic() + max(_SECONDS_BETWEEN_WRITES, _WORK_FOR_EACH_WRITE * taken)

    def _refuse_to_replace(self) -> None:
        """Raise if a file exists, or the journal of an unfinished sweep."""
        choices = "Choose another name, replace it with --force, or continue it with --resume."
        for path in self._paths:
            if path.exists():
                raise ModelError(f"'{path}' already exists. {choices}")
        # The journal of a finished sweep whose table the user has removed is of no more use.
        saved = find_journal(self._paths[0])
        if saved and len(saved.outcomes) < len(saved.grid):
            raise ModelError(f"'{self._journal_path}' holds an unfinished sweep. {choices}")

    def _resume(self) -> None:
        """Take over the rows of the saved sweep, if it is the same one. Those that the machine lost are tried again."""
        # A loose journal is never older than a file, so it goes first.
        sources = [path for path in self._paths if journal_path(path).is_file()]
        sources += [path for path in self._paths if path.exists()]
        saved = find_journal(sources[0]) if sources else None
        if saved is None:
            warn(f"there is no '{self._paths[0]}' to resume, so the sweep starts from the beginning.")
            return
        if difference := saved.difference(self._heading):
            message = f"this sweep was made with {difference}. Use the same, or --force a new one."
            raise ModelError(message, Place(str(sources[0])))
        if (version := saved.heading.get("mottle_version")) != __version__:
            warn(f"mottle {version} began this sweep, so its rows may differ a little from the new ones.")
        self.outcomes |= {number: outcome for number, outcome in saved.outcomes.items() if not outcome.is_lost}
        self._open_journal(remove_old_files=False)

    def _open_journal(self, remove_old_files: bool) -> None:
        """Start the journal with the rows so far. It replaces the old one only once it is whole."""
        with writing(self._journal_path):
            with replacing(self._journal_path) as draft:
                with draft.open("wb") as file:
                    file.write(journal.heading_line(self._heading))
                    file.writelines(journal.row_line(*row) for row in self.outcomes.items())
                if remove_old_files:
                    for path in self._paths:
                        path.unlink(missing_ok=True)
            for path in self._paths[1:]:
                journal_path(path).unlink(missing_ok=True)
            self._journal = self._held.enter_context(self._journal_path.open("ab", buffering=0))

    def _append(self, file: IO[bytes], line: bytes) -> None:
        with writing(self._journal_path):
            while line:  # a disk that is nearly full takes a part, and refuses the rest
                line = line[file.write(line) :]

    def _write_files(self) -> None:
        """Put the journal on the disk, and then rewrite each file, so that no file has a row that it lacks."""
        assert self._journal
        rows = Rows(self._grid, self.outcomes)
        for path in self._paths:
            with writing(path):
                os.fsync(self._journal.fileno())
                write_whole(path, self._heading, rows)
