"""How much work a question has done, and how much it may do unasked."""

from bisect import bisect_right

from mottle.stepping.clock import EVALUATIONS
from mottle.stepping.cost import evaluation_seconds
from mottle.stepping.simulation import Simulation

LONGEST_WAIT = 120.0  # in rough seconds: a longer computation is begun only when an option asks for it


def long_wait(what: str, seconds: float) -> str:
    return f"{what} is a long computation, of the order of {float(f'{seconds:.1g}'):,.0f} seconds."


class Effort:
    """Roughly the seconds that a simulation has taken. No clock is read, so a run ends at the same step every time."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.evaluation = simulation, evaluation_seconds(simulation.system)

    @property
    def spent(self) -> float:
        simulation = self.simulation
        evaluations = simulation.steps * (4 if simulation.method.name == "rk4" else 1)
        stops = bisect_right(simulation.stops.times, simulation.time)
        explicit = max(evaluations, simulation.machine[EVALUATIONS]) * self.evaluation
        implicit = simulation.choice.standing.spent if simulation.choice else 0.0
        return float(max(explicit, implicit) + 1e-4 * stops + 4e-4 * simulation.agenda.moments)
