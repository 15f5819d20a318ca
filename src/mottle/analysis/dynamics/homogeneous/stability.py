"""The stability and kind of each uniform state, with rounding told from growth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import Dispersion, Linearisation
from mottle.analysis.dynamics.homogeneous.states import Family, UniformStates, ascending
from mottle.numerics.arrays import Array


@dataclass(frozen=True)
class Equilibrium:
    """A uniform state. If it stands for a line of states, the species in `free` vary along that line."""

    values: dict[str, float]
    stable: bool
    stability: str
    kind: str
    eigenvalues: list[complex]
    growth_rate: float
    free: list[str]
    changes_at: dict[str, float] | None
    _rounding: float  # a rate this small cannot be told from 0
    _attracts: bool  # whether all that is not conserved decays


def classified(linear: Linearisation, found: UniformStates) -> list[Equilibrium]:
    """Every state, and one member of each family, in ascending order."""
    states = [_classify(linear, found, state, 0) for state in found.isolated]
    states += [_representative(linear, found, family) for family in found.families]
    return [states[n] for n in ascending(np.array([list(state.values.values()) for state in states]))]


def in_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def _classify(linear: Linearisation, found: UniformStates, state: Array, dimension: int) -> Equilibrium:
    relation = linear(state)
    eigenvalues, near = relation.eigenvalues(), state + found.balance.blur(state)
    singular = bool(np.isposinf(eigenvalues.real).any())
    if singular:  # as sqrt(u) is at 0; then the slope just beside the state decides
        eigenvalues = linear(np.where(state == 0, 1e-30, state * (1 + 1e-12))).eigenvalues()
    eigenvalues, idlers = eigenvalues[~np.isneginf(eigenvalues.real)], len(found.laws) + dimension
    if delays := linear.kinetics.system.delays:  # a multiple root of a delay equation is found only once, and roughly
        zero = np.abs(eigenvalues) < 1e-6 / max(delays.values())
        if 0 < zero.sum() <= 2 * idlers:
            eigenvalues = np.append(eigenvalues[~zero], np.zeros(idlers))
            eigenvalues = eigenvalues[np.argsort(-eigenvalues.real, kind="stable")]
    rates, size = relation.rate(eigenvalues), 1.0 if relation.discrete else np.abs(eigenvalues).max()
    rounding = np.zeros(len(rates)) if singular else _spread(linear(near), rates) + 1e-13 * size
    signs = np.where(np.abs(rates) <= rounding, 0, np.sign(rates))
    # Each conserved total, and each direction along a family, has an eigenvalue that says nothing of the kind.
    idle = np.argsort(np.abs(eigenvalues - relation.discrete))[:idlers]
    signs[idle] = 0
    stability = "unstable" if (signs > 0).any() else "stable" if (signs < 0).all() else "neutral"
    active = np.delete(signs, idle)
    if singular or dimension or not len(active):
        kind = "singular" if singular else "line" if (dimension or len(idle)) == 1 else "surface"
    else:
        # A memory always adds eigenvalues that turn, so with one only the leading eigenvalue tells the kind.
        remembers = len(relation.names) > len(state) or bool(delays)
        deciding = np.delete(eigenvalues, idle)[active == active[0]]
        kind = _kind(deciding[:1] if remembers else deciding, active)
    turning = np.where(np.abs(eigenvalues.imag) > rounding, eigenvalues.imag, 0)
    exact = np.where((signs == 0) & (not relation.discrete), 1j * turning, eigenvalues)
    return Equilibrium(
        values=dict(zip(linear.kinetics.species, state.tolist(), strict=True)),
        stable=stability != "unstable",
        stability=stability,
        kind=kind,
        eigenvalues=[] if singular else (exact + 0).tolist(),
        growth_rate=np.nan if singular else float(np.where(signs == 0, 0.0, rates).max()),
        free=[],
        changes_at=None,
        _rounding=float(rounding[0]),
        _attracts=bool(len(active) and (active < 0).all()),
    )


def _spread(near: Dispersion, rates: Array) -> Array:
    """How far each rate could be from what it is, given the states that rounding cannot tell from this one."""
    with np.errstate(invalid="ignore"):
        moved = np.abs(near.rate(near.eigenvalues())[:, None] - rates[:, None]).min(2)
    return np.asarray(4 * np.nan_to_num(moved, posinf=0).max(0))


def _kind(leading: Any, signs: Any) -> str:
    # Rounding splits a double eigenvalue into a pair that turns, very slowly.
    if (np.abs(leading.imag) > 1e-5 * np.abs(leading)).any():
        return "focus" if signs[0] else "centre"
    if signs[0] > 0 > signs[-1]:
        return "saddle"
    return "node" if signs.all() or signs[0] < 0 else "degenerate"


def _representative(linear: Linearisation, found: UniformStates, family: Family) -> Equilibrium:
    """The member nearest to [initial], and the nearest place found where the family's stability changes."""

    def judge(state: Array) -> Equilibrium:
        return _classify(linear, found, state, family.dimension)

    members, species = family.members, linear.kinetics.species
    varies = np.ptp(members, axis=0) > 1e-6 * np.abs(members).max(0)
    first = replace(judge(members[0]), free=[name for name, free in zip(species, varies, strict=True) if free])
    others = members[np.linspace(0, len(members) - 1, 24).astype(int)]
    inner, outer = members[0], next((state for state in others if judge(state).stable != first.stable), None)
    if outer is None:
        return first
    for _ in range(60):
        [middle] = found.balance.solve((inner + outer)[None] / 2)
        if not np.isfinite(middle).all() or np.allclose(inner, outer, rtol=1e-9, atol=0):
            break
        inner, outer = (middle, outer) if judge(middle).stable == first.stable else (inner, middle)
    if not np.allclose(inner, outer, rtol=1e-6, atol=1e-12 * np.abs(members[0]).max()):
        return first
    return replace(first, changes_at=dict(zip(species, outer.tolist(), strict=True)))
