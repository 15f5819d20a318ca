"""Which columns a sweep prints and draws: the expressions of `--show`, or else the keys that tell most."""

from collections.abc import Sequence

import numpy as np

from mottle.model.model import Model
from mottle.studies.columns import KeyColumn, KeyColumns
from mottle.studies.criterion import Criterion, visible_names
from mottle.studies.keys import is_bookkeeping
from mottle.studies.sweep.rows import Rows
from mottle.studies.sweep.table import answer_columns

_MOST_SHOWN = 4
_MOST_WORDS = 8  # a key with more different texts than this is prose, and no verdict
_SAME_VALUE = 1e-9  # a key whose values all agree to this share is taken as constant


def expression_columns(rows: Rows, expressions: Sequence[str], model: Model) -> KeyColumns:
    """Evaluate each expression at every answered point."""
    criteria = [Criterion(text, "--show") for text in expressions]
    columns = {criterion.text: KeyColumn(len(rows.grid)) for criterion in criteria}
    for number, keys in rows.answered():
        names = visible_names(keys, rows.grid[number], model.parameters)
        for criterion in criteria:
            if (value := criterion.single(names)) is not None:
                columns[criterion.text].put(number, value)
    return columns


def telling_columns(rows: Rows) -> KeyColumns:
    """Choose the first few keys that differ from point to point, and from one another. If none does, the first few."""
    columns = answer_columns(rows)
    answered = len(rows) - len(rows.failures())
    ranked = sorted(columns, key=_rank)
    useful = [key for key in ranked if not is_bookkeeping(key) and len(columns[key].words) <= _MOST_WORDS]
    candidates = useful if useful else ranked
    chosen: KeyColumns = {}
    for key in candidates:
        column = columns[key]
        repeated = any(np.array_equal(column.values, other.values, equal_nan=True) for other in chosen.values())
        if len(chosen) < _MOST_SHOWN and not repeated and _varies(column, answered):
            chosen[key] = column
    return chosen if chosen else {key: columns[key] for key in candidates[:_MOST_SHOWN]}


def _rank(key: str) -> tuple[int, int, bool, bool]:
    """Put plain keys before those inside others, and a mean before the extremes, which at a point are the same."""
    lists = key.count("[")
    depth = 0 if lists else key.count(".")
    return lists, depth, not key.endswith(".mean"), ".min" in key


def _varies(column: KeyColumn, answered: int) -> bool:
    """Whether a key takes different values, or is missing from some of the answers."""
    values = column.values[~np.isnan(column.values)]
    return bool(values.size < answered or not np.allclose(values, values[0], rtol=_SAME_VALUE, atol=0))
