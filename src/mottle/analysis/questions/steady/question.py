"""`steady`: the steady state of the whole space, and its stability.

1. `dynamics/steady_search.py` tries Newton's method (`dynamics/steady/problem.py`) from one start after another.
2. `dynamics/steady/stability.py` linearises the equations about the state, and finds their leading eigenvalues.
"""

from collections.abc import Collection, Sequence
from os import PathLike

import numpy as np

from mottle.analysis.checks import without_triggers
from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.frequencies import with_frequencies_held
from mottle.analysis.dynamics.steady.stability import spectrum_at
from mottle.analysis.dynamics.steady_search import SteadyState, find_steady
from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.questions.steady.answer import SteadyAnswer
from mottle.analysis.registry import KeyPath
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.discrete.grid import Grid
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.model.model import Model, as_model
from mottle.numerics.spectrum import Spectrum
from mottle.results.answer import Summary


def steady(
    model: Model | str | PathLike[str], *, until: float | None = None, threads: int | None = None
) -> SteadyAnswer:
    """Solve for a steady state of the whole space, stable or not, by sparse Newton.

    It starts from [initial], and from the end of a long run if that fails or loses a species. With `until` it starts
    from the state at that time, and from no other. Totals that the equations conserve keep their values.
    """
    model, omitted = without_triggers(as_model(model, until))
    until = None if until is None else model.run.until  # checked; an end set in the model itself chooses no start
    whole = discretise(model)
    system = variants.without_noise(whole)
    equations, found = _solved(system, until, threads, omitted)
    state = equations.layout.state(found.vector)
    spectrum = spectrum_at(equations, state)
    if equations.system is not system:
        # A sum of frequencies that is drawn back to this state makes it stable, and not merely neutral.
        as_written = spectrum_at(Equations(system), state)
        spectrum = as_written if as_written.stability == "stable" else spectrum
    eigenvalues = _as_shown(spectrum)

    notes = {
        "Noise is left out.": whole.noisy,
        "Unlike the run from [initial], it loses a species or its sign. For another, give a late --until.": (
            found.unwanted
        ),
        "Events after that time are left out.": until is not None and system.last_event_time > until,
        "Some small changes neither grow nor fade, as when a total is conserved.": spectrum.stability == "neutral",
    }
    species = {name: state[name] for name in model.species}
    return SteadyAnswer(
        name=model.name,
        final={name: Summary.over(system, values) for name, values in species.items()},
        stable=spectrum.stability != "unstable",
        stability=spectrum.stability,
        leading=eigenvalues[0],
        eigenvalues=eigenvalues,
        growth_rate=spectrum.growth_rate,
        residual=float(np.abs(equations.change(found.vector)).max()),
        start=found.origin,
        notes=(*omitted, *(note for note, applies in notes.items() if applies)),
        _grid=Grid.of(system),
        _state=species,
        _discrete=system.discrete,
    )


def some_keys(
    model: Model, *, wanted: Collection[KeyPath], until: float | None = None, threads: int | None = None
) -> dict[str, object]:
    """The steady state alone, without its eigenvalues."""
    model, omitted = without_triggers(as_model(model, until))
    system = variants.without_noise(discretise(model))
    equations, found = _solved(system, until, threads, omitted)
    state = equations.layout.state(found.vector)
    return {"final": {name: Summary.over(system, state[name]) for name in model.species}}


def _solved(
    system: System, until: float | None, threads: int | None, omitted: Sequence[str]
) -> tuple[Equations, SteadyState]:
    """The equations that were solved, and their steady state. A failure also tells what was `omitted`."""
    timing = Timing.of(system)
    if timing.period or timing.changing:
        hint = "'mottle floquet' finds the cycle that it follows" if timing.period else "Try 'mottle run'"
        raise system.refusal(f"this model changes with t, so it has no steady state. {hint}.")
    equations = Equations(with_frequencies_held(system))
    try:
        return equations, find_steady(equations, until, threads)
    except SolverError as failure:
        raise SolverError(" ".join([str(failure), *omitted])) from None


def _as_shown(spectrum: Spectrum) -> tuple[complex, ...]:
    """The eigenvalues, with each real part of a flow's set to 0 if it cannot be told from that."""
    if spectrum.discrete:
        return tuple(map(complex, spectrum.values))
    pairs = zip(spectrum.values, spectrum.signs, strict=True)
    return tuple(complex(value) if sign else complex(0, value.imag) for value, sign in pairs)
