"""Random numbers without a state: each is a hash of the seed, a stream, a counter and the cell.

So a run is the same on any number of threads, and after a resume. The mixing function is the finaliser of
SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's constants.
"""

import hashlib
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mottle.discrete.inputs import SEED
from mottle.language.tree import Expr, node, smallest, where
from mottle.numerics.arrays import Array

MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
GOLDEN = 0x9E3779B97F4A7C15
# Above this variance a count is a corrected normal, whose distribution function is within 1e-6 of the true one.
_LARGE_VARIANCE = 1e5
_CELLS_AT_ONCE = 2**15


def uniform(name: str, counter: Expr, shared: bool = False) -> Expr:
    stream = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")
    return node("shared_draw" if shared else "draw", SEED, counter, data=stream)


def normal(name: str, counter: Expr, shared: bool = False) -> Expr:
    """A standard normal draw, by the Box–Muller transform."""
    radius = node("sqrt", -2 * node("log", uniform(name, counter, shared)))
    return radius * node("cos", 2 * math.pi * uniform(f"{name} angle", counter, shared))


def poisson(mean: Expr, name: str, counter: Expr, shared: bool) -> Expr:
    count = _count(mean, 0 * mean, mean, mean, 1 + 0 * mean, name, counter, shared)
    return where(mean >= 0, count, math.nan)


def binomial(trials: Expr, chance: Expr, name: str, counter: Expr, shared: bool) -> Expr:
    """A binomial count. A fraction of a trial is dropped, so that no more are ever drawn than there are."""
    whole, rare = node("floor", trials + 1e-9), smallest(chance, 1 - chance)
    odds, mean = rare / (1 - rare), whole * rare
    count = smallest(_count(whole * odds, odds, mean, mean * (1 - rare), 1 - 2 * rare, name, counter, shared), whole)
    return where((whole >= 0) & (rare >= 0), where(chance > 0.5, whole - count, count), math.nan)


def _count(
    rate: Expr, decline: Expr, mean: Expr, variance: Expr, skew: Expr, name: str, counter: Expr, shared: bool
) -> Expr:
    """A Poisson or binomial count: by inversion, one draw a cell; or if it is large, by a Cornish–Fisher expansion."""
    small = (variance >= 0) & (variance <= _LARGE_VARIANCE)
    exact = node("quantile", uniform(f"{name} count", counter, shared), where(small, rate, 0), where(small, decline, 0))
    z = normal(name, counter, shared)
    return where(small, exact, node("floor", mean + node("sqrt", variance) * z + skew * (z * z - 1) / 6 + 0.5))


def draw(stream: int, seed: float, counter: float, cells: ArrayLike) -> Array:
    """The draws of these cell numbers, in NumPy."""
    seed_bits, counter_bits = np.array([seed, counter + 0.0]).view(np.uint64)
    key = _mix(_mix(seed_bits ^ np.uint64(stream)) ^ counter_bits)
    cells = np.asarray(cells)
    draws = np.empty(cells.shape)
    for start in range(0, cells.size, _CELLS_AT_ONCE):  # so that the many temporaries stay small
        part = slice(start, start + _CELLS_AT_ONCE)
        bits = _mix(_mix((cells.ravel()[part].astype(np.uint64) + np.uint64(1)) * np.uint64(GOLDEN)) ^ key)
        draws.ravel()[part] = ((bits >> np.uint64(12)) + 0.5) * 2.0**-52
    return draws


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for shift, factor in MIXING:
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
