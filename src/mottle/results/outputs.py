"""What is to be written and drawn, checked before the work rather than after it."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from mottle.errors import ModelError, SolverError, listing, suggest

FIGURES, MOVIES = (".png", ".svg", ".pdf", ".jpg", ".jpeg"), (".mp4", ".gif")


def output_path(given: str | PathLike[str], endings: tuple[str, ...]) -> Path:
    path = Path(given)
    if path.suffix.lower() not in endings:
        raise ModelError(f"cannot tell what to write to '{path}'. End its name in {listing(endings, 'or')}.")
    try:
        if not path.parent.is_dir():
            raise ModelError(f"cannot write '{path}': there is no folder '{path.parent}'. Make it first.")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ModelError(f"cannot write '{path}': it is a folder, or is not writable. Choose another path.")
    except OSError as error:
        raise ModelError(f"cannot write '{path}': {error.strerror}. Choose another path.") from None
    return path


def check_species(species: str | Iterable[str], names: list[str]) -> list[str]:
    """The names in a list with commas, each of which must be a species or a saved expression."""
    chosen = [name.strip() for name in (species.split(",") if isinstance(species, str) else species)]
    for name in chosen:
        if name not in names:
            raise ModelError(f"'{name}' is not a species or a saved expression. {suggest(name, names)}")
    return chosen


def check_skin(skin: float | None, spatial: bool) -> None:
    if skin is not None and not (spatial and math.isfinite(skin)):
        raise ModelError("the skin view needs a model with space, and a finite level.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft to write beside a file. It takes the file's place once it is whole and on the disk.

    So the file is whole at every moment. If anything fails, the old file stays and the draft is removed. A draft that
    a killed process left behind is written over.
    """
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write this file into a message."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise SolverError(f"cannot write '{path}': {reason}. Check the free space and the permissions.") from None
