"""An answer's words, fitted to a page on which the model has already been named."""

import re

from mottle.model.model import Model

_MOST_ROWS = 3


def sentence(text: str, model: Model) -> str:
    """Without the model's name in front, and with a capital unless it starts with a symbol or a file's name."""
    for lead, instead in ((": ", ""), (" at ", "at "), (" has ", "it has "), (" is ", "it is ")):
        if text.startswith(model.name + lead):
            text = instead + text.removeprefix(model.name + lead)
            break
    first = text.partition(" ")[0].rstrip(",")
    is_name = first in (*model.species, *model.parameters, *model.named) or not first.rstrip(":").isalpha()
    return text if is_name else text[:1].upper() + text[1:]


def headline(text: str, model: Model) -> str:
    """The first line, with the start of any list that it introduces."""
    first, *rest = text.split("\n")
    rows = (
        [re.sub(" {2,}", " = ", line.strip(), count=1) for line in rest if line.startswith(" ")]
        if first.endswith(":")
        else []
    )
    listed = "; ".join(rows[:_MOST_ROWS]) + ("; …" if rows[_MOST_ROWS:] else ".") * bool(rows)
    return f"{sentence(first, model)} {listed}".strip()
