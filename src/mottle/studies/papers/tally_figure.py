"""The figure of `reproduce`: how many claims of each paper got each verdict."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mottle.results.style import LINES, new_figure

_COLOURS = {"holds": LINES[2], "partly": LINES[4], "fails": LINES[1], "unclear": LINES[7]}


def tally_figure(counts: Mapping[str, Mapping[str, int]]) -> Figure:
    """Draw a stacked bar for each paper, from `counts[paper][verdict]`."""
    figure, grid = new_figure(1, 1, "Verdicts", (6.5, 1.2 + 0.5 * len(counts)))
    axes = grid[0, 0]
    starts = np.zeros(len(counts))
    for verdict, colour in _COLOURS.items():
        lengths = [tally[verdict] for tally in counts.values()]
        axes.barh(list(counts), lengths, left=starts, color=colour, label=verdict)
        starts = starts + lengths
    axes.set(xlabel="claims", ylim=(len(counts) - 0.5, -0.5))
    axes.xaxis.get_major_locator().set_params(integer=True)
    figure.legend(loc="outside right center", frameon=False)
    return figure
