"""What `auto` may spend on the trial of a rival."""

import pytest
from helpers import model

from mottle.discrete.assembly import discretise
from mottle.stepping.clock import EVALUATIONS
from mottle.stepping.methods import implicit
from mottle.stepping.simulation import Simulation

# Its fastest rates are far from the real axis, so no explicit method can take long steps.
STIFF = "du/dt = laplace(u) + 1e5*(v - u) + 1\ndv/dt = -1e5*(u + v)"


def steps_by_implicit(until, steps):
    """For each of the first steps, whether `implicit` took it."""
    simulation = Simulation(discretise(model(STIFF, {"u": "rand()"}, run={"until": until}, cells=[200])))
    taken = []
    while len(taken) < steps and simulation.time < until:
        simulation.step()
        taken.append(simulation.method.name == "implicit")
    return taken


@pytest.mark.parametrize(("until", "is_tried"), [(300, False), (3e4, True)])
def test_a_dear_trial_begins_only_if_far_more_than_its_cost_remains(monkeypatch, until, is_tried):
    monkeypatch.setattr(implicit._Costs, "_factorisation", 1.0)
    assert any(steps_by_implicit(until, 2000)) == is_tried


def test_a_trial_ends_early_if_it_does_more_work_than_was_planned(monkeypatch):
    step = implicit.BackwardDifferentiation._step

    def with_many_factorisations(self):
        self.machine[EVALUATIONS] += 10
        return step(self)

    monkeypatch.setattr(implicit._Costs, "_factorisation", 1.0)
    monkeypatch.setattr(implicit.BackwardDifferentiation, "_step", with_many_factorisations)
    assert 0 < sum(steps_by_implicit(3e4, 2000)) <= 4  # of the 80 that were planned, at a fortieth of this cost
