"""The verdicts as a page, with the papers' figures drawn again."""

from collections.abc import Iterator
from html import escape

from mottle.studies import page
from mottle.studies.papers import figures
from mottle.studies.papers.answer import MEANINGS, JudgedClaim, ReproduceAnswer, details, tally
from mottle.studies.papers.asker import Asker
from mottle.studies.papers.shelf import PAPERS

_FIGURES = {"bhaskaran": (figures.zebrafish, figures.epidemics), "slavova": (figures.front,)}


def as_page(answer: ReproduceAnswer, ask: Asker, with_figures: bool) -> str:
    """Write the page as HTML. `ask` gives the runs that the figures need."""
    return page.page("The papers, recomputed", _parts(answer, ask, with_figures))


def _parts(answer: ReproduceAnswer, ask: Asker, with_figures: bool) -> Iterator[str]:
    """Give the key to the verdicts, a list of the papers, and then each paper's claims and figures."""
    yield "<p>Each claim is given in our words, and judged by a stated criterion from the computation beside it.</p>"
    yield f"<dl>{''.join(f'<dt>{_badge(verdict)}</dt><dd>{text}</dd>' for verdict, text in MEANINGS.items())}</dl>"
    links = (f'<li><a href="#{name}">{PAPERS[name].authors}</a>: {tally(r)}' for name, r in answer.by_paper().items())
    yield f"<ul>{''.join(links)}</ul>"
    for name, rows in answer.by_paper().items():
        paper = PAPERS[name]
        yield f'<h2 id="{name}">{escape(paper.authors)}</h2><p><cite>{escape(paper.title)}</cite></p>'
        yield from map(_card, rows)
        drawings = _FIGURES.get(name, ()) if with_figures else ()
        for drawing in drawings:
            pictures = (page.picture(figure, figure.get_suptitle(), caption) for figure, caption in drawing(ask))
            yield f"<section>{''.join(pictures)}</section>"


def _badge(verdict: str) -> str:
    return page.badge(verdict, verdict)


def _card(row: JudgedClaim) -> str:
    """Show one claim. Its first command is in view, and the others are folded away."""
    entries = "".join(f"<dt>{label}</dt><dd>{escape(text)}</dd>" for label, text in details(row)[1:])
    others = "".join(map(page.command, row.commands[1:]))
    more = f"<details><summary>{len(row.commands) - 1} more</summary>{others}</details>" if others else ""
    heading = f'<h3>{_badge(row.verdict)} {escape(row.printed)} <small class="faint">{escape(row.where)}</small></h3>'
    return f'<section id="{escape(row.name)}">{heading}<dl>{entries}</dl>{page.command(row.command)}{more}</section>'
