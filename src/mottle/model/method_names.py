"""The names that `method` in [run] may have, so that a mistake in it is refused when the model is loaded.

The methods are the files of `stepping/methods`, as the catalogue's models are the files of its folder. That package
is built on this one and loads the compiler, so it cannot be imported here. Its files are read as data instead: a
file's name is its method's, and the few traits that a model's check needs are literals in its call of `Traits`.
"""

import ast
from functools import cache
from pathlib import Path
from typing import NamedTuple

AUTO = "auto"  # no method, but leave to choose among them
_FOLDER = Path(__file__).parent.parent / "stepping" / "methods"


class _Declared(NamedTuple):
    code: int
    fixed: bool
    for_maps: bool = False


def method_names() -> list[str]:
    """All that a model may name: `auto`, and then the methods for flows in the order of their codes."""
    methods = sorted(filter(is_method_name, _files()), key=lambda name: _declared(name).code)
    return [AUTO, *methods]


def is_method_name(name: str) -> bool:
    """Whether a model may give this name. It reads at most that method's file."""
    return name == AUTO or (name in _files() and not _declared(name).for_maps)


def needs_dt(name: str) -> bool:
    """Whether this is the name of a method with fixed steps."""
    return name != AUTO and _declared(name).fixed


@cache
def _files() -> dict[str, Path]:
    return {file.stem: file for file in _FOLDER.glob("[a-z]*.py")}


@cache
def _declared(name: str) -> _Declared:
    file = _files()[name]
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "Traits":
            wanted = [keyword for keyword in node.keywords if keyword.arg in _Declared._fields]
            return _Declared(**{str(keyword.arg): ast.literal_eval(keyword.value) for keyword in wanted})
    raise TypeError(f"{file} must declare its method's Traits.")
