"""One number a cell, and how a user's table is laid onto the cells."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mottle.errors import ModelError, Place, listing, suggest
from mottle.numerics.arrays import Array
from mottle.tables import Table, is_number


@dataclass(frozen=True)
class Cells:
    """What values are laid onto: an array's shape, and the names of a network's nodes."""

    shape: tuple[int, ...]
    nodes: tuple[str, ...] = ()
    IMAGES: ClassVar = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".pgm", ".webp")

    def titles(self, column: str | None) -> tuple[str, ...]:
        """The titles that the header of a table with this column may have. A grid has none."""
        return () if column is None else (column, *(("node", "name") if self.nodes else "ijk"[: len(self.shape)]))

    def spelt(self, names: Iterable[object]) -> list[str]:
        """Names as the nodes have them. A table of floats turns the node 3 into 3.0."""
        nodes = set(self.nodes)
        return [name if name in nodes else re.sub(r"(?<=\d)[.,]0+$", "", name) for name in map(str, names)]

    def order(self, names: list[str], file: str) -> list[int]:
        """For each node, the position of its name among a file's."""
        position = {name: row for row, name in enumerate(names)}
        nodes = set(self.nodes)
        for row, name in enumerate(names):
            if name not in nodes:
                raise ModelError(f"'{name}' is not a node. {suggest(name, self.nodes[:2000])}", Place(file))
            if position[name] != row:
                raise ModelError(f"the node '{name}' is given twice. Remove one.", Place(file))
        if missing := [node for node in self.nodes if node not in position]:
            raise ModelError(f"there is no value for {listing(missing)}. Give one for every node.", Place(file))
        return [position[node] for node in self.nodes]


def from_csv(table: Table, column: str | None, cells: Cells) -> Array:
    """A named column with a row for each cell, or a grid of bare numbers that lies as it looks."""
    if column is None:
        if len(table.header) > 1:  # a single column may have a title
            raise ModelError(
                f"the first row is not all numbers. If it is a header, say which column to use, as in "
                f'column = "{table.header[-1]}"; a grid has none.',
                Place(table.name),
            )
        if table.separator == "," and cells.shape == (len(table.rows),) != (1,) and table.rows.shape[1] == 2:
            hint = f"If its commas are decimal, give {table.reading.offer('decimal', 'comma')}; if not, keep one."
            raise ModelError(f"this has two columns, but the space needs one. {hint}", table.place(0))
        grid = np.array([table.numbers(n, gaps=True) for n in range(len(table.rows[0]))])
        return grid.ravel() if len(cells.shape) < 2 and 1 in grid.shape else grid[:, ::-1]
    chosen = table.column(column)
    values = np.array(table.numbers(chosen, gaps=True))
    if cells.nodes and (names := _names_column(table, chosen, cells)) is not None:
        return values[cells.order(cells.spelt(table.texts(names)), table.name)]
    indices = [n for n in map(table.find, "ijk"[: len(cells.shape)]) if n is not None and n != chosen]
    if len(indices) < len(cells.shape) > 1:
        raise ModelError(
            f"a column fills a grid only beside the cell indices {listing('ijk'[: len(cells.shape)])}. "
            "Add those columns, or give a grid of bare numbers without 'column'.",
            Place(table.name),
        )
    if indices:
        return _scattered(table, values, indices, cells.shape)
    x = None if cells.nodes else table.find("x")
    if x is not None and x != chosen and (backward := np.diff(table.numbers(x, gaps=True)) < 0).any():
        message = "the rows fill the cells in order, but here x falls. Sort the rows by x."
        raise ModelError(message, table.place(int(backward.argmax()) + 1, x))
    return values


def _names_column(table: Table, chosen: int, cells: Cells) -> int | None:
    """The column of node names: the one so titled, or else the column of text that holds the most of them."""
    titled = [n for n in map(table.find, ("node", "name")) if n is not None and n != chosen]
    worded = [n for n, cell in enumerate(table.rows[0]) if n != chosen and not is_number(cell)]
    nodes = set(cells.nodes)
    matches = {n: len(nodes.intersection(cells.spelt(table.texts(n)))) for n in range(len(table.header)) if n != chosen}
    numbered = [n for n, count in matches.items() if count > len(nodes) / 2]
    best = max(titled or worded + numbered, key=matches.__getitem__, default=None)
    unnamed = cells.nodes == tuple(map(str, range(len(nodes))))
    return None if best is None or (unnamed and not matches[best]) else best


def _scattered(table: Table, values: Array, columns: list[int], shape: tuple[int, ...]) -> Array:
    """Values laid onto a grid by the columns that hold their cells' indices. A cell with no row gets NaN."""
    indices = np.array([table.numbers(column) for column in columns]).T
    on_grid = indices.clip(0, np.subtract(shape, 1)).astype(int)
    first = np.zeros(len(values), bool)
    first[np.unique(np.ravel_multi_index(tuple(on_grid.T), shape), return_index=True)[1]] = True
    if (wrong := ~first | (indices != on_grid).any(axis=1)).any():
        row = int(wrong.argmax())
        raise ModelError("this cell is given twice, or is off the grid. Indices start at 0.", table.place(row))
    grid = np.full(shape, np.nan)
    grid[tuple(on_grid.T)] = values
    return grid
