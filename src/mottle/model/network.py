"""Networks, from edge lists and matrices."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mottle.errors import ModelError, Place, suggest, warn
from mottle.model.source import Key, Source
from mottle.model.toml import Setting
from mottle.tables import Reading, Table, folded, is_number

EDGE_COLUMNS = ("from", "to", "weight")


@dataclass(frozen=True, eq=False)
class Network:
    """Link n carries `weights[n]` from node `sources[n]` to node `targets[n]`. A two-way edge is two links."""

    nodes: tuple[str, ...]
    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    weights: NDArray[np.float64]


def from_edge_list(table: Table, directed: bool) -> Network:
    """The network of a table with the columns from, to and perhaps weight. Nodes are in order of first mention."""
    ends = table.column("from"), table.column("to")
    for n, title in enumerate(table.header):
        if title.casefold() not in EDGE_COLUMNS and not table.numbers_rows(n):
            hint = suggest(title, EDGE_COLUMNS, "An edge list has only from, to and weight; remove the rest.")
            raise ModelError(f"unknown column '{title}'. {hint}", Place(table.name))
    index: dict[str, int] = {}
    pairs = np.fromiter((index.setdefault(node, len(index)) for node in table.rows[:, ends].flat), np.int64)
    sources, targets = pairs[::2], pairs[1::2]
    if "" in index:
        raise ModelError("an edge needs a node at each end.", table.place(int(np.argmax(pairs == index[""])) // 2))
    if (repeated := (table.rows[:, ends] == [table.header[end] for end in ends]).all(axis=1)).any():
        raise ModelError("this row repeats the header. Remove it.", table.place(int(repeated.argmax())))
    spellings: dict[str, str] = {}
    for node, n in index.items():
        if (other := spellings.setdefault(folded(node), node)) != node and len(node) > 2:
            place = table.place(int(np.argmax(pairs == n)) // 2)
            warn(f"'{node}' and '{other}' are two nodes. If they are one place, spell them alike.", place)
    column = table.find("weight")
    weights = np.ones(len(sources)) if column is None else np.array(table.numbers(column))
    low, high = (sources, targets) if directed else (np.minimum(sources, targets), np.maximum(sources, targets))
    _, first, group = np.unique(low * len(index) + high, return_index=True, return_inverse=True)
    if len(first) < len(sources):
        again = int(np.argmax(first[group] != np.arange(len(sources))))
        hint = "" if directed else " Edges go both ways; for one-way edges set directed = true."
        raise ModelError(
            f"this edge is already given in line {table.lines[first[group[again]]]}. Remove one.{hint}",
            table.place(again),
        )
    if not directed:
        back = sources != targets
        sources, targets = np.append(sources, targets[back]), np.append(targets, sources[back])
        weights = np.append(weights, weights[back])
    return Network(tuple(index), sources, targets, weights)


def from_matrix(given: Setting, source: Source, reading: Reading | None = None) -> Network:
    """The network of a square matrix, or of its file. The entry [n, m] is the weight from node m to node n."""
    key: Key = ("space", "matrix")
    names: list[str] = []
    if isinstance(given, str):
        names, given = _read_matrix(source.table(given, key, (), reading))
    try:
        matrix = np.array(given)
    except ValueError:
        matrix = np.empty(0)
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2 or not 0 < len(matrix) == len(matrix.T):
        raise source.error("the matrix must be square and hold numbers: a row and a column for each node.", key)
    if not np.isfinite(matrix).all():
        raise source.error("the matrix must hold finite numbers.", key)
    targets, sources = np.nonzero(matrix)
    nodes = tuple(names or map(str, range(len(matrix))))
    return Network(nodes, sources, targets, matrix[targets, sources].astype(float))


def _read_matrix(table: Table) -> tuple[list[str], NDArray[np.float64]]:
    """The nodes' names and the matrix. The first row may name the nodes, and the first column again."""
    if not table.header and not table.rows[0, 0] and table.rows[0].tolist() == table.texts(0):  # nodes named by number
        table = replace(table.only(slice(1, None)), header=table.texts(0))
    labelled = bool(table.header) and (len(table.header) == len(table.rows) + 1 or not is_number(table.rows[0][0]))
    names = table.header[labelled:]
    if len(set(names)) < len(names):
        raise ModelError("two columns name the same node. Rename one.", Place(table.name))
    for row, name in enumerate(names[: len(table.rows)] if labelled else []):
        if table.rows[row][0].casefold() != name.casefold():
            raise ModelError(f"this row should be '{name}'. Put rows and columns in one order.", table.place(row))
    names = table.texts(0) if labelled else names
    return names, np.array([table.numbers(column) for column in range(labelled, len(table.rows[0]))]).T
