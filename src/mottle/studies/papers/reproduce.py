"""`reproduce`: recompute the claims of three papers, and judge each.

`shelf.py` lists the papers, and the modules that hold their claims (claim.py). The verdicts make the answer
(answer.py, tally_figure.py), and a page (layout.py) on which the papers' own figures are drawn again (figures.py).
"""

from collections.abc import Iterable
from os import PathLike

from mottle.errors import ModelError, SolverError, listing, suggest
from mottle.results.outputs import output_path
from mottle.results.progress import progress
from mottle.studies.page import PAGES, write_page
from mottle.studies.papers.answer import JudgedClaim, ReproduceAnswer
from mottle.studies.papers.asker import Asker
from mottle.studies.papers.claim import Claim
from mottle.studies.papers.shelf import PAPERS


def reproduce(
    paper: str | None = None,
    *,
    claim: str | Iterable[str] | None = None,
    out: str | PathLike[str] | None = None,
    threads: int | None = None,
) -> ReproduceAnswer:
    """Judge every claim of one paper, or of all three; or only those named in `claim`.

    Each verdict follows from a computation by a stated criterion. `out` is an HTML page of the verdicts. For whole
    papers it also has their figures, drawn again.
    """
    chosen = _choose(paper, claim)
    path = None if out is None else output_path(out, PAGES)
    ask = Asker(threads)
    rows: list[JudgedClaim] = []
    with progress("claims", len(chosen)) as report:
        for name, each in chosen:
            rows.append(_judge(name, each, ask.for_next_claim()))
            report(len(rows))
    answer = ReproduceAnswer(tuple(rows))
    if path:
        from mottle.studies.papers.layout import as_page

        write_page(path, as_page(answer, ask, with_figures=not claim))
    return answer


def _choose(paper: str | None, names: str | Iterable[str] | None) -> list[tuple[str, Claim]]:
    """Give the claims that were asked for, each with the name of its paper, in the order of the papers."""
    if paper is not None and (not isinstance(paper, str) or paper.lower() not in PAPERS):
        raise ModelError(f"there is no paper '{paper}'. Choose {listing(PAPERS, 'or')}.")
    claims = [(name, each) for name in ([paper.lower()] if paper else PAPERS) for each in PAPERS[name].claims]
    wanted = [names] if isinstance(names, str) else list(names or ())
    known = [each.name for _, each in claims]
    for name in wanted:
        if name not in known:
            hint = suggest(str(name), known, f"The claims are {listing(known)}.")
            raise ModelError(f"there is no claim '{name}'{f' in {paper}' if paper else ''}. {hint}")
    return [(name, each) for name, each in claims if each.name in wanted or not wanted]


def _judge(paper: str, claim: Claim, ask: Asker) -> JudgedClaim:
    """Run the check of a claim, with an asker that has no commands yet."""
    try:
        verdict, computed = claim.check(ask)
    except SolverError as error:
        raise SolverError(f"the claim '{claim.name}' could not be checked: {error}\n    {ask.commands[-1]}") from None
    return JudgedClaim(
        paper=paper,
        claim=f"{claim.name} ({claim.where})",
        name=claim.name,
        where=claim.where,
        printed=claim.printed,
        computed=computed,
        verdict=verdict,
        criterion=claim.criterion,
        command=ask.commands[0],
        commands=tuple(ask.commands),
    )
