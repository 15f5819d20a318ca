"""Stages of fixed length, which a cohort leaves as a delayed copy of the term by which it came.

    dI/dt = g(t) - exp(-mu*tau) g(t - tau) - mu I

This is the derivative of I = the integral of exp(-mu*a) g(t - a) over the ages a up to tau. Any start that is not that
integral leaves a remainder, which fades at the rate mu, or never. It is no part of the infection, but would be its
leading eigenvalue. So the equation is given a term kappa*(integral - I), which damps the remainder and is 0 otherwise.
The integral is taken by Lobatto's rule, with kappa one over the weight of its last node. That node then cancels the
removal, and all the delayed terms that are left are gains, so Perron and Frobenius apply.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre

from mottle.analysis.dynamics.invasion.expansion import Factor, Product
from mottle.analysis.dynamics.invasion.terms import ProbedTerm
from mottle.analysis.questions.r0.equation import Equation, Process
from mottle.discrete.past import earlier
from mottle.discrete.system import State, System
from mottle.language.tree import add_up, field, number
from mottle.numerics.arrays import Array

# The share that leaves is taken to be all the survivors if it is within these shares of them. A little more than all is
# a survival that was rounded, or left out as negligible. A little less leaves some to stay for life, which counts.
_SHORTFALL = 1e-9
_EXCESS = 1e-3
_EVEN = 1e-5  # of the largest: cells that differ by less are alike, but for the error of an eigenvector
_MOST_STAGES = 20  # of a distributed delay, each of which needs a chain of its own


@dataclass(frozen=True)
class Cohort:
    """The removals in an equation, each with the gain that it is a copy of.

    If `length` is given, all who came leave after that time, which is spread over so many `stages` unless that is 0.
    Until then they change only by the `decay` terms, and by moving. `excess` is the share by which too many leave, and
    `turnover` is the fastest decay times the length.
    """

    equation: Equation
    gain_of: dict[Process, Process]
    length: float | None = None
    stages: int = 0
    decay: tuple[ProbedTerm, ...] = ()
    excess: float = 0.0
    turnover: float = 0.0

    @property
    def moves(self) -> bool:
        return any(term.moves for term in self.equation.all)

    def relative_error(self, nodes: int) -> float:
        """That of the cohort's size under a constant gain: from its excess, and from summing over so few ages."""
        if self.equation.terms.model.discrete or not self.turnover:
            return self.excess
        ages, weights = _lobatto(nodes)
        exact = -math.expm1(-self.turnover) / self.turnover
        return self.excess + abs(float(weights @ np.exp(-self.turnover * ages)) / exact - 1)

    def in_place_of_removal(self, gain: str, nodes: int) -> str:
        """The terms that stand for the removal, given the text of the gain. In a map they stand for the decay too."""
        assert self.length is not None
        name, length = self.equation.name, self.length
        rate = " ".join(f"{'+' if term.monomial.sign > 0 else '-'} {_per_head(term)}" for term in self.decay) or "0"
        if self.equation.terms.model.discrete:
            return "".join(f" + ({rate})^{age}*delay({gain}, {age})" for age in range(1, round(length)))
        if self.stages:
            each = length / self.stages
            inside = "".join(f" + delay({gain}, {n * each!r}, {n})" for n in range(1, self.stages))
            return f"{inside} - {name}/{each!r}"
        ages, weights = (length * values for values in _lobatto(nodes))
        damping = 1 / float(weights[-1])
        survivors = (
            f" + {damping * weight!r}*exp(({rate})*{age!r})*delay({gain}, {age!r})"
            for age, weight in zip(ages[:-1].tolist(), weights[:-1].tolist(), strict=True)
        )
        return f"{''.join(survivors)} - {damping!r}*{name}"


def find_cohort(equation: Equation) -> Cohort | None:
    """The delayed removals of an equation; None if it has none."""
    processes = equation.processes
    pairs = [(later, each) for later in processes for each in processes if _is_copy(equation, later.root, each.root)]
    # What reduces a gain, as the R of N - I - R does, comes back after the same lag with its sign turned too.
    lags = {(_age(later), _age(each)) for later, each in pairs if later.root.is_loss and each.root.is_gain}
    pairs = [(later, each) for later, each in pairs if (_age(later), _age(each)) in lags]
    if not pairs:
        return None
    # The likest pair of each removal comes last, and stays.
    gain_of = dict(sorted(pairs, key=lambda pair: _unlikeness(equation, pair[0].root, pair[1].root), reverse=True))
    return _whole_cohort(equation, gain_of) or Cohort(equation, gain_of)


def require_only_survivors_leave(cohort: Cohort) -> None:
    """Refuse a removal that also takes those who have already died."""
    if cohort.excess > _EXCESS:
        name = cohort.equation.name
        message = f"more leave {name} after the delay than are still there, so {name} can turn negative."
        remedy = "Multiply the delayed term by the chance of lasting that long, as in exp(-mu*tau)*delay(cases, tau)."
        raise cohort.equation.terms.model.equations[name].formula.error(f"{message} {remedy}")


