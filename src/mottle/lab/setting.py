"""What a lab was started with, and how the page's text becomes a model in it."""

import re
from dataclasses import dataclass, field, replace

from mottle.lab.limits import Limits
from mottle.lab.messages import Changes, Draft
from mottle.model import catalogue
from mottle.model.model import Model, build, load
from mottle.model.rewriting import rewritten
from mottle.model.source import Key, Source
from mottle.results.answer import Json

SERVED = "*"  # the origin of the model that was named on the command line
FILE = "model.toml"


class _Sealed(Source):
    """Text from the page. It has the data files that its origin came with, and can read no other."""

    def read(self, path: str, key: Key) -> bytes:
        if path not in self.files:
            remedy = "Save the model beside its data, and start the lab with: mottle serve model.toml"
            raise self.error(f"a model from the page cannot read '{path}', or any other file. {remedy}", key)
        return self.files[path]


@dataclass(frozen=True)
class Setting:
    """How the lab was started. `served` is the model that was named on the command line, if any."""

    served: Source | None = None
    threads: int = 1
    limits: Limits = field(default_factory=Limits)

    def read(self, draft: Draft) -> Model:
        """The model as its text has it. Pass it through `changed` before it is run."""
        origin = self._origin(draft)
        text = draft.text.removeprefix("\ufeff").replace("\r\n", "\n")
        return build(_Sealed(text, FILE, None, files=dict(origin.files) if origin else {}))

    def changed(self, written: Model, changes: Changes) -> Model:
        model = written.set(changes) if changes else written
        self.limits.check_cells(model)
        return model

    def at_home(self, draft: Draft, model: Model) -> Model | None:
        """The model under the name by which the command line finds it; None if its text is in no file."""
        origin = self._origin(draft)
        if origin is None or origin.text != model.text:
            return None
        return replace(model, given=replace(model.given, name=origin.name, folder=origin.folder))

    def _origin(self, draft: Draft) -> Source | None:
        if draft.origin in catalogue.names():
            return replace(load(catalogue.path(draft.origin)).given, name=f"{draft.origin}.toml")
        return self.served if draft.origin == SERVED else None


def still_wanted(changes: Changes, previous: str, text: str) -> Changes:
    """Keep the changes whose own settings were not edited between two texts, so that what is typed last wins."""
    old, new = (Source(version, FILE, None).settings() for version in (previous, text))
    return {key: value for key, value in changes.items() if _written(old, key) == _written(new, key)}


def _written(table: Json, dotted: str) -> Json:
    for part in dotted.split("."):
        table = table.get(part) if isinstance(table, dict) else table
    return table.get("value", table) if isinstance(table, dict) else table


def file_name(model: Model) -> str:
    """A name to save it under, without an ending."""
    return "-".join(re.findall(r"[^\W_]+", model.name.replace("'", "").lower()))[:60] or "model"


def file_text(model: Model) -> str:
    """The model file with the changes written in."""
    return rewritten(model.text, model.given.settings()) if model.given.overrides else model.text
