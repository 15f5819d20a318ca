"""The same model in other units, under other names, and with other algebra. No answer may change by any of these.

Formulas are rewritten as Python's syntax trees, which are parsed and printed but never evaluated. A random start is
drawn by the name of its species, so it differs after a renaming.

The tests use one seed. For a wide search, give more: `MOTTLE_SEEDS=20 pytest tests/invariance`.
"""

import ast
import copy
import os
import random
import re
from dataclasses import dataclass, replace

from helpers import toml_value

import mottle
from mottle.model.model import build

SEEDS = range(int(os.environ.get("MOTTLE_SEEDS", 1)))

_SPECIES_DECADES = 12
_TIME_AND_LENGTH_DECADES = 6
_MOST_TERMS = 24  # of an expanded sum
_DERIVATIVES = {"laplace": 2, "dxx": 2, "dyy": 2, "dzz": 2, "dx": 1, "dy": 1, "dz": 1, "grad": 1, "div": 1}
_DRAWS = re.compile(r"noise|rand|poisson|binomial")
_EQUATIONS = {
    "d{}/dt": (re.compile(r"d(\w+) */ *dt"), 1),
    "d2{}/dt2": (re.compile(r"d2(\w+) */ *dt2"), 2),
    "{}[t+1]": (re.compile(r"(\w+)\[t *\+ *1\]"), 0),
}


@dataclass(frozen=True)
class Respelt:
    """A value of the species `u` is `units[u]` times what it was, and is now called `names[u]`.

    Times and lengths are `time` and `length` times what they were. Parameters and measures keep their old units.
    """

    model: mottle.Model
    names: dict
    units: dict
    time: float
    length: float

    @property
    def text(self):
        return self.model.text


@dataclass
class _Line:
    """One line of the equations. For a species, `left` is a key of `_EQUATIONS`."""

    left: str
    right: ast.expr
    species: str | None = None

    @property
    def arguments(self):
        return re.findall(r"\w+", self.left.partition("(")[2])


def respell(model, seed, *, units=True, names=True, algebra=True):
    """A model, or its text, rewritten at random. `units` may also be the factors themselves, as for `in_units`."""
    model = mottle.loads(model) if isinstance(model, str) else model
    chance = random.Random(f"{seed} {model.species}")
    document = copy.deepcopy(model.given.settings())
    lines = _read_lines(document["equations"])
    if algebra:
        lines = _with_other_algebra(lines, chance)
    factors = _random_units(model, chance) if units is True else units or {}
    change = _ChangeOfUnits(model, lines, factors, _new_names(lines, chance) if names else {})
    lines = [*map(change.line, lines), *change.kernels.values()]
    change.tables(document)
    if names:
        chance.shuffle(lines)
    document["equations"] = "\n".join(f"{line.left} = {_text(line.right)}" for line in lines)
    written = build(replace(model.given, text=_toml(document), overrides={}), warn_unused=False)
    return Respelt(written, change.names, change.units, change.time, change.length)


def in_units(model, **factors):
    """A model with only its units changed. The keywords are its species, `time` and `length`."""
    return respell(model, 0, units=factors, names=False, algebra=False)


def _random_units(model, chance):
    factors = {name: 10 ** chance.uniform(-_SPECIES_DECADES, _SPECIES_DECADES) for name in model.species}
    for name, applies in (("time", not model.discrete), ("length", bool(model.space.size))):
        if applies:
            factors[name] = 10 ** chance.uniform(-_TIME_AND_LENGTH_DECADES, _TIME_AND_LENGTH_DECADES)
    return factors


def _new_names(lines, chance):
    species = [line.species for line in lines if line.species]
    return {name: f"q{number}" for name, number in zip(species, chance.sample(range(1000), len(species)), strict=True)}


# Text


def _parse(formula):
    return ast.parse(re.sub(r"\blambda\b", "lambda__", str(formula).replace("^", "**")).strip(), mode="eval").body


def _text(tree):
    return ast.unparse(tree).replace("lambda__", "lambda").replace(" ** ", "^")


def _read_lines(equations):
    lines, pending = [], ""
    for row in equations.splitlines():
        pending += " " + row.partition("#")[0]
        if pending.strip() and pending.count("(") == pending.count(")"):
            left, _, right = (part.strip() for part in pending.partition("="))
            forms = [(form, found[1]) for form, (rule, _) in _EQUATIONS.items() if (found := rule.fullmatch(left))]
            left, species = forms[0] if forms else (left, None)
            lines.append(_Line(left, _parse(right), species))
            pending = ""
    return lines


def _toml(document):
    others = (f"{key} = {toml_value(value)}" for key, value in document.items() if key != "equations")
    return "\n".join([f"equations = '''\n{document['equations']}\n'''", *others])


# Algebra


