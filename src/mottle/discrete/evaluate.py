"""Stencils evaluated with NumPy: for one-off values, and as the reference that compiled kernels are tested against."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mottle.discrete import randomness
from mottle.discrete.convolution import Convolution
from mottle.discrete.inputs import MASK, Inputs
from mottle.discrete.kernel import OFFSETS, Kernel, sample
from mottle.discrete.padding import shifted
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import TIME, Expr, find, walk
from mottle.numerics.arrays import Array

# The value of a node: a number, or an array that broadcasts to the space. Which it is depends on the expression.
Evaluated = Any


def evaluate(roots: Iterable[Expr], inputs: Inputs, given: Mapping[Expr, Evaluated] | None = None) -> list[Evaluated]:
    """Each root as a number, or an array that broadcasts to the space. `given` holds the state, or any other node."""
    given = given or {}
    return Evaluation(roots, given)(inputs, given)


class Evaluation:
    """`evaluate` with its order worked out once, for use in a loop. `given` are the nodes that each call is handed."""

    def __init__(self, roots: Iterable[Expr], given: Collection[Expr]) -> None:
        self._roots = list(roots)
        self._order = [expr for expr in walk(self._roots, given.__contains__) if expr not in given]
        self._last_use = {arg: expr for expr in self._order for arg in expr.args} | dict.fromkeys(self._roots)

    @np.errstate(all="ignore")
    def __call__(self, inputs: Inputs, given: Mapping[Expr, Evaluated]) -> list[Evaluated]:
        values = dict(given)
        for expr in self._order:
            args = [values[arg] for arg in expr.args]
            values[expr] = FUNCTIONS[expr.op].numpy(*args) if expr.op in FUNCTIONS else _value(expr, args, inputs)
            for arg in expr.args:
                if self._last_use[arg] is expr:  # on a large grid, each is as big as a species
                    values.pop(arg, None)
        return [values[root] for root in self._roots]


def define(name: str, expr: Expr, inputs: Inputs) -> Expr:
    """Compute an input from others, and return the node that reads it."""
    [value] = evaluate([expr], inputs)
    return inputs.add(name, value if expr.uniform else np.broadcast_to(value, inputs.shape))


def freeze(expr: Expr, inputs: Inputs, given: Mapping[Expr, Evaluated] | None = None) -> Evaluated:
    """Evaluate what will be built into a system, and note the inputs that it reads as frozen.

    If a frozen input changes, the system must be assembled again.
    """
    inputs.frozen.update(find([expr], "scalar", "field"), *(each.data.scalars for each in find([expr], "convolve")))
    return evaluate([expr], inputs, given)[0]


def _value(expr: Expr, args: list[Evaluated], inputs: Inputs) -> Evaluated:
    """The value of a node that is no function of one cell's numbers. `language/tree.py` lists the kinds of node."""
    shape, data = inputs.shape, expr.data
    match expr.op:
        case "number":
            return data
        case "scalar":
            return inputs.scalars[data]
        case "field":
            return inputs.fields[data]
        case "index":
            return np.indices(shape, float, sparse=True)[data]
        case "draw":
            return randomness.draw(data, args[0], args[1], shape)
        case "shared_draw":
            return randomness.draw(data, args[0], args[1], ())
        case "search":
            return np.maximum(np.searchsorted(inputs.tables[data], args[0], "right") - 1.0, 0)
        case "lookup":
            return inputs.tables[data][np.asarray(args[0], int)]
        case "padded":
            return [np.broadcast_to(arg, shape) for arg in args]
        case "shift":
            return shifted(args[0], expr.args[0].data, data)
        case "couple":
            return inputs.matrices[data].times(np.broadcast_to(args[0], shape))
        case "convolve":
            return convolution(data, inputs, args[1])(np.broadcast_to(args[0], shape), args[2:])
        case "sum":
            return np.broadcast_to(args[0], shape).sum()
        case "highest":
            return np.max(args[0])
    raise KeyError(expr.op)


def kernel_weights(kernel: Kernel, inputs: Inputs, time: float = 0.0) -> Array:
    """The kernel on the cells of the space."""

    def values(roots: list[Expr], offsets: Sequence[Array]) -> list[Array]:
        return evaluate(roots, inputs, {TIME: time, **dict(zip(OFFSETS, offsets, strict=False))})

    return sample(kernel, values, evaluate(kernel.spacing, inputs, {TIME: time}), inputs.shape)


def convolution(kernel: Kernel, inputs: Inputs, time: float) -> Convolution:
    """The kernel's operator, made again only when a number that it depends on has changed."""
    numbers = [time if scalar is TIME else inputs.scalars[scalar.data] for scalar in kernel.scalars]
    if kernel not in inputs.convolutions or inputs.convolutions[kernel][0] != numbers:
        weights = kernel_weights(kernel, inputs, time)
        operator = Convolution(weights, inputs.shape, kernel.edges, inputs.fields.get(MASK.data))
        inputs.convolutions[kernel] = numbers, operator
    return inputs.convolutions[kernel][1]
