"""`mottle.open`: whatever was saved with `--out`."""

from os import PathLike
from pathlib import Path
from typing import Any

from mottle.results.run_answer import open_run
from mottle.studies.sweep.answer import open_sweep
from mottle.studies.sweep.files import is_sweep


def open_saved(path: str | PathLike[str]) -> Any:
    """Read a saved run or a saved sweep, finished or not. The class of the answer depends on the file."""
    return open_sweep(Path(path)) if is_sweep(Path(path)) else open_run(path)
