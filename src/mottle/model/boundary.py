"""Boundary rules, by side and by species."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from mottle.errors import ModelError, Place, listing, suggest
from mottle.language.syntax import Formula
from mottle.model.rule_forms import PLAIN, WITH_AMOUNT, is_rule
from mottle.model.source import Key, Source
from mottle.model.toml import Setting

SIDES = ("left", "right", "bottom", "top", "back", "front")
_FORMS = (
    'Use "no-flux", "periodic", "absorbing", "outflow", { value = e }, { slope = e }, { inflow = e } '
    "or { outside = e }."
)
_FLUX = "For a given flux write { inflow = e }: the amount that enters, or that leaves if it is negative."
# The rules that say what crosses an edge, rather than what the species' value is there.
OPEN = ("inflow", "outflow")


@dataclass(frozen=True)
class Rule:
    kind: str
    amount: Formula | None = None
    place: Place | None = None
    rate: bool = False  # the amount is to be differentiated in time


NO_FLUX = Rule("no-flux")


@dataclass(frozen=True)
class Boundary:
    """Rules by (name, side). The name "" stands for every species, and the side "all" for every side."""

    rules: Mapping[tuple[str, str], Rule]

    def rule(self, name: str, side: str) -> Rule:
        order = [(name, side), (name, "all"), ("", side), ("", "all")]
        rules = (self.rules[key] for key in order if key in self.rules)
        # A habitat's rim cannot wrap, so it passes over `all = "periodic"`.
        return next((rule for rule in rules if side != "mask" or rule.kind != "periodic"), NO_FLUX)

    @property
    def names(self) -> set[str]:
        """The species and named expressions that have rules of their own."""
        return {name for name, _ in self.rules if name}


def read_boundary(
    given: Setting, source: Source, axes: int, masked: bool, names: Collection[str], second_order: Collection[str]
) -> Boundary:
    """Read the rules under `boundary`. `names` may have their own: the species and the named expressions."""
    key: Key = ("space", "boundary")
    sides = [*SIDES[: 2 * axes], *(["mask"] if masked else []), "all"]
    rules: dict[tuple[str, str], Rule] = {}

    def add(name: str, side: str, entry: Setting, at: Key) -> None:
        """Read the rule of a name, or of "" for all species, on one side."""
        if side in (*SIDES, "mask") and side not in sides:
            raise source.error(f"this space has no side '{side}'. It has {listing(sides[:-1])}.", at)
        if side not in sides:
            known = [*sides, *WITH_AMOUNT, *([] if name else names)]
            hint = _FLUX if side == "flux" else suggest(side, known, f"The sides are {listing(sides)}.")
            raise source.error(f"unknown {'side' if name else 'side or species'} '{side}'. {hint}", at)
        rules[name, side] = _rule(entry, source, at)
        if side == "mask" and rules[name, side].kind == "periodic":
            raise source.error('a mask cannot be periodic. Use "no-flux" or "absorbing".', at)

    single = is_rule(given)
    for first, entry in ({"all": given} if single else given).items() if given is not None else ():
        at = key if single else (*key, first)
        if first not in names or (first in sides and is_rule(entry)):
            add("", first, entry, at)
        elif is_rule(entry):
            add(first, "all", entry, at)
        else:
            for side, rule in entry.items():
                add(first, side, rule, (*at, side))
    for name in second_order:
        # The velocity on an edge follows from the rule of its species, unless it has one of its own.
        for side in sides[:-1] if (f"{name}_dot", "all") not in rules else ():
            rules.setdefault((f"{name}_dot", side), replace(Boundary(rules).rule(name, side), rate=True))
    boundary = Boundary(rules)
    _check_pairs(boundary, axes)
    return boundary


def _rule(entry: Setting, source: Source, key: Key) -> Rule:
    """Read one rule: a word, or a table of one kind and its amount."""
    if isinstance(entry, str) and entry in PLAIN:
        return Rule(entry, None, source.place(key))
    if isinstance(entry, dict) and len(entry) == 1:
        [(kind, amount)] = entry.items()
        if kind in WITH_AMOUNT:
            return Rule(kind, source.formula(amount, (*key, kind)), source.place(key))
        hint = {"flux": _FLUX, "outflow": _FLUX}.get(kind) or suggest(kind, WITH_AMOUNT, _FORMS)
        raise source.error(f"unknown boundary rule '{kind}'. {hint}", (*key, kind))
    if isinstance(entry, str):
        hint = _FLUX if entry in ("flux", "inflow") else suggest(entry, PLAIN, _FORMS)
        raise source.error(f"unknown boundary rule '{entry}'. {hint}", key)
    raise source.error(f"this is not one boundary rule. {_FORMS}", key)


def _check_pairs(boundary: Boundary, axes: int) -> None:
    """Refuse a side that is periodic while the one opposite is not."""
    for name in ["", *sorted(boundary.names)]:
        for pair in zip(SIDES[: 2 * axes : 2], SIDES[1::2], strict=False):
            rules = {side: boundary.rule(name, side) for side in pair}
            wrapped = [side for side in pair if rules[side].kind == "periodic"]
            if len(wrapped) == 1:
                [other] = [side for side in pair if side not in wrapped]
                raise ModelError(
                    f"'{wrapped[0]}' is periodic{f' for {name}' if name else ''}, but '{other}' is not. "
                    "Make both periodic, or neither.",
                    max((rule.place for rule in rules.values() if rule.place), key=lambda place: place.line or 10**9),
                )
