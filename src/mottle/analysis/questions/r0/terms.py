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


@dataclass(frozen=True)
class _Term:
    """`mixed` says that it involves an uninfected species. `moves` says that it holds a derivative in space."""

    sign: int
    text: str
    mixed: bool
    moves: bool


def marked(probes: Probes, infected: Collection[str]) -> dict[str, Definition]:
    """The model's equations, with those terms wrapped in new(...)."""
    splitter, equations = _Splitter(probes, infected), dict(probes.system.model.equations)
    for name, line in equations.items():
        terms = splitter.split(line.formula, line.formula.tree) if name in infected else []
        counted = [term.mixed and not term.moves and splitter.is_gain(term, line) for term in terms]
        if any(counted):
            parts = (
                f"+ new({'-' * (term.sign < 0)}{term.text})" if new else f"{'+-'[term.sign < 0]} {term.text}"
                for term, new in zip(terms, counted, strict=True)
            )
            equations[name] = replace(line, formula=Formula.parse(" ".join(parts), line.formula.places[:1]))
    return equations


class _Splitter:
    def __init__(self, probes: Probes, infected: Collection[str]) -> None:
        self.probes, self.model, self.infected = probes, probes.system.model, infected
        self.healthy = set(self.model.species).difference(infected)

    def split(self, formula: Formula, part: Syntax) -> list[_Term]:
        """Sums are split, as is a factor or name that adds a mixed gain to something else, as in I*(beta*S - gamma)."""
        if part.kind == "prefix" and part.text in "+-":
            return _signed(self.split(formula, part.args[0]), part.text)
        if part.kind == "chain" and part.signs[0] in "+-":
            signed = zip(("+", *part.signs), part.args, strict=True)
            return [term for sign, arg in signed for term in _signed(self.split(formula, arg), sign)]
        if part.kind == "name" and part.text in self.model.named:
            inner = self.model.named[part.text].formula
            if _worth_splitting(terms := self.split(inner, inner.tree)):
                return terms
        if part.kind == "chain" and part.signs[0] in ("*", "/"):
            signs, texts = ("*", *part.signs), [_text(formula, arg) for arg in part.args]
            for n, arg in enumerate(part.args):
                if signs[n] == "*" and _worth_splitting(terms := self.split(formula, arg)):
                    rest = self._whole(formula, replace(part, args=part.args[:n] + part.args[n + 1 :]))
                    products = ([*texts[:n], term.text, *texts[n + 1 :]] for term in terms)
                    joined = ("".join(map(str.__add__, signs, factors))[1:] for factors in products)
                    return [
                        _Term(term.sign, text, term.mixed or rest.mixed, term.moves or rest.moves)
                        for term, text in zip(terms, joined, strict=True)
                    ]
        return [self._whole(formula, part)]

    def is_gain(self, term: _Term, line: Definition) -> bool:
        """Whether a term adds to the infected while they are rare, both with many uninfected and with few."""
        lowering, signs = Lowering(self.model), set()
        expr = lowering.expression(Formula.parse(term.text, line.formula.places[:1]), "step", line.name, line.name)
        [expr] = fold([expr], _steady)
        for number, scale in enumerate((0.9, 0.3, 1e-6)):
            state = self.probes.state(number, scale)
            state |= {name: 1e-9 * scale * state[name] for name in self.infected}
            given = self.probes.given(state, number)
            value = term.sign * np.asarray(evaluate([expr], lowering.inputs, given)[0]) * self.probes.inside
            signs |= set(np.sign(value[np.abs(value) > 0]))
        if len(signs) > 1:
            message = (
                f"'{term.text}' is a gain in some states and a loss in others. Wrap the new infections in new(...)."
            )
            raise line.formula.error(message)
        return signs == {1}

    def _whole(self, formula: Formula, part: Syntax) -> _Term:
        inside = list(self._parts(part, set()))
        mixed = any(each.kind in ("name", "indexed") and each.text in self.healthy for each in inside)
        moves = any(each.kind == "call" and each.text in _MOVEMENT for each in inside)
        plain = part.kind == "chain" and part.signs[0] in ("*", "/", "^", "**")
        return _Term(1, formula.source(part) if plain else _text(formula, part), mixed, moves)

    def _parts(self, part: Syntax, seen: set[str]) -> Iterator[Syntax]:
        """With those of the definitions that it uses."""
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
    gains = any(term.mixed and term.sign > 0 for term in terms)
    return gains and any(not term.mixed or term.sign < 0 or term.moves for term in terms)


def _signed(terms: list[_Term], sign: str) -> list[_Term]:
    return [replace(term, sign=-term.sign) for term in terms] if sign == "-" else terms


def _text(formula: Formula, part: Syntax) -> str:
    """Fit to stand as a factor."""
    text = formula.source(part)
    loose = part.signs[0] not in ("^", "**") if part.kind == "chain" else part.kind == "prefix" and text[0] != "("
    return f"({text})" if loose else text
