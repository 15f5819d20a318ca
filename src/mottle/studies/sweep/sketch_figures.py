"""The figures of a sweep that show more than keys: final patterns, orbits, branches, and an ensemble in time."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.errors import ModelError, suggest
from mottle.results import style
from mottle.results.progress import progress
from mottle.studies.execution.executor import crew_for
from mottle.studies.execution.job import Job, Outcome
from mottle.studies.keys import described, from_text
from mottle.studies.sweep import drawing, sketches
from mottle.studies.sweep.wording import spread

if TYPE_CHECKING:
    from mottle.studies.sweep.answer import SweepAnswer

_MOST_ORBITS, _MOST_PANELS, _WIDEST_SHEET = 1000, 6, 10


def contact_sheet(answer: "SweepAnswer", species: str | None) -> Figure:
    """Each picture has its own colour bar, on which a flat field looks flat."""
    grid, job = answer.rows.grid, answer._job
    if answer.of != "pattern":
        job = Job(job.model, "run", {}).without_frames()
    pictures = _sketched(answer, job, sketches.final_pictures, answer.rows.numbers)
    name = _chosen(pictures, species)[0]
    last = len(grid.values[grid.moving[-1]]) if grid.moving else 1
    across = last if last <= (_WIDEST_SHEET if grid.moving[1:] else 4) else math.ceil(math.sqrt(len(grid)))
    figure, cells = style.new_figure(-(-len(grid) // across), across, f"{answer.name}: final {name}", (2.6, 2.3))
    for number, axes in enumerate(cells.flat):
        axes.set_axis_off()
        if number >= len(grid):
            continue
        keys = from_text(answer.rows.outcomes[number].answer or "{}") if number in answer.rows.outcomes else {}
        verdict = "no answer" if number not in pictures else keys.get("kind", "")
        title = described({key: grid[number][key] for key in grid.moving or grid.values}, 4)
        axes.set_title(f"{title}\n{verdict}".strip(), fontsize="small", parse_math=False)
        if number in pictures:
            _thumbnail(axes, drawing.finite(pictures[number][name].astype(float)))
    return figure


def _thumbnail(axes: Axes, values: Any) -> None:
    axes.set_axis_on()
    if values.ndim == 2:
        style.draw_image(axes, values, (0, values.shape[0], 0, values.shape[1]), ["", "", ""])
        axes.set_yticks([])
    else:
        axes.plot(np.atleast_1d(values))
        style.set_range(axes, values)
    axes.set_xticks([])
    for each in (axes, *axes.child_axes):
        each.tick_params(labelsize="x-small")


def orbit_diagram(answer: "SweepAnswer", species: str | None) -> Figure:
    grid, job = answer.rows.grid, Job(answer._job.model, sketches.orbit, {})
    outcomes = _asked_again(answer, job, spread(answer.rows.numbers, _MOST_ORBITS))
    orbits = {number: from_text(outcome.answer) for number, outcome in outcomes.items() if outcome.answer}
    names = _chosen(orbits, species)
    figure, panels = drawing.panels(len(names), f"{answer.name}: the values visited at the end of each run")
    for axes, name in zip(panels, names, strict=True):
        places = drawing.setting_axis(axes, "x", grid, grid.moving[0])
        across = np.repeat(places[list(orbits)], [len(orbit[name]) for orbit in orbits.values()])
        values = drawing.finite(np.concatenate([orbit[name] for orbit in orbits.values()]))
        size = min(3.0, max(0.6, 300 / len(outcomes)))
        axes.plot(across, values, ".", markersize=size, markeredgewidth=0, color="black", alpha=0.5, rasterized=True)
        drawing.label(axes.yaxis, name)
        style.set_range(axes, values)
        drawing.mark_failures(axes, places[[number for number in outcomes if number not in orbits]])
    return figure


def branches(answer: "SweepAnswer", species: str | None) -> Figure:
    """The bifurcation diagram of `equilibria`."""
    grid, states = answer.rows.grid, [(n, state) for n, keys in answer.rows.answered() for state in keys["states"]]
    names = _chosen({0: answer._job.model.species}, species)
    figure, panels = drawing.panels(len(names), f"{answer.name}: equilibria")
    for axes, name in zip(panels, names, strict=True):
        places = drawing.setting_axis(axes, "x", grid, grid.moving[0])
        for stability, colour in zip(("stable", "unstable", "neutral"), style.LINES, strict=False):
            found = [(places[n], state["values"][name]) for n, state in states if state["stability"] == stability]
            fill = colour if stability == "stable" else "none"
            if found:
                axes.plot(*np.transpose(found), "o", markersize=4, color=colour, mfc=fill, label=stability)
        drawing.label(axes.yaxis, name)
        style.set_range(axes, [state["values"][name] for _, state in states])
        drawing.mark_failures(axes, places[[n for n, outcome in answer.rows.outcomes.items() if outcome.failure]])
    if states:
        drawing.legend(panels[0])
    return figure


def bands_in_time(answer: "SweepAnswer", species: str | None) -> Figure:
    runs = _sketched(answer, answer._job, sketches.courses, answer.rows.numbers[: sketches.MOST_COURSES])
    names = _chosen(runs, species)
    figure, panels = drawing.panels(len(names), f"{answer.name}: {len(runs):,} seeds")
    for axes, name in zip(panels, names, strict=True):
        times = next(iter(runs.values()))[name][0]
        values = drawing.finite(np.array([np.interp(times, *run[name]) for run in runs.values()]).T)
        axes.plot(times, values[:, :3], color="0.5", linewidth=0.5)
        draw_bands(axes, times, values, style.LINES[0], None)
        averaged = answer._job.model.space.shape and name not in answer._job.model.measures
        drawing.label(axes.yaxis, f"mean {name}" if averaged else name)
        axes.set_xlabel("time")
        style.set_range(axes, values)
    return figure


def draw_bands(axes: Axes, places: Any, members: Any, colour: Any, title: str | None) -> None:
    """`members` has a row for each place."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a row with no value
        lowest, low, median, high, highest = np.nanquantile(members, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    for band in ((lowest, highest), (low, high)):
        axes.fill_between(places, *band, color=colour, alpha=0.2, linewidth=0)
    axes.plot(places, median, color=colour, label=title)
    axes.set_title("median, and the middle 50% and 90% of seeds", fontsize="medium")


def _sketched(answer: "SweepAnswer", job: Job, sketch: Callable[[Any], Any], numbers: list[int]) -> dict[int, Any]:
    """Those that the sweep kept; and for the other answered points, new ones."""
    outcomes = {n: answer.rows.outcomes[n] for n in numbers if answer.rows.outcomes[n].answer}
    missing = [n for n, outcome in outcomes.items() if answer._job.sketch is not sketch or outcome.sketch is None]
    outcomes |= _asked_again(answer, replace(job, sketch=sketch), missing)
    return {number: outcome.sketch for number, outcome in outcomes.items() if outcome.sketch is not None}


def _asked_again(answer: "SweepAnswer", job: Job, numbers: list[int]) -> dict[int, Outcome]:
    outcomes: dict[int, Outcome] = {}
    with crew_for(job, answer._threads, None) as crew, progress("the figure", len(numbers)) as report:

        def done(number: int, outcome: Outcome) -> None:
            outcomes[number] = outcome
            report(len(outcomes))

        crew.ask(((number, answer.rows.grid[number]) for number in numbers), len(numbers), done)
    return dict(sorted(outcomes.items()))


def _chosen(sketched: dict[int, Any], species: str | None) -> list[str]:
    if not sketched:
        raise ModelError("no run of this sweep reaches its end, so there is nothing to draw. Draw its curves instead.")
    first, *rest = sketched.values()
    names = [name for name in first if all(name in other for other in rest)]
    if species is not None and species not in names:
        raise ModelError(f"'{species}' cannot be drawn here. {suggest(species, names)}")
    return names[:_MOST_PANELS] if species is None else [species]
