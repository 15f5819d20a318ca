"""The linearised model: a system with its tangent equations. It is just another model, so it runs like any other.

A tangent v is a small change of the state, and has fields of its own. For du/dt = f(u, p) there are two kinds:

- a free tangent obeys dv/dt = (df/du) v, and starts at 0 until the caller writes a perturbation into it;
- the tangent along a parameter p is the forward sensitivity du/dp. It obeys dv/dt = (df/du) v + df/dp, and starts at
  the derivative of [initial]. So its rate at v = 0 is df/dp.

A parameter is followed through the inputs that are computed from it, the start, the length of a delay, and events
(`saltation.py`). It is not followed through what is no stencil: an event's set times, a kernel's weights, or the mask.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from mottle.discrete.evaluate import define
from mottle.discrete.inputs import Inputs
from mottle.discrete.past import earlier
from mottle.discrete.saltation import varied_events
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, node, substitute, where

Direction = Mapping[Expr, Expr]  # the change of each input, species and delayed value that changes along a tangent


def tangent_name(species: str, copy: int = 0) -> str:
    """The name of the field that holds a species' part of the tangent with this number."""
    return f"{species} (tangent {copy})"


def variation(system: System, roots: Iterable[Expr], copy: int = 0) -> list[Expr]:
    """How each root changes when the state, and its past, change by the tangent fields."""
    return derivative(roots, _with_state(system, {}, copy))


def linearised(system: System, copies: int = 1, along: Sequence[Expr] = ()) -> System:
    """The system with `copies` free tangents beside its state, and after them one `along` each of these parameters."""
    return TangentEquations(system, copies, along).system()


class TangentEquations:
    """The tangents of a system, for a caller that needs those of other expressions as well as those of the state.

    The free tangents are numbered from 0, and those `along` the parameters follow. A parameter is the node of a scalar
    input, such as `scalar("beta")` or `scalar("initial.u")`.
    """

    def __init__(self, system: System, copies: int = 1, along: Sequence[Expr] = ()) -> None:
        self._plain = system
        self._inputs = system.inputs.copy() if along else system.inputs
        self._directions = [_with_state(system, {}, copy) for copy in range(copies)]
        for copy, parameter in enumerate(along, copies):
            of_inputs = _input_changes(system, parameter, copy, self._inputs)
            self._directions.append(_with_state(system, of_inputs, copy))

    def tangents(self, expressions: Mapping[str, Expr]) -> dict[str, Expr]:
        """The derivative of each expression along each tangent, under its `tangent_name`."""
        found = {}
        for copy, direction in enumerate(self._directions):
            for name, slope in zip(expressions, derivative(expressions.values(), direction), strict=True):
                found[tangent_name(name, copy)] = slope
        return found

    def system(self) -> System:
        """The system whose state is the species and then the tangents. It measures and saves what it did before."""
        plain = self._plain
        starts = {name: plain.history.get(name, ZERO) for name in plain.rates}
        return replace(
            plain,
            inputs=self._inputs,
            rates={**plain.rates, **self.tangents(plain.rates)},
            history={**starts, **self.tangents(starts), **plain.history},
            events=varied_events(plain, self._directions, tangent_name),
            stored_faces=self._stored_faces(),
        )

    def _stored_faces(self) -> dict[Expr, Expr]:
        """Those of the system, and their derivatives: two forms that are equal also change alike."""
        faces = self._plain.stored_faces
        found = dict(faces)
        for direction in self._directions:
            found |= zip(derivative(faces, direction), derivative(faces.values(), direction), strict=True)
        return {face: stored for face, stored in found.items() if not face.uniform}


def _input_changes(system: System, parameter: Expr, copy: int, inputs: Inputs) -> Direction:
    """How a parameter, and each input that is computed from it, changes with it. These slopes are added to `inputs`."""
    changes = {parameter: ONE}
    for stored, definition in system.definitions.items():
        [slope] = derivative([definition], changes)
        if slope is not ZERO:
            changes[stored] = define(tangent_name(stored.data, copy), slope, inputs)
    return changes


def _with_state(system: System, of_inputs: Direction, copy: int) -> Direction:
    """The whole direction of a tangent: the changes of the inputs, joined by those of the state and its past."""
    present = {**of_inputs, **{field(name): field(tangent_name(name, copy)) for name in system.rates}}
    return present | {past: _past_change(system, past, of_inputs, copy) for past in system.delays}


def _past_change(system: System, past: Expr, of_inputs: Direction, copy: int) -> Expr:
    """The change of u(t - lag). It changes with u, and a longer lag moves it back along u's own slope in time."""
    [lag] = past.args
    name = past.data
    at_fixed_lag = node("delayed", lag, data=tangent_name(name, copy))
    [lag_change] = derivative([lag], of_inputs)
    if lag_change is ZERO:
        return at_fixed_lag
    [slope_before_start] = substitute(derivative([system.history[name]], {TIME: ONE}), {TIME: TIME - lag})
    slope_in_time = where(lag > TIME, slope_before_start, earlier(system.rates[name], lag, system.rates))
    return at_fixed_lag - lag_change * slope_in_time
