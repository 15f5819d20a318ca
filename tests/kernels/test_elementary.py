"""The vector forms of exp, log and their kin, against the C library at a higher precision."""

import itertools

import numpy as np
import pytest

from mottle.discrete.inputs import Inputs
from mottle.kernels import jit
from mottle.kernels.elementary import ELEMENTARY
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine
from mottle.kernels.program import Set
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import field, node

pytestmark = pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="no type here is more precise than double")


def arguments(kind, count):
    """Of every size, with many where the functions turn, vanish or overflow."""
    generator, limits = np.random.default_rng(0), np.finfo(kind)
    special = [0, 1, 2, 0.5, 3, np.inf, np.nan, limits.max, limits.tiny, limits.tiny / 8, np.log(limits.max)]
    sizes = [
        np.exp2(generator.uniform(limits.minexp, limits.maxexp - 0.01, count)),
        np.exp2(generator.uniform(-12, 17, count)),
        generator.uniform(0, 4, count),
        generator.uniform(0, 1.1 * np.log(limits.max), count),
        1 + generator.normal(size=count) * np.exp2(generator.uniform(-40, -2, count)),
        generator.integers(70_000, size=count) * (np.pi / 2),
    ]
    return np.concatenate([special, *sizes, np.negative(special), *np.negative(sizes)]).astype(kind), special


def compiled(name, kind, *values):
    leaves = [field(f"argument {n}") for n in range(len(values))]
    machine = Machine(Layout.fitting(values[0].shape, [], kind is np.float32), Inputs(values[0].shape))
    for leaf, value in zip(leaves, values, strict=True):
        machine[leaf] = value
    machine.run(machine.compile([Set({field("result"): node(name, *leaves)})]))
    return machine[field("result")]


def ulps(name, kind, *values):
    """The largest error. What is not finite must match exactly; what is subnormal may be 0."""
    found, limits = compiled(name, kind, *values), np.finfo(kind)
    with np.errstate(all="ignore"):
        exact = FUNCTIONS[name].numpy(*(value.astype(np.longdouble) for value in values))
        finite, normal = np.isfinite(exact.astype(kind)), abs(exact) >= 2 * limits.tiny
        np.testing.assert_array_equal(found[~finite], exact.astype(kind)[~finite])
        assert (abs(found[finite & ~normal]) <= 2 * limits.tiny).all()
        unit = np.ldexp(np.longdouble(limits.eps), np.frexp(exact)[1] - 1)
        return float((abs(found - exact) / unit)[finite & normal].max())


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("name", sorted(set(ELEMENTARY) - {"pow"}))
def test_a_function_is_within_four_ulp(name, kind):
    assert ulps(name, kind, arguments(kind, 20_000)[0]) <= 4


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
def test_a_power_is_within_four_ulp_at_every_width(monkeypatch, kind, vector_bytes):
    monkeypatch.setattr(jit, "vector_bytes", lambda: vector_bytes)
    bases, special = arguments(kind, 10_000)
    generator, signed = np.random.default_rng(1), [*special, *np.negative(special)]
    exponents = generator.normal(size=bases.size) * generator.choice([1, 5, 25, 1000], bases.size)
    assert ulps("pow", kind, bases, exponents.astype(kind)) <= 4
    assert ulps("pow", kind, bases, exponents.round().astype(kind)) <= 4
    assert ulps("pow", kind, *np.array(list(itertools.product(signed, repeat=2)), kind).T) <= 4
