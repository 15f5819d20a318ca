"""Random numbers without a state: each is a hash of the seed, a stream, a counter and the cell.

So a run is the same on any number of threads, and after a resume. The mixing function is the finaliser of
SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's constants.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.inputs import SEED
from mottle.language.tree import ZERO, Expr, node, smallest, where
from mottle.numerics.arrays import Array

MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
GOLDEN = 0x9E3779B97F4A7C15
# Above this variance a count is a corrected normal, whose distribution function is within 1e-6 of the true one.
_LARGE_VARIANCE = 1e5
_CELLS_AT_ONCE = 2**14  # so that NumPy's temporaries stay in the cache
# One hash gives a pair of normals its radius, which then reaches 7.7 deviations, and its angle.
RADIUS_BITS = 42
ANGLE_BITS = 64 - RADIUS_BITS

Bits = NDArray[np.uint64]


class NormalStream(NamedTuple):
    """As the data of a draw: it is standard normal, and not uniform."""

    number: int


def uniform(name: str, counter: Expr, shared: bool = False) -> Expr:
    return node("shared_draw" if shared else "draw", SEED, counter, data=_stream(name))


def normal(name: str, counter: Expr, shared: bool = False) -> Expr:
    """A standard normal draw, by the transform of Box and Muller (1958).

    Cells that draw again and again do so in pairs along a row, which take the cosine and the sine of one angle. What
    is drawn once, such as a parameter, must never change between versions: a saved run draws it again when resumed.
    """
    if not shared and counter is not ZERO:
        return node("draw", SEED, counter, data=NormalStream(_stream(name)))
    radius = node("sqrt", -2 * node("log", uniform(name, counter, shared)))
    return radius * node("cos", 2 * math.pi * uniform(f"{name} angle", counter, shared))


def _stream(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")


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


def draw(stream: int | NormalStream, seed: float, counter: float, shape: tuple[int, ...]) -> Array:
    """The draws of all the cells of a grid, in NumPy."""
    is_normal = isinstance(stream, NormalStream)
    number = stream.number if isinstance(stream, NormalStream) else stream
    seed_bits, counter_bits = np.array([[seed], [counter + 0.0]]).view(np.uint64)
    key = _mix(_mix(seed_bits ^ np.uint64(number)) ^ counter_bits)
    # A row of an odd length has a spare cell, so that no pair spans two rows.
    draws = np.empty((*shape[:-1], shape[-1] + shape[-1] % 2) if is_normal else shape)
    flat = draws.reshape(-1)
    for start in range(0, flat.size, _CELLS_AT_ONCE):
        part = flat[start : start + _CELLS_AT_ONCE]
        part[:] = (_normals if is_normal else _uniforms)(key, start, start + len(part))
    return draws[..., : shape[-1]] if is_normal else draws


def _uniforms(key: Bits, start: int, stop: int) -> Array:
    """The uniform draws of a range of cells."""
    bits = _mix(_mix(np.arange(start + 1, stop + 1, dtype=np.uint64) * np.uint64(GOLDEN)) ^ key)
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def _normals(key: Bits, start: int, stop: int) -> Array:
    """The normal draws of a range of whole pairs of cells.

    The bits are those of SplitMix64, started at the key. The key enters again between the rounds, so that two keys
    never give one sequence with a shift.
    """
    counted = np.arange(start // 2, stop // 2, dtype=np.uint64) * np.uint64(GOLDEN) + key
    bits = _mix(_mix(counted, MIXING[:1]) ^ key, MIXING[1:])
    radius = np.sqrt(-2 * np.log(((bits >> np.uint64(ANGLE_BITS)) + 0.5) * 2.0**-RADIUS_BITS))
    angle = ((bits & np.uint64(2**ANGLE_BITS - 1)) + 0.5) * (2 * math.pi / 2**ANGLE_BITS) - math.pi
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], -1).ravel()


def _mix(bits: Bits, rounds: Sequence[tuple[int, int]] = MIXING) -> Bits:
    """Mix the bits, in place."""
    for shift, factor in rounds:
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits
