"""What every method works with: the system's fields in a machine, and its past."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from mottle.discrete.system import System
from mottle.kernels.compiler import Routine
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine
from mottle.kernels.program import If, Pipeline, Set, Statement, Subroutine, Swap
from mottle.kernels.rolling import FEWEST_MEMBERS
from mottle.kernels.schedule import scheduled
from mottle.language.tree import TIME, Expr, field, scalar, substitute
from mottle.numerics.arrays import Array
from mottle.stepping.floors import Floors
from mottle.stepping.history import History

_STAGE_TIME = scalar("#stage time")


class Workspace:
    """A system in a machine. `now` are the fields of the state, and `before` those at the start of the last step."""

    floors: Floors  # for adaptive steps. They depend on the start, so the simulation makes them

    def __init__(self, system: System, degree: int, threads: int | None) -> None:
        self.system, self.settings = system, system.model.run
        self.machine, self._degree = Machine(system.shared("layout", self._layout), system.inputs, threads), degree
        self._fields: dict[str, list[Expr]] = system.shared("fields", lambda: {"": list(map(field, system.rates))})
        self.now, self.before = self._fields[""], self.fields("before")
        self.machine.reserve(self.now)
        self.history = History(system, self.machine, degree)

    def _layout(self) -> Layout:
        system = self.system
        past = [system.history[delayed.data] for delayed in system.delays]
        return Layout.fitting(system.shape, [*system.expressions, *past], self.settings.precision == "single")

    @property
    def state_bytes(self) -> int:
        layout = self.machine.layout
        return layout.size * np.dtype(layout.dtype).itemsize * len(self.now)

    def routine(self, key: Hashable, program: Callable[[], Iterable[Statement]]) -> Routine:
        """Compile a program, which all systems with the same stencils share, since writing it outlasts a small run.

        It may depend on the key, the stencils and the layout, but on no setting and on the value of no input.
        """
        system = self.system
        stencils = (tuple(part.items()) for part in (system.rates, system.history, system.measures, system.saved))
        tests = tuple((number, trigger.test) for number, trigger in system.triggers.items())
        routines = _routines(*stencils, tests, system.discrete, self.machine.layout, self._degree)
        if key not in routines:
            routines[key] = self.machine.compile(program())
        return routines[key]

    def run(self, key: Hashable, program: Callable[[], Iterable[Statement]]) -> None:
        """Run a short program that is not part of the time loop."""
        self.machine.run(self.system.shared(("routine", key), lambda: self.machine.compile(program())), 1)

    def views(self, fields: Sequence[Expr]) -> dict[str, Array]:
        """The cells of a set of fields, by species."""
        return {name: self.machine[leaf] for name, leaf in zip(self.system.rates, fields, strict=True)}

    def fields(self, role: str) -> list[Expr]:
        """A set of fields of the state's shape."""
        if role not in self._fields:
            self._fields[role] = [field(f"{name} ({role})") for name in self.system.rates]
        return self._fields[role]

    def at(self, roots: Iterable[Expr], state: Sequence[Expr], time: Expr) -> tuple[list[Statement], list[Expr]]:
        """Expressions of the model, read at another state and time, and the statements that must run first."""
        roots = list(roots)
        recall, past = self.history.recall(roots, time)
        return recall, substitute(roots, {TIME: time, **dict(zip(self.now, state, strict=True)), **past})

    def rates(self, state: Sequence[Expr], time: Expr) -> tuple[list[Statement], list[Expr]]:
        """As `at`, for the rates, with each costly flux computed once for both cells of its face."""
        rates, faces = self.system.rates.values(), self.system.stored_faces
        return self.at(substitute(rates, faces) if faces else rates, state, time)

    def pipelined(self, statements: Sequence[Statement], kept: Iterable[Expr]) -> list[Statement]:
        """The statements as one `Pipeline` if that suits them and the grid, and otherwise as they are."""
        # A pipeline would write out the code of every species, for which a pass has a loop if they are many.
        if len(self.now) >= FEWEST_MEMBERS:
            return list(statements)
        if self.history.lags:  # the past is recalled by statements that a pipeline cannot hold
            return list(statements)
        body = tuple(statement for statement in statements if isinstance(statement, Set | If))
        pipeline = Pipeline(body, tuple(kept))
        suits = len(body) == len(statements) and scheduled(pipeline, self.machine.layout)
        return [pipeline] if suits else list(statements)

    def shared_rates(self, state: list[Expr], time: Expr, home: list[Expr]) -> list[Statement]:
        """Statements that leave the rates at a state in the fields `home`, by code that all such statements share.

        That code reads "stage 0" and writes "stage 1".
        """
        argument, result = self.fields("stage 0"), self.fields("stage 1")
        lend = [] if state == argument else [Swap(state, argument)]
        return [Set({_STAGE_TIME: time}), *lend, self._rates_call, *lend, Swap(result, home)]

    @cached_property
    def _rates_call(self) -> Subroutine:
        recall, rates = self.rates(self.fields("stage 0"), _STAGE_TIME)
        return Subroutine((*recall, Set(pairs(self.fields("stage 1"), rates))))


@lru_cache(maxsize=64)
def _routines(*form: Hashable) -> dict[Hashable, Routine]:
    return {}


def pairs(targets: Iterable[Expr], values: Iterable[Expr]) -> dict[Expr, Expr]:
    return dict(zip(targets, values, strict=True))
