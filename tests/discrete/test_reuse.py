"""A model that differs from another only in numbers reuses its stencils and programs. That must never show."""

import gc
import pickle
import warnings
import weakref

import numpy as np
import pytest
from helpers import model

import mottle
from mottle.discrete.assembly import discretise
from mottle.model import catalogue


def afresh(changed):
    """The same model, built from its text."""
    return pickle.loads(pickle.dumps(changed))


def assembled(built):
    try:
        system = discretise(built)
    except mottle.ModelError as error:
        return str(error)
    inputs = system.inputs
    stencils = [dict(part) for part in (system.rates, system.history, system.measures, system.saved)]
    fields = {name: values.tobytes() for name, values in inputs.fields.items()}
    return stencils, system.events, system.delays, inputs.scalars, fields


@pytest.mark.parametrize("name", catalogue.names())
def test_every_parameter_of_the_catalogue_gives_the_system_of_a_fresh_model(name):
    base = mottle.load(name)
    for parameter in [*base.parameters, "run.seed"]:
        discretise(base)
        value = getattr(base.parameters.get(parameter), "value", None)
        changed = base.set({parameter: 2 * value + 1 if isinstance(value, float) else 3})
        assert assembled(changed) == assembled(afresh(changed)), parameter


LINE = {"cells": [12], "size": [6]}
BUILT_IN = {
    "a rate": ("du/dt = -p*u", {}),
    "a derived field": ("du/dt = laplace(u) - K*u", LINE),
    "a size": ("du/dt = laplace(u)", {"cells": [12], "size": ["3*q"]}),
    "a mask, by way of a field": ("du/dt = laplace(u)", LINE | {"mask": "K < 7"}),
    "a delay, by way of a kernel": ("G(r) = exp(-r/p)\nu[t+1] = u[t-floor(at(convolve(i, G), 0))]/2", {"cells": [12]}),
    "a kernel": ("G(r) = exp(-r/p)\ndu/dt = convolve(u, G) - u", LINE),
    "growth": ("du/dt = laplace(u)", LINE | {"growth": "1 + t*(2.5 - p)"}),
    "a shift": ("u[t+1] = shift(u, q)", {"cells": [12], "boundary": "periodic"}),
    "a map's past": ("u[t+1] = u[t-p]/2", {}),
    "a delay": ("du/dt = -delay(u, p/4)", {}),
    "a remembered history": ("du/dt = -delay(u, 1, 2)", {}),
    "an event": ("du/dt = -u", {"events": [{"at": "p/2", "set": {"u": "q"}}]}),
    "a pulse": ("du/dt = (abs(t - p/2) < 0.01) - u", {}),
}


@pytest.mark.parametrize("kind", BUILT_IN)
def test_a_run_has_the_bits_of_a_fresh_one_wherever_the_number_went(kind):
    equations, settings = BUILT_IN[kind]
    parameters = {"p": 1, "q": "2*p", "K": "p*(1 + x)" if "size" in settings else "p"}
    with warnings.catch_warnings(action="ignore"):
        base = model(equations, {"u": "cos(p*t) + rand()"}, parameters=parameters, run={"until": 3}, **settings)

    def end(built):
        try:
            return mottle.run(built).data.u.values.tobytes()
        except mottle.ModelError as error:
            return str(error)

    changed = [base.set(change) for change in ({}, {"p": 2}, {"p": 3}, {"p": 0}, {"run.seed": 1}, {"run.until": 2}, {})]
    with warnings.catch_warnings(action="ignore"):
        ends = list(map(end, changed))
        assert ends == [end(afresh(each)) for each in changed]
    assert ends[0] == ends[-1] != ends[1]


def test_new_numbers_write_no_new_program(monkeypatch):
    base = mottle.load("school-flu")
    first = mottle.run(base.set(beta=1), until=5)
    monkeypatch.setattr("mottle.stepping.error_control.EmbeddedPair.step", None)
    monkeypatch.setattr("mottle.model.model.build", None)
    assert mottle.run(base.set({"initial.I": 2}, beta=2), until=5).final != first.final


def test_a_number_is_checked_as_strictly_as_any_change():
    base = mottle.load("monopoly")
    for change, message in [
        ({"run.until": 2.5}, "whole number"),
        ({"run.seed": 0.5}, "whole number"),
        ({"run.dt": 1}, "does not apply"),
        ({"D": np.inf}, "finite"),
        ({"D": True}, "must be a number"),
    ]:
        with pytest.raises(mottle.ModelError, match=f"--set .*{message}"):
            base.set(change)
    ranged = base.set(D={"value": 0.1, "range": [0, 9]}).set(D=0.3)
    assert ranged.parameters["D"].range == afresh(ranged).parameters["D"].range


def test_what_is_kept_goes_with_the_last_model():
    base = mottle.load("fisher")
    discretise(base)
    kept = weakref.ref(base.kin["system"])
    del base
    gc.collect()
    assert kept() is None
