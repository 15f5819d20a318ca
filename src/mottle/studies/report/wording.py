"""An answer's words, fitted to a page on which the model has already been named."""

import re

from mottle.model.model import Model
from mottle.studies.report.reported import ReportedAnswer, Unanswered

_MOST_ROWS = 3  # of a list, in a headline


def sentence(text: str, model: Model) -> str:
    """Drop the model's name from the start of a text, and capitalise it unless it starts with a symbol or a file."""
    for lead, instead in ((": ", ""), (" at ", "at "), (" has ", "it has "), (" is ", "it is ")):
        if text.startswith(model.name + lead):
            text = instead + text.removeprefix(model.name + lead)
            break
    first = text.partition(" ")[0].rstrip(",")
    is_name = first in (*model.species, *model.parameters, *model.named) or not first.rstrip(":").isalpha()
    return text if is_name else text[:1].upper() + text[1:]


def headline(text: str, model: Model) -> str:
    """Give the first line of an answer as a sentence, with the start of any list that it introduces."""
    first, *rest = text.split("\n")
    rows = [re.sub(" {2,}", " = ", line.strip(), count=1) for line in rest if line.startswith(" ")]
    if not (first.endswith(":") and rows):
        return sentence(first, model).strip()
    ending = "; …" if len(rows) > _MOST_ROWS else "."
    return f"{sentence(first, model)} {'; '.join(rows[:_MOST_ROWS])}{ending}".strip()


def check_headline(check: ReportedAnswer | Unanswered) -> str:
    """Give the verdict of an answer's check, or say why there is none."""
    return f"Not checked: {check.reason}" if isinstance(check, Unanswered) else str(check).partition("\n")[0]
