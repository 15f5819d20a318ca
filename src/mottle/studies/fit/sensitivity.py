"""The model with its observations, and with their exact derivatives along the parameters (forward sensitivities)."""

from collections.abc import Sequence
from dataclasses import replace

from mottle.discrete.assembly import discretise
from mottle.discrete.linear import TangentEquations
from mottle.discrete.system import System
from mottle.language.equations import Definition
from mottle.language.syntax import Formula
from mottle.language.tree import Expr
from mottle.model.model import Model


def observation_name(number: int) -> str:
    """The name under which an observation is saved. It is that of a measure, so it may use the model's measures."""
    return f"measures.#{number}"


def observed_system(model: Model, formulas: Sequence[Formula]) -> System:
    """The system whose saved expressions are the observations, and which records nothing else."""
    lines = {
        observation_name(number): Definition("named", "", (), formula, formula.places[0])
        for number, formula in enumerate(formulas)
    }
    run = model.run.updated(save=list(lines))
    return replace(discretise(replace(model, named={**model.named, **lines}, run=run)), measures={})


def with_sensitivities(system: System, parameters: Sequence[Expr]) -> System:
    """The system with, beside each species and each observation, its derivative along each of these scalar inputs."""
    linear = TangentEquations(system, copies=0, along=parameters)
    return replace(linear.system(), saved={**system.saved, **linear.tangents(system.saved)})
