"""Equations as they would be printed, in the MathML that browsers draw unaided."""

import re
import unicodedata
from html import escape

from mottle.errors import Place
from mottle.language.equations import Definition, parse_equations
from mottle.language.syntax import Syntax
from mottle.language.vocabulary import CALLS, DERIVATIVES

_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_GREEK = {
    spelling: unicodedata.lookup(f"GREEK {case} LETTER {name.replace('lambda', 'lamda')}")
    for name in _LETTERS.split()
    for spelling, case in ((name, "SMALL"), (name.title(), "CAPITAL"))
}
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_FENCES = {"abs": "||", "floor": "⌊⌋"}
_NABLA = '<mi mathvariant="normal">∇</mi>'
_OPERATORS = {"laplace": f"<msup>{_NABLA}<mn>2</mn></msup>", "grad": _NABLA, "div": f"{_NABLA}<mo>⋅</mo>"}
_GAP = '<mspace width="0.17em"></mspace>'


def equations(text: str) -> list[str]:
    """One <math> element for each equation in `text`, which is what a model file holds under `equations`.

    Its children are the left side and then the terms, so a page can wrap a long one with `display: flex`.
    """
    lines = _parsed(text)
    return list(map(_Printer(lines).equation, lines))


def remarks(text: str) -> list[str]:
    """The comment on each equation, or "". It is plain text, not markup."""
    return [" ".join(part.strip() for part in re.findall("#+(.*)", line.formula.text)) for line in _parsed(text)]


def symbols(text: str, names: list[str]) -> dict[str, str]:
    """A <math> element for each name, spelt as in the equations of `text`."""
    printer = _Printer(_parsed(text))
    return {name: f"<math>{printer.name(name)}</math>" for name in names}


def _parsed(text: str) -> list[Definition]:
    return parse_equations(text, tuple(Place("equations", text=line) for line in text.split("\n")))