def require_even_if_moving(cohort: Cohort, system: System, shape: Callable[[], State]) -> None:
    """Refuse a cohort that moves, unless the rare infection has a `shape` so even that moving changes nothing."""
    name = cohort.equation.name
    if cohort.moves and np.ptp(cells := shape()[name][system.habitat]) > _EVEN * cells.max():
        message = f"{name} moves, so in an uneven habitat those who leave it after the delay are not where they came."
        remedy = f"Write the stage with a rate of leaving, as in -{name}/tau, or as a chain of such stages."
        raise system.model.equations[name].formula.error(f"{message} {remedy}")


def _age(process: Process) -> tuple[float, int]:
    return process.root.lag, process.root.stages


def _is_copy(equation: Equation, removal: ProbedTerm, gain: ProbedTerm) -> bool:
    """Whether a term is another as it was earlier, times a negative share."""
    are_opposed = (removal.is_loss, removal.is_gain) == (gain.is_gain, gain.is_loss)
    if not (are_opposed and removal.lag > gain.lag and removal.moves == gain.moves):
        return False
    if gain.hosts:
        return removal.has_form_of(gain)
    are_depleted_alike = (removal in equation.depletion) == (gain in equation.depletion)
    return removal.has_form_of(gain) and are_depleted_alike and gain.constants <= removal.constants


def _unlikeness(equation: Equation, removal: ProbedTerm, gain: ProbedTerm) -> tuple[int, int]:
    """A rank among the gains of which a removal could be the copy."""
    words = equation.terms.monomials.expansion.words
    later, sooner = words(removal.monomial.text), words(gain.monomial.text)
    return len(sooner - later), len(later - sooner)


def _whole_cohort(equation: Equation, gain_of: dict[Process, Process]) -> Cohort | None:
    """The cohort with its length, if every gain is removed after one time, and nothing but plain decay acts before."""
    lengths = [removal.root.lag - gain.root.lag for removal, gain in gain_of.items()]
    shapes = {removal.root.stages - gain.root.stages for removal, gain in gain_of.items()}
    others = [process for process in equation.processes if process not in (*gain_of, *gain_of.values())]
    decay = tuple(term for process in others for term in process.members if not term.moves)
    if not np.allclose(lengths, lengths[0], 1e-12, 0) or len(shapes) > 1 or not all(map(_per_head, decay)):
        return None
    length, stages = lengths[0], shapes.pop()
    if stages and (decay or not 0 < stages <= _MOST_STAGES):
        return None
    [level] = equation.terms.monomials.sample([field(equation.name)], {})
    rate = sum((term.values for term in decay), 0 * level) / level
    survival = rate**length if equation.terms.model.discrete else np.exp(rate * length)
    ratios = _leavers_over_survivors(equation, gain_of, survival, length)
    if not len(ratios) or ratios.min() < 1 - _SHORTFALL:
        return None
    excess = float(np.abs(ratios - 1).max())
    return Cohort(equation, gain_of, length, stages, decay, excess, float(np.abs(rate).max() * length))


@np.errstate(all="ignore")
def _leavers_over_survivors(
    equation: Equation, gain_of: dict[Process, Process], survival: Array, length: float
) -> Array:
    """Samples of how many leave, as a multiple of those of the cohort who are left."""
    monomials, model = equation.terms.monomials, equation.terms.model
    ratios = []
    for gain in set(gain_of.values()):
        came = earlier(add_up(term.expr for term in gain.members), number(length), model.species)
        leave = -sum(removal.values for removal in gain_of if gain_of[removal] is gain)
        ratios.append((leave / (survival * monomials.sample([came], {})[0]))[monomials.at_true_times])
    samples = np.concatenate(ratios)
    return samples[np.isfinite(samples)]


def _per_head(term: ProbedTerm) -> str:
    """The text of a term's rate for each member of its species; none unless the term is just in proportion to them."""
    factors = list(term.monomial.factors)
    if term.species != {term.owner} or not term.is_diagonal or Factor(term.owner) not in factors:
        return ""
    factors.remove(Factor(term.owner))
    return Product(1, tuple(factors)).text if np.allclose(term.values, term.slope, 1e-12, 0) else ""


def _lobatto(nodes: int) -> tuple[Array, Array]:
    """The nodes and weights of the Gauss-Lobatto rule on [0, 1]."""
    polynomial = Legendre.basis(nodes - 1)
    points = np.concatenate([[-1.0], polynomial.deriv().roots(), [1.0]])
    return (points + 1) / 2, 1 / (nodes * (nodes - 1) * polynomial(points) ** 2)
