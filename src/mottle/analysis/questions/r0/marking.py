"""Writing chosen terms back into an equation, in the largest pieces that were typed, so that they stay readable."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.invasion.expansion import Product
from mottle.analysis.dynamics.invasion.terms import ProbedTerm, agree
from mottle.analysis.questions.r0.cohorts import Cohort
from mottle.analysis.questions.r0.equation import Equation, Process
from mottle.discrete.cancellation import without_rounding
from mottle.language.equations import Definition
from mottle.language.syntax import Formula
from mottle.numerics.arrays import Array


def members(processes: Iterable[Process]) -> set[ProbedTerm]:
    return {term for process in processes for term in process.members}


def shown(equation: Equation, chosen: Collection[ProbedTerm]) -> list[str]:
    """The text of some of an equation's terms. What is taken away is joined to the term from which it is taken."""
    pieces = _Cutter(equation, chosen).chosen_pieces()
    first_gain = next((piece for piece in pieces if piece.sign > 0), None)
    pieces.sort(key=lambda piece: piece is not first_gain)
    texts: list[str] = []
    for piece in pieces:
        if piece.sign < 0 and texts:
            texts[-1] += f" - {piece.text}"
        else:
            texts.append(piece.signed_text)
    return texts


def marked(equation: Equation, new: Collection[ProbedTerm], cohort: Cohort | None, nodes: int) -> Definition:
    """The equation with these terms in new(...). A whole cohort is summed over `nodes` ages, and not removed."""
    line = equation.terms.model.equations[equation.name]
    if cohort is None or cohort.length is None:
        text = _written(equation, _Cutter(equation, ()).summands, new)
    else:
        gains = _Cutter(equation, members(cohort.gain_of.values())).chosen_pieces()
        replaced = members(cohort.gain_of) | set(cohort.decay if equation.terms.model.discrete else ())
        cutter = _Cutter(equation, replaced)
        kept = [piece for piece, is_replaced in cutter.cut(cutter.summands) if not is_replaced]
        text = _written(equation, kept, new) + cohort.in_place_of_removal(_written(equation, gains, new), nodes)
    return replace(line, formula=Formula.parse(text, line.formula.places[:1]))


def _written(equation: Equation, products: Iterable[Product], new: Collection[ProbedTerm]) -> str:
    """A sum of products, with the new terms among them marked."""
    return " ".join(
        f"{'+' if piece.sign > 0 else '-'} {f'new({piece.text})' if is_new else piece.text}"
        for piece, is_new in _Cutter(equation, new).cut(products)
    )


class _Cutter:
    """Opens the products of an equation just so far that each is wholly chosen or not, to first order."""

    def __init__(self, equation: Equation, chosen: Collection[ProbedTerm]) -> None:
        self.summands = equation.terms.monomials.expansion.summands[equation.name]
        self._term_of = {term.monomial: term for term in equation.all}
        self._chosen = {term for term in equation.all if term in chosen}
        self._chosen |= self._counterweights(equation)

    def chosen_pieces(self) -> list[Product]:
        return [piece for piece, is_chosen in self.cut(self.summands) if is_chosen]

    def cut(self, products: Iterable[Product]) -> Iterator[tuple[Product, bool]]:
        """Each piece, and whether it is chosen."""
        for product in products:
            terms = [self._term_of[monomial] for monomial in product.monomials]
            rest = [term for term in terms if term not in self._chosen]
            if len(rest) == len(terms):
                yield product, False
            elif _add_nothing(rest):
                yield product, True
            else:
                yield from self.cut(product.parts)

    def _counterweights(self, equation: Equation) -> set[ProbedTerm]:
        """The terms that cancel a chosen one when no one is infected, as S does -S*exp(-k*W)."""
        terms, found = equation.terms, set[ProbedTerm]()
        constant = [term for term in equation.all if term.values.any() and term.species.isdisjoint(terms.group)]
        chosen = [term for term in equation.all if term in self._chosen] if constant else []
        for term, healthy in zip(chosen, terms.without(chosen, terms.group), strict=True):
            free = (other for other in constant if other not in found)
            free = (other for other in free if other.lags <= term.lags or not other.species)
            found.update([other for other in free if healthy.any() and agree(healthy, -other.values)][:1])
        return found


def _add_nothing(terms: list[ProbedTerm]) -> bool:
    """Whether some terms hold no transport, and their parts of first order cancel."""
    slopes: dict[tuple[str, float, bool], list[Array]] = {}
    for term in terms:
        if term.moves and not term.values.any():
            return False
        for source, slope in term.slopes.items():
            slopes.setdefault((source, term.lag, term.moves), []).append(slope)
    return not any(without_rounding(np.sum(each, 0), np.abs(each).sum(0)).any() for each in slopes.values())
