"""A table over time, as an expression of `t`."""

import numpy as np

from mottle.discrete.inputs import Inputs
from mottle.language.tree import TIME, Expr, largest, node
from mottle.model.values import Series


def follow(series: Series, name: str, inputs: Inputs) -> Expr:
    """The table's value at time t. Beyond its ends the nearest value holds, unless the table repeats."""
    times, values, time = series.times, series.values, TIME
    if series.repeat:
        first = inputs.add(f"{name} first", times[0])
        time = first + (TIME - first) % inputs.add(f"{name} repeat", series.repeat)
        if times[-1] < times[0] + series.repeat:
            times, values = np.append(times, times[0] + series.repeat), np.append(values, values[0])
    slopes = np.append(np.diff(values) / np.diff(times), 0)
    columns = {f"{name} times": times, f"{name} values": values, f"{name} slopes": slopes}
    inputs.tables.update(columns)
    row = node("search", time, data=f"{name} times")
    since, value, slope = (node("lookup", row, data=column) for column in columns)
    return value if series.between == "step" else value + slope * largest(time - since, 0)
