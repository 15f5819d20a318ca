"""The fitted model file: the user's own, with its comments and layout, and only the values changed."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from mottle.errors import ModelError
from mottle.model.model import Model
from mottle.model.rewriting import rewritten
from mottle.model.source import Source
from mottle.model.toml import Setting
from mottle.results.outputs import output_path, replacing, writing

_HEADING = "# fit: "
_PATH_KEYS = ("file", "network", "matrix", "mask")  # the settings whose value may be the path of a data file


def check_out(out: str | os.PathLike[str], model: Model, force: bool) -> Path:
    """The path of `--out`, checked before the fit so that no work is lost."""
    path = output_path(out, (".toml",))
    if path.exists() and not force:
        raise ModelError(f"'{path}' already exists. Choose another name, or replace it with --force.")
    if model.given.files and model.given.folder is None:
        raise ModelError("this model's data files are not on disk, so a saved one could not find them. Remove --out.")
    return path


def save(model: Model, path: Path, heading: Iterable[str]) -> None:
    """Write a model's file with its changes. `heading` becomes a comment at the top, in place of an earlier fit's."""
    given = model.given
    wanted = _relocated(given.settings(), given, path.parent.resolve())
    text = re.sub(rf"\A({_HEADING}.*\n)+\n?", "", given.text)
    lines = ("".join(filter(str.isprintable, line)) for line in heading)
    text = "".join(f"{_HEADING}{line}\n" for line in lines) + "\n" + rewritten(text, wanted)
    # The path may be that of the model itself, which a full disk must not destroy.
    with writing(path), replacing(path) as draft:
        draft.write_text(text, "utf-8")


def _relocated(value: Setting, given: Source, folder: Path, key: str = "") -> Setting:
    """The settings in TOML's types, with each data file's path as it is seen from the new folder."""
    if isinstance(value, Mapping):
        return {name: _relocated(inner, given, folder, name) for name, inner in value.items()}
    if isinstance(value, list):
        return [_relocated(inner, given, folder) for inner in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    is_path = key in _PATH_KEYS and isinstance(value, str) and value in given.files
    if not is_path or given.folder is None or given.folder.resolve() == folder or Path(value).is_absolute():
        return value
    target = (given.folder / value).parent.resolve() / Path(value).name
    with suppress(ValueError):  # on Windows, another drive has no relative path
        return Path(os.path.relpath(target, folder)).as_posix()
    return target.as_posix()