class _Printer:
    """Writes MathML. It knows a model's species and functions, and whether its derivatives are partial."""

    def __init__(self, lines: list[Definition]) -> None:
        self.own = {line.name for line in lines if line.kind == "function"}
        self.species = {line.name for line in lines if line.kind not in ("function", "named")}
        used = {self._built_in(part) for line in lines for part in line.formula.tree.parts()}
        self.d = "∂" if any(CALLS[name].needs == "grid" or name == "laplace" for name in used & CALLS.keys()) else "d"

    def equation(self, line: Definition) -> str:
        """The <math> element of one equation, with a row for its left side and for each term."""
        name, d, t = self.name(line.name), _tag("mi", self.d), _tag("mi", "t")
        left = {
            "rate": _fraction(d + name, d + t),
            "acceleration": _fraction(f"<msup>{d}<mn>2</mn></msup>{name}", f"{d}<msup>{t}<mn>2</mn></msup>"),
            "next": f"<msub>{name}<mrow>{t}<mo>+</mo><mn>1</mn></mrow></msub>",
            "function": name + _fenced("<mo>,</mo>".join(map(self.name, line.arguments))),
        }.get(line.kind, name)
        right = _bare(line.formula.tree)
        signs, terms = (right.signs, right.args) if {*right.signs} & {"+", "-"} else ((), (right,))
        rows = (_row(_sign(sign) + self.part(term)) for sign, term in zip(("=", *signs), terms, strict=True))
        return f'<math display="block">{_row(left)}{"".join(rows)}</math>'

    def name(self, name: str) -> str:
        if name.removesuffix("_dot") in self.species and name not in self.species:
            return f'<mover accent="true">{self.name(name.removesuffix("_dot"))}<mo>˙</mo></mover>'
        if split := self._subscripted(name):
            return f"<msub>{self.name(split[0])}{self.name(split[1])}</msub>"
        return _tag("mn" if name.isdecimal() else "mi", _GREEK.get(name, name))

    def _subscripted(self, name: str) -> tuple[str, str] | None:
        """The base and the subscript of a name, if it has one.

        a12, u_max and clinic_x have subscripts, and so has Du if u is a species. noise_level has none.
        """
        if match := re.fullmatch(r"([^\W\d_]+)_?(\d+)", name) or re.fullmatch(r"([^\W_]+)_([^\W_]+)", name):
            short = match[2].isdecimal() or any(len(_GREEK.get(half, half)) == 1 for half in match.groups())
            return (match[1], match[2]) if short else None
        owned = name[0].isupper() and name[1:].islower() and len(name) == 2 and name[1] in self.species
        return (name[0], name[1]) if owned and name not in _GREEK else None

    def part(self, part: Syntax) -> str:
        """One part of a formula, as a single element."""
        if part.kind == "number":
            return _number(part.text)
        if part.kind == "name":
            return self.name(part.text)
        if part.kind == "indexed":
            return f"<msub>{self.name(part.text)}{self.part(part.args[0])}</msub>"
        if part.kind == "call":
            return self._call(part)
        if part.kind == "prefix":
            inner = self.part(_bare(part.args[0]) if part.text == "+" else part.args[0])
            return _fenced(inner) if part.text == "+" else _row(_sign(part.text, "prefix") + inner)
        if part.signs[0] in ("^", "**"):
            return f"<msup>{self._operand(part.args[0])}{self.part(_bare(part.args[1]))}</msup>"
        if part.signs[0] in ("*", "/"):
            return self._product(part)
        rest = (_sign(sign) + self.part(arg) for sign, arg in zip(part.signs, part.args[1:], strict=True))
        return _row(self.part(part.args[0]) + "".join(rest))

    def _product(self, chain: Syntax) -> str:
        """A product or quotient: a*b/c*d is the fraction ab/c, and then d."""
        first = chain.args[0]
        if (first.kind, first.text, chain.signs[0]) == ("prefix", "-", "/"):  # the sign goes before the fraction
            return _row(_sign("-", "prefix") + self._product(chain._replace(args=(*first.args, *chain.args[1:]))))
        runs: list[tuple[list[Syntax], list[Syntax]]] = [([], [])]
        for sign, factor in zip(("*", *chain.signs), chain.args, strict=True):
            if sign == "*" and runs[-1][1]:
                runs.append(([], []))
            above, below = runs[-1]
            (below if sign == "/" else above).append(factor)
        shown = ""
        for above, below in runs:
            if below:
                halves = (self._factors(half) if half[1:] else self.part(_bare(half[0])) for half in (above, below))
                shown += (_sign("⋅") if shown else "") + _fraction(*halves)
            else:
                joint = _sign("⋅") if _is_wordy(above[0]) else _GAP
                shown += (joint if shown else "") + self._factors(above, not shown)
        return _row(shown)

    def _factors(self, factors: list[Syntax], leading: bool = True) -> str:
        """Factors side by side, with a dot or brackets only where they would be misread without."""
        shown = ""
        for n, factor in enumerate(factors):
            signed = factor.kind == "prefix" and factor.text != "+" and (n or not leading)
            reaches_on = n + 1 < len(factors) and self._built_in(factor) in _OPERATORS
            shown += _fenced(self.part(factor)) if signed or reaches_on else self.part(factor)
            if n + 1 < len(factors):
                dotted = _is_wordy(factors[n + 1]) or (_is_wordy(factor) and factor.kind != "number")
                shown += _sign("⋅") if dotted else _GAP
        return shown

    def _call(self, call: Syntax) -> str:
        """A call in its printed form, such as ∇²u or a root sign; or else as a name and its arguments."""
        name, args = self._built_in(call), [self.part(_bare(arg)) for arg in call.args]
        if name == "where" and len(args) == 3:
            cases = ((args[1], f"<mtext>if&#160;</mtext>{args[0]}"), (args[2], "<mtext>otherwise</mtext>"))
            cell = '<mtd columnalign="left">{}</mtd>'
            table = "".join(f"<mtr>{cell.format(value)}{cell.format(test)}</mtr>" for value, test in cases)
            return _row(f"<mo>{{</mo><mtable>{table}</mtable>")
        if len(args) == 1:
            if name in _OPERATORS:
                return _row(_OPERATORS[name] + self._operand(_bare(call.args[0])))
            if name in DERIVATIVES:
                raised = "<msup><mi>{}</mi><mn>2</mn></msup>" if name[2:] else "<mi>{}</mi>"
                above = raised.format("∂") + self._operand(_bare(call.args[0]))
                return _fraction(above, "<mi>∂</mi>" + raised.format(name[1]))
            if name in _FENCES:
                return _fenced(args[0], _FENCES[name])
            if name == "sqrt":
                return f"<msqrt>{args[0]}</msqrt>"
        return _row((_tag("mi", name) if name else self.name(call.text)) + _fenced("<mo>,</mo>".join(args)))

    def _operand(self, part: Syntax) -> str:
        """A part in brackets, unless it is one symbol or brings its own."""
        closed = part.kind in ("name", "indexed") or (part.kind, part.text) == ("prefix", "+")
        closed |= part.kind == "number" and "e" not in part.text.lower()
        closed |= part.kind == "call" and self._built_in(part) not in (*_OPERATORS, *DERIVATIVES, "where")
        return self.part(part) if closed else _fenced(self.part(part))

    def _built_in(self, part: Syntax) -> str:
        return part.text if part.kind == "call" and part.text not in self.own else ""


def _bare(part: Syntax) -> Syntax:
    """Without the brackets around it."""
    return _bare(part.args[0]) if (part.kind, part.text) == ("prefix", "+") else part


def _is_wordy(factor: Syntax) -> bool:
    """Whether a factor would run into its neighbour without a dot: a number, or a name that is a word."""
    if factor.kind == "chain":
        return _is_wordy(factor.args[0])
    head = re.split(r"[\d_]", factor.text)[0]
    return factor.kind == "number" or (factor.kind == "name" and len(head) > 2 and head not in _GREEK)


def _number(text: str) -> str:
    digits, _, power = text.lower().partition("e")
    if not power:
        return _tag("mn", text)
    ten = f"<msup><mn>10</mn>{_tag('mn', power.lstrip('+').replace('-', '−'))}</msup>"
    return ten if digits == "1" else _row(_tag("mn", digits) + _sign("×") + ten)


def _sign(sign: str, form: str = "infix") -> str:
    spaced = ' lspace="0.3em" rspace="0.3em"' if sign.isalpha() else ""
    return f'<mo form="{form}"{spaced}>{escape(_SIGNS.get(sign, sign))}</mo>'


def _fenced(inner: str, fences: str = "()") -> str:
    tall = "<mfrac>" in inner or "<mtable>" in inner
    left, right = (f'<mo stretchy="{str(tall).lower()}" lspace="0" rspace="0">{fence}</mo>' for fence in fences)
    return _row(left + inner + right)


def _fraction(above: str, below: str) -> str:
    return f"<mfrac>{_row(above)}{_row(below)}</mfrac>"


def _row(inner: str) -> str:
    return f"<mrow>{inner}</mrow>"


def _tag(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"
