"""A question, asked in a worker just as the command line would ask it."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mottle.analysis.registry import QUESTIONS, RUN
from mottle.errors import ModelError, ModelWarning, suggest
from mottle.lab.messages import Ask, pack
from mottle.lab.setting import FILE, Setting, file_name
from mottle.lab.worker import Pipe, explained
from mottle.model.model import Model
from mottle.results.answer import Json
from mottle.studies.command_line import command_line

_SAVE = "save"


def answer(pipe: Pipe, setting: Setting, job: tuple[Ask, str]) -> None:
    """Answer a question, and send the page its words, figure and command. The job is the request, and a folder."""
    request, folder = job
    if hasattr(os, "nice"):
        os.nice(10)  # the live view comes first
    told: dict[str, Json] = {}
    parts: dict[str, bytes] = {}
    with warnings_as_notes() as notes:
        try:
            model = setting.changed(setting.read(request.draft), request.draft.changes)
            question, options = _question_and_options(request, model)
            told = _repetition(question, options, model, setting.at_home(request.draft, model))
            if request.question == _SAVE:
                setting.limits.check_saved_run(model)
                RUN.function(model, threads=setting.threads, out=Path(folder, "run.nc"))
                parts["file"], told["name"] = Path(folder, "run.nc").read_bytes(), options["out"]
            else:
                result = QUESTIONS[question].function(model, threads=setting.threads, **options)
                told["text"] = str(result)
                result.plot().savefig(picture := io.BytesIO(), format="png", dpi=130)
                parts["figure"] = picture.getvalue()
        except Exception as error:
            told["failure"] = explained(error, setting.limits)["message"]
    pipe.send_bytes(pack("answer", parts, id=request.id, notes=notes, **told))


def _question_and_options(request: Ask, model: Model) -> tuple[str, dict[str, Json]]:
    """Give the question to ask, and its options. One that is about a single species gets the one on the screen."""
    if request.question == _SAVE:
        return RUN.name, {"out": f"{file_name(model)}.nc"}
    if request.question not in QUESTIONS:
        raise ModelError(f"there is no such question. {suggest(request.question, QUESTIONS)}")
    chooses = "species" in QUESTIONS[request.question].option_names
    return request.question, {"species": request.species} if chooses and request.species in model.species[1:] else {}


def _repetition(question: str, options: dict[str, Json], model: Model, at_home: Model | None) -> dict[str, Json]:
    """Give the command that asks the same; and for text that is in no file, that text and a name to save it under."""
    if at_home:
        return {"command": command_line(question, at_home, options)}
    name = f"{file_name(model)}.toml"
    named = replace(model, given=replace(model.given, name=name))
    return {"command": command_line(question, named, options), "needs": {"name": name, "text": model.text}}


@contextmanager
def warnings_as_notes() -> Iterator[list[str]]:
    """Give a list that receives the texts of the block's warnings, when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        yield notes
    texts = (str(warning.message) for warning in caught if warning.category is ModelWarning)
    notes += dict.fromkeys(text.replace(f"{FILE}:", "Line ", 1) for text in texts)
