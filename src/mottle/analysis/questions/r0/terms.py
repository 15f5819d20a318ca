"""Marking new infections in equations that have no `new(...)`: the gains that involve an uninfected species."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.probes import Probes
from mottle.discrete.evaluate import evaluate
from mottle.discrete.lowering import Lowering
from mottle.discrete.operators import NOISE
from mottle.language.equations import Definition
from mottle.language.syntax import Formula, Syntax
from mottle.language.tree import ZERO, Expr, field, fold, rebuilt
from mottle.language.vocabulary import DERIVATIVES

_MOVEMENT = ("laplace", "div", *DERIVATIVES)


# The uninfected are tried at these multiples of their sizes, and the infected at a tiny share of that.
_SCALES = (0.9, 0.3, 1e-6)
_RARE = 1e-9


@dataclass(frozen=True)
class _Term:
    """One term of a sum, as text that can stand as a factor, with its `sign`.

    `mixed` says that it involves an uninfected species. `moves` says that it holds a derivative in space.
    """

    sign: int
    text: str
    mixed: bool
    moves: bool

    def written(self, is_new: bool) -> str:
        """The term as it follows another in a sum."""
        if is_new:
            return f"+ new({self.text})" if self.sign > 0 else f"+ new(-{self.text})"
        return f"+ {self.text}" if self.sign > 0 else f"- {self.text}"


def with_new_infections_marked(probes: Probes, infected: Collection[str]) -> dict[str, Definition]:
    """The model's equations, with each gain of an infected species that involves an uninfected one put in new(...)."""
    splitter = _Splitter(probes, infected)
    equations = dict(probes.system.model.equations)
    for name, line in equations.items():
        if name not in infected:
            continue
        terms = splitter.split(line.formula, line.formula.tree)
        are_new = [term.mixed and not term.moves and splitter.is_gain(term, line) for term in terms]
        if any(are_new):
            text = " ".join(term.written(is_new) for term, is_new in zip(terms, are_new, strict=True))
            equations[name] = replace(line, formula=Formula.parse(text, line.formula.places[:1]))
    return equations


class _Splitter:
    """Cuts a formula into terms. It works on the text, so that the answer can show the terms as they were typed."""

    def __init__(self, probes: Probes, infected: Collection[str]) -> None:
        self.probes, self.model, self.infected = probes, probes.system.model, infected
        self.uninfected = set(self.model.species).difference(infected)

    def split(self, formula: Formula, part: Syntax) -> list[_Term]:
        """The terms of part of a formula.

        Sums are split, and so is a factor or a name that adds a mixed gain to something else, as in I*(beta*S - gamma).
        """
        if part.kind == "prefix" and part.text in "+-":
            return _signed(self.split(formula, part.args[0]), part.text)
        if part.kind == "chain" and part.signs[0] in "+-":
            signed = zip(("+", *part.signs), part.args, strict=True)
            return [term for sign, arg in signed for term in _signed(self.split(formula, arg), sign)]
        if part.kind == "name" and part.text in self.model.named:
            inner = self.model.named[part.text].formula
            if _worth_splitting(terms := self.split(inner, inner.tree)):
                return terms
        if part.kind == "chain" and part.signs[0] in ("*", "/") and (terms := self._multiplied_out(formula, part)):
            return terms
        return [self._as_one_term(formula, part)]

    def _multiplied_out(self, formula: Formula, product: Syntax) -> list[_Term]:
        """The terms of a product with its first factor that is worth splitting multiplied out; none if it has none."""
        signs = ("*", *product.signs)
        texts = [_as_factor(formula, factor) for factor in product.args]
        for n, factor in enumerate(product.args):
            if signs[n] != "*" or not _worth_splitting(terms := self.split(formula, factor)):
                continue
            rest = self._as_one_term(formula, replace(product, args=product.args[:n] + product.args[n + 1 :]))
            expanded = []
            for term in terms:
                factors = [*texts[:n], term.text, *texts[n + 1 :]]
                text = "".join(sign + each for sign, each in zip(signs, factors, strict=True)).removeprefix("*")
                expanded.append(_Term(term.sign, text, term.mixed or rest.mixed, term.moves or rest.moves))
            return expanded
        return []

    def is_gain(self, term: _Term, line: Definition) -> bool:
        """Whether a term adds to the infected while they are rare, both with many uninfected and with few."""
        lowering = Lowering(self.model)
        expr = lowering.expression(Formula.parse(term.text, line.formula.places[:1]), "step", line.name, line.name)
        [expr] = fold([expr], _steady)
        signs: set[float] = set()
        for number, scale in enumerate(_SCALES):
            state = self.probes.state(number, scale)
            state |= {name: _RARE * scale * state[name] for name in self.infected}
            [value] = evaluate([expr], lowering.inputs, self.probes.given(state, number))
            value = term.sign * np.asarray(value) * self.probes.system.habitat
            signs |= set(np.sign(value[np.abs(value) > 0]))
        if len(signs) > 1:
            message = f"'{term.text}' is a gain in some states and a loss in others."
            raise line.formula.error(f"{message} Wrap the new infections in new(...).")
        return signs == {1}

    def _as_one_term(self, formula: Formula, part: Syntax) -> _Term:
        inside = list(self._parts(part, set()))
        mixed = any(each.kind in ("name", "indexed") and each.text in self.uninfected for each in inside)
        moves = any(each.kind == "call" and each.text in _MOVEMENT for each in inside)
        is_product = part.kind == "chain" and part.signs[0] in ("*", "/", "^", "**")
        return _Term(1, formula.source(part) if is_product else _as_factor(formula, part), mixed, moves)

    def _parts(self, part: Syntax, seen: set[str]) -> Iterator[Syntax]:
        """All the pieces of some syntax, and those of the definitions that it uses and that have not been `seen`."""
        for each in part.parts():
            yield each
            line = (self.model.functions if each.kind == "call" else self.model.named).get(each.text)
            if line and f"{each.kind} {each.text}" not in seen:
                seen.add(f"{each.kind} {each.text}")
                inner = self._parts(line.formula.tree, seen)
                yield from (one for one in inner if one.kind == "call" or one.text not in line.arguments)


def _steady(expr: Expr, args: list[Expr]) -> Expr:
    """A node as it is with no noise, when the past is the same as the present."""
    if expr.op == "delayed":
        return field(expr.data)
    return args[0] if expr.op == "gamma" else ZERO if expr.data == NOISE else rebuilt(expr, args)


def _worth_splitting(terms: list[_Term]) -> bool:
    """Whether the terms hold a possible new infection beside something that is none."""
    gains = any(term.mixed and term.sign > 0 for term in terms)
    return gains and any(not term.mixed or term.sign < 0 or term.moves for term in terms)


def _signed(terms: list[_Term], sign: str) -> list[_Term]:
    return [replace(term, sign=-term.sign) for term in terms] if sign == "-" else terms


def _as_factor(formula: Formula, part: Syntax) -> str:
    """The text of part of a formula, in brackets if it could not otherwise stand as a factor."""
    text = formula.source(part)
    if part.kind == "chain":
        needs_brackets = part.signs[0] not in ("^", "**")
    else:
        needs_brackets = part.kind == "prefix" and text[0] != "("
    return f"({text})" if needs_brackets else text