def _with_other_algebra(lines, chance):
    """Each equation is expanded, factored, given a name for one of its terms, or has its names written out."""
    named = {line.left: line.right for line in lines if line.left.isidentifier()}
    named = {name: tree for name, tree in named.items() if not _DRAWS.search(_text(tree))}
    added = []
    for line in lines:
        if line.species and not _DRAWS.search(_text(line.right)):
            way = chance.choice(["expand", "factor", "name", "write out"])
            terms = _terms(line.right)
            if way == "write out":
                line.right = _WrittenOut(named).visit(line.right)
            elif way == "name":
                number, name = chance.randrange(len(terms)), f"part_of_{line.species}"
                added.append(_Line(name, terms[number][1]))
                terms[number] = terms[number][0], ast.Name(name)
                line.right = _sum(terms)
            elif len(expanded := _expanded(line.right)) <= _MOST_TERMS:
                line.right = _sum(_products(expanded) if way == "expand" else _factored(expanded, line.species))
    return [*lines, *added]


class _WrittenOut(ast.NodeTransformer):
    def __init__(self, named):
        self.named = named

    def visit_Name(self, name):
        return self.visit(copy.deepcopy(self.named[name.id])) if name.id in self.named else name


def _terms(tree, sign=1):
    """The terms of a sum, each with its sign."""
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
        return _terms(tree.left, sign) + _terms(tree.right, sign if isinstance(tree.op, ast.Add) else -sign)
    if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub):
        return _terms(tree.operand, -sign)
    return [(sign, tree)]


def _expanded(tree):
    """A sum of products, each as its sign, its factors and its divisors."""
    found = []
    for sign, term in _terms(tree):
        if isinstance(term, ast.BinOp) and isinstance(term.op, ast.Mult):
            lefts, rights = _expanded(term.left), _expanded(term.right)
            found += [(sign * s * z, f + g, d + e) for s, f, d in lefts for z, g, e in rights]
        elif isinstance(term, ast.BinOp) and isinstance(term.op, ast.Div):
            found += [(sign * s, f, [*d, term.right]) for s, f, d in _expanded(term.left)]
        else:
            found.append((sign, [term], []))
    return found


def _products(expanded):
    terms = []
    for sign, factors, divisors in expanded:
        tree = factors[0] if factors else ast.Constant(1)
        for operation, operands in ((ast.Mult(), factors[1:]), (ast.Div(), divisors)):
            for operand in operands:
                tree = ast.BinOp(tree, operation, operand)
        terms.append((sign, copy.deepcopy(tree)))
    return terms


def _factored(expanded, species):
    """The terms, with the species taken out of all that have it as a factor."""
    inside, outside = [], []
    for sign, factors, divisors in expanded:
        texts = list(map(_text, factors))
        if species in texts:
            place = texts.index(species)
            inside.append((sign, factors[:place] + factors[place + 1 :], divisors))
        else:
            outside.append((sign, factors, divisors))
    common = [(1, ast.BinOp(ast.Name(species), ast.Mult(), _sum(_products(inside))))] if inside else []
    return common + _products(outside)


def _sum(terms):
    (sign, tree), *rest = terms
    tree = tree if sign > 0 else ast.UnaryOp(ast.USub(), tree)
    for sign, term in rest:
        tree = ast.BinOp(tree, ast.Add() if sign > 0 else ast.Sub(), term)
    return tree


# Units and names


def _times(factor, tree):
    return tree if factor == 1 else ast.BinOp(ast.Constant(factor), ast.Mult(), tree)


