"""`mottle.report`: the study `report`, with `verify` handed to it. No study imports another, so they meet here."""

from os import PathLike

from mottle.errors import ModelError
from mottle.model.model import Model
from mottle.studies.report.answer import Report
from mottle.studies.report.report import make_report
from mottle.studies.verify.verify import verify as verify_answer


def report(
    model: Model | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    seconds: float = 45,
    verify: bool = False,
    until: float | None = None,
    threads: int | None = None,
) -> Report:
    """Ask every question with its default options, and write the answers to the HTML page `out`.

    With `verify`, each answer is then checked on finer cells and steps. Whatever is not done after `seconds` is
    stopped, and listed as such.
    """
    if not isinstance(verify, bool):
        raise ModelError(f"verify is True or False, and it got {verify!r}. For its options, use mottle.verify.")
    return make_report(model, out, seconds, until, threads, verify_answer if verify else None)
