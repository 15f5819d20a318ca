"""The `System`: a model as stencils over cells, ready to be compiled, evaluated or linearised."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import MASK, STEPS, Inputs, masked
from mottle.errors import ModelError, Place
from mottle.language.tree import ONE, TIME, Expr, field, find, node, walk
from mottle.language.vocabulary import POSITIONS
from mottle.model.model import Model
from mottle.numerics.arrays import Array, BoolArray

T = TypeVar("T")
State = Mapping[str, Array]  # each species in every cell


@dataclass(frozen=True)
class Trigger:
    """In a linearised system, `shifts` say how far each copy of the tangents moves the time at which the test turns."""

    test: Expr
    after: float = 0.0
    shifts: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Event:
    times: tuple[float, ...]
    every: float | None
    changes: Mapping[str, Expr]
    trigger: Trigger | None = None
    stop: bool = False

    @property
    def recurs(self) -> bool:
        """Whether it may go on happening for ever."""
        return bool(self.every or self.trigger)

    @property
    def timing(self) -> Hashable:
        """The numbers that say when it acts."""
        return self.times, self.every, self.trigger and self.trigger.after

    @property
    def expressions(self) -> list[Expr]:
        return [*self.changes.values(), *((self.trigger.test, *self.trigger.shifts) if self.trigger else ())]


@dataclass(frozen=True, eq=False)
class System:
    """The state is one field for each key of `rates`: the species, then the hidden ones that hold their past.

    Cells off the mask hold 0 and stay so.
    """

    model: Model
    inputs: Inputs
    rates: Mapping[str, Expr]  # du/dt, or for a map the next value
    history: Mapping[str, Expr]  # each species at t = 0 and before, in terms of inputs alone
    measures: Mapping[str, Expr]
    saved: Mapping[str, Expr]
    events: tuple[Event, ...]
    positions: tuple[Expr, ...]  # the cell centres
    spacing: tuple[Expr, ...]
    scale: Expr  # the growth of every length
    definitions: Mapping[Expr, Expr]  # inputs that were computed from other inputs, in the order of need
    volume: Expr  # of each cell
    negligible: float = math.inf  # the most that any species' floor may be, where a question needs it small
    # For kernels: fluxes through a cell's low face, each with an equal form that reads it from the cell behind.
    stored_faces: Mapping[Expr, Expr] = dataclasses.field(default_factory=dict)
    _shared: dict[Hashable, Any] = dataclasses.field(default_factory=dict, init=False, repr=False)

    def sibling(self, model: Model, inputs: Inputs) -> "System":
        """The same stencils and `[run]` settings, with other numbers."""
        sibling = replace(self, model=model, inputs=inputs)
        vars(sibling)["_shared"] = self._shared
        return sibling

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something made once for all siblings, such as a program. It must not depend on the value of any input."""
        if key not in self._shared:
            self._shared[key] = make()
        found: T = self._shared[key]
        return found

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inputs.shape

    @property
    def discrete(self) -> bool:
        return self.model.discrete

    @cached_property
    def inside(self) -> Any:
        """True in the habitat; None if there is no mask."""
        return self.inputs.fields[MASK.data] != 0 if MASK.data in self.inputs.fields else None

    @property
    def habitat(self) -> BoolArray:
        """True in the cells that count: those on the mask, or all if there is none."""
        return np.ones(self.shape, bool) if self.inside is None else self.inside

    @cached_property
    def cells(self) -> int:
        """The number of cells in the habitat."""
        return math.prod(self.shape) if self.inside is None else int(self.inside.sum())

    @property
    def unknowns(self) -> int:
        """The number of values in a state, over the habitat."""
        return len(self.rates) * self.cells

    @cached_property
    def weights(self) -> Array | None:
        """How much each cell counts in a mean over the habitat, the mean weight being 1; None if all count alike."""
        if self.volume.uniform:
            return None
        volumes: Array = np.broadcast_to(evaluate([self.volume], self.inputs)[0], self.shape)
        return volumes / float(volumes.mean(where=True if self.inside is None else self.inside))

    def mean(self, name: str) -> Expr:
        """That of a species over the habitat, by volume."""
        if self.volume.uniform:
            return node("sum", field(name)) / self.cells
        volume = self.volume if self.inside is None else masked(self.volume, MASK)
        return node("sum", field(name) * volume) / node("sum", volume)

    @cached_property
    def expressions(self) -> list[Expr]:
        """Everything that a simulation may compute."""
        return [*self.rates.values(), *self.measures.values(), *self.saved.values(), *self.event_expressions]

    @cached_property
    def event_expressions(self) -> list[Expr]:
        return [expr for event in self.events for expr in event.expressions]

    @cached_property
    def triggers(self) -> dict[int, Trigger]:
        """By the number of the event."""
        return {number: event.trigger for number, event in enumerate(self.events) if event.trigger}

    @property
    def last_event_time(self) -> float:
        """The latest time that an event with `at` names; 0 if there is none."""
        return max((time for event in self.events for time in event.times), default=0.0)

    @property
    def flow(self) -> dict[Expr, Expr]:
        """The rate of t and of each species. With these changes, `derivative` follows an expression through time."""
        return {TIME: ONE} | {field(name): rate for name, rate in self.rates.items()}

    @cached_property
    def delays(self) -> dict[Expr, float]:
        """Each `delayed` node, with the length of its delay."""
        nodes = self.shared("delays", lambda: find(self.expressions, "delayed"))
        return (
            dict(zip(nodes, map(float, evaluate([e.args[0] for e in nodes], self.inputs)), strict=True))
            if nodes
            else {}
        )

    @cached_property
    def noisy(self) -> bool:
        """Whether the rates draw new random numbers at each step."""
        draws = self.shared("draws", lambda: walk(find(self.rates.values(), "draw", "shared_draw")))
        return not {TIME, STEPS}.isdisjoint(draws)

    def initial(self, name: str) -> Array:
        start = self.history[name]
        given = self.inputs.scalars[start.data] if start.op == "scalar" else start.data
        if not self.shape and isinstance(given, float) and math.isfinite(given):
            return np.array(given)  # a plain number, which a large network need not wait to have evaluated
        values = np.asarray(evaluate([start], self.inputs)[0])
        entry = self.model.initial.get(name)
        self.require_finite(values, f"the start of '{name}'", entry.place if entry else None)
        return np.broadcast_to(values, self.shape)

    def initial_state(self) -> dict[str, Array]:
        """Every species at t = 0, before any event."""
        return {name: self.initial(name) for name in self.rates}

    def refusal(self, message: str) -> ModelError:
        """The error for a question that does not apply to this model. It points to the model's file."""
        return ModelError(message, Place(self.model.given.name))

    def require_finite(self, values: Array, what: str, place: Place | None) -> None:
        """Off the mask, anything goes."""
        if not values.ndim and math.isfinite(values):
            return
        bad = ~np.isfinite(values) if self.inside is None else ~np.isfinite(values) & self.inside
        if bad.any():
            cell = tuple(np.argwhere(np.broadcast_to(bad, self.shape))[0]) if values.ndim else ()
            hint = "Look for a gap in the data, a division by 0, or a root or logarithm of a negative number."
            raise ModelError(f"{what} is not a finite number{self.where(cell)}. {hint}", place)

    def where(self, cell: tuple[int, ...], time: float = 0.0) -> str:
        """A cell in words, to follow a verb."""
        space = self.model.space
        if not cell or not self.shape:
            return ""
        if space.network:
            return f" at the node '{space.network.nodes[cell[0]]}'"
        index = f"cell [{', '.join(map(str, cell))}]"
        if not space.size:
            return f" in {index}"
        here = {node("index", data=axis): float(n) for axis, n in enumerate(cell)}
        centre = evaluate(self.positions, self.inputs, {TIME: time, **here})
        return f" at {', '.join(f'{axis} = {x:.6g}' for axis, x in zip(POSITIONS, centre, strict=False))} ({index})"

    def given(self, state: Mapping[str, Any], time: float = 0.0) -> dict[Expr, Any]:
        """What `evaluate` needs to know of a state that has held for ever, so that its past is the same."""
        past = {delayed: state[delayed.data] for delayed in self.delays}
        return {TIME: time, **{field(name): values for name, values in state.items()}, **past}