class _ChangeOfUnits(ast.NodeTransformer):
    """Rewrites a formula so that it has its old value, in terms of the new species, time and lengths."""

    def __init__(self, model, lines, factors, names):
        self.time, self.length = factors.get("time", 1), factors.get("length", 1)
        self.units = {name: factors.get(name, 1) for name in model.species}
        self.names = {name: names.get(name, name) for name in model.species}
        for name in (line.species for line in lines if line.left == "d2{}/dt2"):
            self.units[f"{name}_dot"] = self.units[name] / self.time
            self.names[f"{name}_dot"] = f"{self.names[name]}_dot"
        self.volume = self.length**model.space.dimensions
        self.functions = {line.left.partition("(")[0]: line for line in lines if line.arguments}
        self.positions = {"x", "y", "z"} - {*model.parameters, *model.named, *model.species}
        self.arguments = []
        self.kernels = {}

    def line(self, line):
        self.arguments = line.arguments
        right = self.visit(copy.deepcopy(line.right))
        self.arguments = []
        if not line.species:
            return _Line(line.left, right)
        factor = self.units[line.species] / self.time ** _EQUATIONS[line.left][1]
        terms = [(sign, _times(factor, term)) for sign, term in _terms(right)]
        return _Line(line.left.format(self.names[line.species]), _sum(terms))

    def value(self, value, factor=1):
        """A number, a formula, a list of these or a described value, times a factor."""
        if isinstance(value, list):
            return [self.value(entry, factor) for entry in value]
        if isinstance(value, dict):
            if "value" not in value and (factor != 1 or "time" in value):
                raise NotImplementedError("the units of a file cannot be changed")
            return value | {key: self.value(value[key], factor) for key in ("value", "range") if key in value}
        return _text(_times(factor, self.visit(_parse(value)))) if isinstance(value, str) else value * factor

    def tables(self, document):
        """Rewrite everything but the equations, in place."""
        document["initial"] = self._by_species(document.get("initial", {}))
        for title in ("parameters", "measures"):
            document[title] = {name: self.value(value) for name, value in document.get(title, {}).items()}
        space, run = document.get("space", {}), document.get("run", {})
        run.pop("absolute_tolerance", None)
        changes = [(space, ("size", "origin"), self.length), (space, ("growth",), 1), (run, ("until", "dt"), self.time)]
        if isinstance(space.get("mask"), str) and not space["mask"].endswith(".png"):
            changes.append((space, ("mask",), 1))
        for event in document.get("events", []):
            changes += [(event, ("at", "every", "after"), self.time), (event, ("when",), 1)]
            if "set" in event:
                event["set"] = self._by_species(event["set"])
        for table, keys, factor in changes:
            table |= {key: self.value(table[key], factor) for key in keys if key in table}
        if isinstance(space.get("boundary"), dict):
            space["boundary"] = self._boundary(space["boundary"])

    def _by_species(self, table):
        return {self.names[name]: self.value(value, self.units[name]) for name, value in table.items()}

    def _boundary(self, table):
        """The rules, with each one that holds a value written out for every species."""
        per_unit = {"value": 1, "outside": 1, "slope": 1 / self.length, "inflow": self.length / self.time}

        def sides(rules):
            return {"all": rules} if isinstance(rules, str) or rules.keys() <= per_unit.keys() else rules

        def scaled(rule, unit):
            if isinstance(rule, str):
                return rule
            return {kind: self.value(value, unit * per_unit[kind]) for kind, value in rule.items()}

        shared = {side: rule for side, rule in sides(table).items() if side not in self.units}
        rewritten = {side: rule for side, rule in shared.items() if isinstance(rule, str)}
        shares_values = len(rewritten) < len(shared)
        for name, unit in self.units.items():
            own = sides(table[name]) if name in table else {}
            inherits = shares_values and "all" not in own and not name.endswith("_dot")
            if rules := (shared | own if inherits else own):
                rewritten[self.names[name]] = {side: scaled(rule, unit) for side, rule in rules.items()}
        return rewritten

    def visit_Name(self, name):
        if name.id in self.arguments:
            return name
        if name.id in self.units:
            return _times(1 / self.units[name.id], ast.Name(self.names[name.id]))
        return _times(1 / self.time if name.id == "t" else 1 / self.length if name.id in self.positions else 1, name)

    def visit_Attribute(self, given):
        return _times(1 / self.length, given) if given.attr in "xyz" else given

    def visit_Subscript(self, past):
        name = past.value.id
        if name not in self.units:
            return past
        return _times(1 / self.units[name], ast.Subscript(ast.Name(self.names[name]), past.slice))

    def visit_Call(self, call):
        function, arguments = call.func.id, call.args
        if function == "inflow":
            name = arguments[0].id
            factor = self.time / (self.units[name] * self.volume)
            return _times(factor, ast.Call(call.func, [ast.Name(self.names[name]), arguments[1]], []))
        factor = self.length ** _DERIVATIVES.get(function, 0)
        bare = arguments[0].id if arguments and isinstance(arguments[0], ast.Name) else None
        if function in _DERIVATIVES and bare in self.units and bare not in self.arguments:
            return _times(factor / self.units[bare], ast.Call(call.func, [ast.Name(self.names[bare])], []))
        rewritten = [self.visit(copy.deepcopy(argument)) for argument in arguments]
        if function in self.functions:
            return ast.Call(call.func, rewritten, [])
        if function == "delay":
            rewritten[1] = _times(self.time, rewritten[1])
        if function in ("convolve", "integrate"):
            rewritten[1] = self._kernel(arguments[1].id)
        noise = self.time**0.5
        others = {"total": 1 / self.volume, "integrate": 1 / self.volume, "sofar": 1 / self.time}
        others |= {"noise": noise * self.volume**0.5, "shared_noise": noise}
        return _times(others.get(function, factor), ast.Call(call.func, rewritten, []))

    def _kernel(self, function):
        """The name of the same kernel as a function of the new lengths."""
        offsets = self.functions[function].arguments
        old = ast.Call(ast.Name(function), [_times(1 / self.length, ast.Name(name)) for name in offsets], [])
        self.kernels[function] = _Line(f"{function}_rescaled({', '.join(offsets)})", old)
        return ast.Name(f"{function}_rescaled")
