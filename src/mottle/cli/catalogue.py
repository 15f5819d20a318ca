"""`mottle models` and `mottle new`."""

import json
import re
import shlex
import shutil
import textwrap
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

import mottle
from mottle.cli import options
from mottle.errors import ModelError
from mottle.model import catalogue

TEMPLATE = Path(__file__).with_name("template.toml")


def models(as_json: options.AsJson = False) -> None:
    """List the models that come with mottle."""
    entries = []
    for name in catalogue.names():
        table = tomllib.loads(catalogue.path(name).read_text(encoding="utf-8"))
        entries.append({"name": name, "title": table["name"], **{key: table[key] for key in ("description", "source")}})
    if as_json:
        print(json.dumps({"models": entries}, indent=2))
        return
    indent = max(len(entry["name"]) for entry in entries) + 2
    width = max(shutil.get_terminal_size((120, 24)).columns, indent + 30)
    for entry in entries:
        print(
            textwrap.fill(
                entry["title"], width, initial_indent=entry["name"].ljust(indent), subsequent_indent=" " * indent
            )
        )
    print("\nRun one with 'mottle run NAME', or copy it with 'mottle new mine --from NAME'.")


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The file to make; .toml is added if missing.")],
    original: Annotated[str | None, typer.Option("--from", metavar="MODEL", help="Start from this model.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Write a commented model file that runs as it is."""
    from mottle.results.outputs import output_path, writing

    path = output_path(name if name.lower().endswith(".toml") else f"{name}.toml", (".toml",))
    source = mottle.load(original or TEMPLATE).given
    text = _renamed(source.text, path.stem) if original is None else source.text
    files = {path: text.encode()} | _data_to_copy(source.files, path.parent)
    for target in files:
        if target.exists():
            raise ModelError(f"'{target}' already exists. Choose another name or folder, or remove it.")
    for target, content in files.items():
        with writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    if as_json:
        print(json.dumps({"files": list(map(str, files))}))
    else:
        print(f"Wrote {', '.join(map(str, files))}. Try: mottle run {shlex.quote(str(path))} --plot figure.png")


def _renamed(text: str, name: str) -> str:
    line = f"name = {json.dumps(name, ensure_ascii=False)}"
    return re.sub(r"(?m)^name = .*$", lambda _: line, text, count=1)


def _data_to_copy(data_files: Mapping[str, bytes], folder: Path) -> dict[Path, bytes]:
    """The model's data files that this folder lacks, by where they must go."""
    lacking = {}
    for relative, content in data_files.items():
        target = folder / relative
        if target.is_file() and target.read_bytes() == content:
            continue
        if not target.resolve().is_relative_to(folder.resolve()):
            raise ModelError(f"this model reads '{relative}', outside its folder. Make the copy beside it.")
        lacking[target] = content
    return lacking
