"""The shell command that gives an answer again."""

import json
import shlex
from collections.abc import Mapping
from pathlib import Path

from mottle.model import catalogue
from mottle.model.model import Model
from mottle.studies.keys import UserValue

_REPEATED = ("out", "show", "vary", "observe")  # given once for each entry; any other list is written with commas


def command_line(question: str, model: Model, options: Mapping[str, UserValue] | None = None) -> str:
    """Write the command for a question about this model, with its changes. `options` are the question's keywords."""
    return shlex.join(["mottle", question, _model_argument(model), *flag_words(model.given.overrides, options)])


def flag_words(changes: Mapping[str, UserValue], options: Mapping[str, UserValue] | None = None) -> list[str]:
    """Write changes to a model as `--set` flags, and keywords as their own flags."""
    words = []
    for key, value in changes.items():
        name = key.removeprefix("parameters.") if key.count(".") == 1 else key
        words += ["--set", f"{name}={_setting_text(value)}"]
    for name, value in (options or {}).items():
        words += _option_words(name, value)
    return words


def toml_value(value: UserValue) -> str:
    """Write a value as a model file would, on one line."""
    if hasattr(value, "tolist"):
        return toml_value(value.tolist())
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{toml_value(key)} = {toml_value(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _model_argument(model: Model) -> str:
    """The model's name in the catalogue, or its path. One that came from text gets the name to save it under."""
    given = model.given
    name = Path(given.name).stem
    if given.folder == catalogue.path(name).parent and given.name == f"{name}.toml":
        return name
    if given.name.startswith("<"):
        return "model.toml"
    return f"./{given.name}" if given.name.startswith("-") else given.name


def _setting_text(value: UserValue) -> str:
    """Write a value for `--set`. A plain word needs no quotes, unless it would be read as something else."""
    if isinstance(value, str) and value.isalpha() and value.lower() not in ("true", "false", "none", "inf", "nan"):
        return value
    return "none" if value is None else toml_value(value)


def _option_words(name: str, value: UserValue) -> list[str]:
    """Write a keyword as its flag and value. None and False are left out."""
    flag = f"--{name.replace('_', '-')}"
    if value is None or isinstance(value, bool):
        return [flag] if value else []
    entries = value if isinstance(value, list | tuple) else [value]
    texts = [toml_value(entry) if isinstance(entry, float) else str(entry) for entry in entries]
    if name in _REPEATED:
        return [word for text in texts for word in (flag, text)]
    return [flag, ",".join(texts)]
