"""Loops over like species, against NumPy and against the same program written out."""

import numpy as np
import pytest
from helpers import model

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import Inputs
from mottle.kernels import compiler, rolling
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine
from mottle.kernels.program import Set, irregular
from mottle.language.tree import add_up, field, largest, node, scalar, smallest, substitute
from mottle.stepping.simulation import Simulation

COUNT = rolling.FEWEST_MEMBERS + 1
U, V = ([field(f"{name}{n}") for n in range(COUNT)] for name in "uv")
K = [scalar(f"k{n}") for n in range(COUNT)]


def beside(values, kind="wrap"):
    return node("shift", node("padded", values, 0, 0, data=(kind, kind)), data=(1,))


def for_each(targets, formula):
    return {target: formula(n) for n, target in enumerate(targets)}


CHANGES = {
    "own numbers": for_each(V, lambda n: (n + 2) * U[n] ** 2 + K[n] * K[0] * K[1]),
    "the target of another": for_each(U, lambda n: U[n] - 2 * U[n - 1]),
    "its own neighbour": for_each(U, lambda n: beside(U[n]) + V[n]),
    "a common part": for_each(U, lambda n: U[n] / add_up(V) + beside(V[0] * V[1])),
    "a common total of the targets": for_each(U, lambda n: U[n] / node("sum", add_up(U))),
    "a value that others use": for_each(V, lambda n: U[n] * 3) | for_each(U, lambda n: U[n] * 3 + V[n]),
    "totals": for_each(K, lambda n: K[n - 1] + node("highest", U[n] * K[n])),
    "a uniform value in a field": for_each(V, lambda n: K[n] + 1) | for_each(K, lambda n: (K[n] + 1) * 2),
    "powers": for_each(V, lambda n: U[n] ** (n + 2)),
    "a chain": {K[0]: node("highest", largest(V[0], *(u * k for u, k in zip(U, K, strict=True)), K[1]))},
    "a chain in each": for_each(V, lambda n: smallest(*(U[m] + n + 1 for m in range(COUNT)))),
    "irregular parts": for_each(V, lambda n: K[n] * irregular(add_up(U[: n + 1]) * K[n])),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_loop_makes_all_its_changes_from_the_values_before(name):
    changes, shape, random = CHANGES[name], (8193,), np.random.default_rng(0)
    before = {leaf: random.uniform(1, 2, None if leaf.uniform else shape) for leaf in (*U, *V, *K)}
    machine = Machine(Layout.fitting(shape, changes.values()), Inputs(shape), threads=2)
    for leaf, values in before.items():
        machine[leaf] = values
    machine.run(machine.compile([Set(changes)]))
    unmarked = {part: part.args[0] for value in changes.values() for part in value.args if part.op == "irregular"}
    expected = dict(zip(changes, evaluate(substitute(changes.values(), unmarked), Inputs(shape), before), strict=True))
    for leaf, values in (before | expected).items():
        np.testing.assert_allclose(machine[leaf], values, rtol=1e-12, atol=1e-14)
    assert any(isinstance(part, rolling.Each) for part in rolling.rolled(Set(changes))) == (name != "powers")


def community(count, **settings):
    spread = "0.1*laplace(u{0})" if "cells" in settings else "0"
    rates = (
        f"du{n}/dt = {spread.format(n)} + u{n}*({1 + n / 50} - u{n} - delay(u{(n + 1) % count}, 0.3)/2) + {n % 2}*u0"
        for n in range(count)
    )
    start = {f"u{n}": f"{n / 40} + rand()" for n in range(count)}
    return model("\n".join(rates), start, **settings)


@pytest.mark.parametrize(("method", "space"), [("chebyshev", {"cells": [5, 6]}), ("rosenbrock", {})])
def test_a_run_is_the_same_with_and_without_loops(monkeypatch, method, space):
    built = community(4, run={"until": 1, "frames": 4, "method": method}, **space)
    plain = mottle.run(built)
    for module in (rolling, compiler):
        monkeypatch.setattr(module, "FEWEST_MEMBERS", 2)
    monkeypatch.setattr("mottle.stepping.workspace._routines", lambda *_: {})
    compiler.compiled.cache_clear()
    looped = mottle.run(built)
    compiler.compiled.cache_clear()
    assert looped.steps == plain.steps
    np.testing.assert_allclose(looped.data[["u0", "u3"]].to_array(), plain.data[["u0", "u3"]].to_array(), rtol=1e-9)


def test_the_code_does_not_grow_with_the_number_of_like_species():
    def lines(count):
        rates = "\n".join(f"du{n}/dt = laplace(u{n}) + u{n}*({n + 2} - u{(n + 1) % count})" for n in range(count))
        method = Simulation(discretise(model(rates, cells=[9, 9]))).method
        return compiler.Writer(method.step(), method.machine.layout).module().count("\n")

    assert lines(2 * COUNT) < 1.02 * lines(COUNT)
