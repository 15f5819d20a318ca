"""The `Runner`: all that an analysis may do to a simulation. It hides the machine and the method of stepping."""

from collections.abc import Callable, Mapping

from mottle.discrete.inputs import SEED
from mottle.discrete.system import State, System
from mottle.kernels.program import Set, Statement
from mottle.language.tree import TIME, Expr, field
from mottle.numerics.arrays import Array
from mottle.stepping import stiffness
from mottle.stepping.agenda import Firing
from mottle.stepping.clock import ABSOLUTE, FAILED, RELATIVE, SAME_TIME
from mottle.stepping.error_control import LONGEST, PROPOSED
from mottle.stepping.frame import Frame
from mottle.stepping.restartable import RestartableSimulation
from mottle.stepping.retuning import with_scalar
from mottle.stepping.sampler import Frames
from mottle.stepping.sizes import forget_size

# An explicit method turns unstable where its step times the spectral radius is about 3, so past 2 it is near the edge.
_NEAR_INSTABILITY = 2.0


class Runner:
    """A compiled system that can be run, read, changed and restarted without being built again.

    It starts at t = 0 from [initial], with the events of that moment done. What `set`, `reseed`, `set_tolerance`
    and `limit_steps` change stays changed, through restarts too. A `sampled` one is compiled for `advance_through`.
    """

    def __init__(self, system: System, threads: int | None = None, *, sampled: bool = False) -> None:
        self.system = system
        self._simulation = RestartableSimulation(system, threads, sampled)
        self._machine = self._simulation.machine
        self._spent_before = 0.0
        self.usual_step_limit = self._simulation.step_limit  # from [run] dt, or from the forcing

    # Reading

    @property
    def time(self) -> float:
        """How far the steps have got. After `advance`, adaptive steps may be ahead of the time that was asked for."""
        return self._simulation.time

    @property
    def passed(self) -> float:
        """The time before which every moment is behind the steps, and not just `time` itself but for rounding."""
        return self.time * (1 - SAME_TIME)

    @property
    def steps(self) -> int:
        return self._simulation.steps

    @property
    def until(self) -> float:
        """The planned end of the run."""
        return self._simulation.until

    @property
    def state(self) -> dict[str, Array]:
        """Every species at `time`, hidden ones too. These are views: read them before the next step, or copy them."""
        return self._simulation.state

    def frame(self, time: float | None = None) -> Frame:
        """The species, saved expressions and measures, now or at a time within the last step."""
        return self._simulation.frame(time)

    def value(self, leaf: Expr) -> Array | float:
        """The present value of an input."""
        value: Array | float = self._machine[leaf]
        return value

    @property
    def method(self) -> str:
        """The name of the method in use, to be shown or handed back. Ask `fixed` and `implicit` how it behaves."""
        return self._simulation.method.name

    @property
    def fixed(self) -> bool:
        """Whether steps have a set length, so that no tolerance applies."""
        return self._simulation.fixed

    @property
    def implicit(self) -> bool:
        """Whether the method in use solves a system of equations in each step, as a stiff model needs."""
        return self._simulation.implicit

    @property
    def compiled(self) -> bool:
        """Whether the time loop of the method in use is machine code. If not, its steps are dear, and must be few."""
        return self._simulation.compiled

    @property
    def failed(self) -> bool:
        """Whether the last `SolverError` came from a step that could not be taken, as in a blow-up."""
        return bool(self._machine[FAILED])

    @property
    def firings(self) -> int:
        """The number of moments at which a triggered event has acted, since the last restart."""
        return self._simulation.agenda.moments

    @property
    def waiting(self) -> list[Firing]:
        """The firings of triggered events that are yet to act, the earliest first."""
        return sorted(self._simulation.agenda.waiting)

    @property
    def spent(self) -> float:
        """The estimated seconds that all its runs have taken."""
        return self._spent_before + self._simulation.spent

    def near_instability(self) -> bool:
        """Whether the steps are held back by the stability of an explicit method, and not by accuracy."""
        work = self._simulation.work
        work.run("spectral radius", lambda: stiffness.estimate(work, work.now, TIME, stiffness.ITERATIONS))
        step = min(self._machine[PROPOSED], self._machine[LONGEST])
        return bool(self._machine[stiffness.RADIUS] * step > _NEAR_INSTABILITY)

    # Changing

    def set(self, name: str, value: float) -> None:
        """From `time` on, give another value to a scalar input, such as a parameter. `system` follows.

        Inputs that were computed from it are computed again. Raises `ModelError` if the value was built into the
        system, as the length of a delay, the time of an event or the size of the space is.
        """
        scalars = self.system.inputs.scalars
        if name not in scalars:
            raise KeyError(f"the system has no scalar input '{name}'")
        if value == scalars[name] == self._machine.scalars[name]:
            return
        self.system, changed = with_scalar(self.system, name, float(value))
        self._simulation.retune_inputs(self.system, changed)

    def reseed(self, seed: int) -> None:
        """Draw other random numbers from now on. Inputs that were drawn at the start stay as they are."""
        self._simulation.keep(SEED, seed)

    def set_tolerance(self, relative: float, absolute: float | None = None) -> None:
        """Set the error that each adaptive step may make.

        Each species' floor follows `relative` and its own size. `absolute` is the most that any floor may be.
        """
        self._simulation.keep(RELATIVE, relative)
        if absolute is not None:
            self._simulation.keep(ABSOLUTE, absolute)

    @property
    def tolerance(self) -> float:
        """The relative error that each adaptive step may make."""
        return float(self._machine[RELATIVE])

    def limit_steps(self, longest: float) -> None:
        """Let no adaptive step be longer than this, in place of `usual_step_limit`."""
        self._simulation.hold_step_limit(longest)

    def extend(self, until: float) -> None:
        """Move the planned end of the run."""
        self._simulation.extend(until)

    def write(self, state: State) -> None:
        """Change some species now, and go on from there. Their past stays as it was."""
        self._write(state)
        self._simulation.disturbed()

    def forget_peaks(self) -> None:
        """Let each `peak` in the measures start again with the next step."""
        self._simulation.accumulators.forget_peaks()

    def restart(self, state: State, time: float = 0.0) -> None:
        """Start again from a state, which may hold input fields too. Events at this very time are taken as done.

        The measures' totals and the waiting firings are forgotten. A delay reads the system's `history` again, which
        ends at t = 0, so a system with delays can start only there.
        """
        if time and self.system.delays:
            raise ValueError("a system with delays can restart only at t = 0")
        self._reset(time)
        self._write(state)
        self._simulation.begin()

    def restart_from_initial(self, redrawn: Mapping[Expr, Expr]) -> None:
        """Start again from [initial], with the events at t = 0. The inputs in `redrawn` are first computed, in order.

        Random numbers follow the seed, so `reseed` first for another draw.
        """

        def program() -> list[Statement]:
            start = Set({field(name): self.system.history[name] for name in self.system.rates})
            return [*(Set({leaf: formula}) for leaf, formula in redrawn.items()), start]

        self._reset(0.0)
        self._simulation.work.run(("initial", *redrawn.items()), program)
        self._simulation.begin(with_events=True)

    # Moving

    def advance(self, time: float, report: Callable[[float], None] | None = None) -> None:
        """Go on until `frame(time)` can be read, but not past `until`.

        This never changes the steps, which may pass that time.
        `report` is told the time reached about every tenth of a second, and may raise to stop the run.
        """
        self._simulation.advance(time, report)

    def advance_through(
        self, times: Array, take: Callable[[Frames], None], report: Callable[[float], None] | None = None
    ) -> int:
        """`advance` to the first of these rising times, and perhaps through more, whose frames `take` is handed.

        Gives the number of those frames. If it is 0, read the first one by `frame`.
        """
        return self._simulation.advance_through(times, take, report)

    def run_to(self, time: float) -> dict[str, Array]:
        """Land on this time exactly, let its events happen, and give the `state`.

        It may lie past `until`, which then moves if there are timed events or switches to plan. If the steps have
        already passed it, nothing happens.
        """
        if self.system.discrete and time != int(time):
            raise ValueError(f"a map moves in whole steps, so it cannot land on t = {time}")
        self._simulation.land_on(time)
        return self.state

    def step(self) -> None:
        """Take one step."""
        self._simulation.step()

    def take_steps(self, count: int, end: float) -> None:
        """Take this many steps, or fewer if they reach `end` or a triggered event acts."""
        self._simulation.stride(count, end)

    def _write(self, state: State) -> None:
        for name, values in state.items():
            self._machine[field(name)] = values
            forget_size(self._machine, name)

    def _reset(self, time: float) -> None:
        self._spent_before = self.spent
        self._simulation.reset(time)
