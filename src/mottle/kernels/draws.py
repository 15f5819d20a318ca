"""The random numbers of `discrete.randomness`, in machine code.

A normal draw is a long chain of instructions, each waiting for the last. So normals are made ahead of the cells that
use them, a batch at a time, by one function that works on several vectors at once.
"""

import math
from collections.abc import Sequence

from mottle.discrete.randomness import ANGLE_BITS, GOLDEN, MIXING, RADIUS_BITS, NormalStream
from mottle.kernels import jit
from mottle.kernels.elementary import binary_parts
from mottle.kernels.ir import ATTRIBUTES, DOUBLE, INTEGER, POINTER, FunctionBuilder, Type, Value
from mottle.kernels.layout import Layout
from mottle.kernels.series import series

_CELLS_A_BATCH = 512  # enough to hide the call, and few enough to stay in the first cache
_VECTORS_AT_ONCE = 4  # whose chains of instructions overlap


def key(stream: int | NormalStream, seed: Value, counter: Value) -> Value:
    """The bits that all cells of one draw share."""
    number = stream.number if isinstance(stream, NormalStream) else stream
    return _mix(_mix(seed.bits() ^ number) ^ (counter + 0).bits())


def uniform(key: Value, cell: Value) -> Value:
    """The uniform draws of these cell numbers."""
    bits = _mix(_mix((cell + 1) * GOLDEN) ^ key.spread(cell.type.lanes))
    return _fraction(bits >> 12, 52)


class Normals:
    """The normal draws of one key, and the memory that holds a batch of them."""

    def __init__(self, key: Value, layout: Layout) -> None:
        self._key, self._layout = key, layout
        row = layout.cells[-1]
        self._at_once = min(_VECTORS_AT_ONCE * jit.vector_bytes() // 8, max(1 << (row - 1).bit_length(), 2))
        # Both the stores and the loads go on to the end of a vector.
        self._batch = key.code.buffer(DOUBLE, min(row, _CELLS_A_BATCH) + max(self._at_once, layout.width))

    def in_turn(self, index: Sequence[Value], start: Value | int, stop: Value | int) -> Value:
        """The draws of a vector of cells, in a loop that takes those of a row in turn, from an even `start`."""
        place = (index[-1] - start) & (_CELLS_A_BATCH - 1)
        with place.code.when(place.equals(0)):
            self._fill(index, (place.like(stop) - index[-1]).at_most(_CELLS_A_BATCH))
        return self._batch.at(place, Type("double", self._layout.width)).get()

    def alone(self, index: Sequence[Value], lanes: int) -> Value:
        """The draws of the `lanes` cells that start at any index."""
        place = index[-1] & 1
        self._fill(index, place + lanes)
        return self._batch.at(place, Type("double", lanes)).get()

    def _fill(self, index: Sequence[Value], count: Value) -> None:
        """Draw for so many cells along a row, from the first of the pair that holds this index."""
        code, cells = self._key.code, self._layout.cells
        row = code.constant(0)
        for along, length in zip(index[:-1], cells, strict=False):
            row = row * length + along
        pair = row * -(-cells[-1] // 2) + (index[-1] >> 1)
        if "normals" not in code.declarations:
            code.declarations["normals"] = _define_normals(code.declarations, self._at_once)
        code.line(f"call void @normals({self._batch}, {self._key}, {pair}, {count})")


def _define_normals(declarations: dict[str, str], cells: int) -> str:
    """The function that stores at least `count` draws, from those of the pair `first` on, so many `cells` at once."""
    arguments = "ptr noalias %batch, i64 %key, i64 %first, i64 %count"
    code = FunctionBuilder(f"internal void @normals({arguments}) noinline {ATTRIBUTES}", declarations)
    key, first, count = (Value(code, INTEGER, name) for name in ("%key", "%first", "%count"))
    lanes = cells // 2
    # The pair of each lane. In this order, a vector of cosines and one of sines interleave in two instructions.
    pairs = sorted(range(lanes), key=lambda pair: (pair // 4, pair % 2))
    strides = code.constants((pair * GOLDEN for pair in pairs), Type("i64", lanes))
    with code.loop(0, count, cells) as done:
        counted = ((first + (done >> 1)) * GOLDEN + key).spread(lanes) + strides
        bits = _mix(_mix(counted, MIXING[:1]) ^ key.spread(lanes), MIXING[1:])
        draws = _interleaved(*_box_muller(bits), pairs)
        Value(code, POINTER, "%batch").at(done, draws.type).set(draws)
    code.line("ret void")
    return str(code)


def _box_muller(bits: Value) -> tuple[Value, Value]:
    """Two independent normal draws from each lane of random bits. The cosine and sine come from half the angle."""
    radius = bits.code.intrinsic("sqrt", _minus_twice_log(_fraction(bits >> ANGLE_BITS, RADIUS_BITS)))
    sine, cosine = _sine_and_cosine(_fraction(bits & (2**ANGLE_BITS - 1), ANGLE_BITS) - 0.5)
    chord = (radius + radius) * sine
    return radius - chord * sine, chord * cosine


def _minus_twice_log(chance: Value) -> Value:
    """-2 ln(chance), by the series of the inverse hyperbolic tangent."""
    if not jit.has_fma():
        return chance.code.intrinsic("log", chance) * -2
    doublings, mantissa = binary_parts(chance)
    ratio = (mantissa - 1) / (mantissa + 1)
    rest = ratio * series(ratio * ratio, lambda n: -4 / (2 * n + 1), 0, 0.0295, 0.25)
    return doublings.fma(-2 * math.log(2), rest)


def _sine_and_cosine(share: Value) -> tuple[Value, Value]:
    """Of π times a share that lies within a half of 0."""
    if not jit.has_fma():
        return share.code.intrinsic("sin", share * math.pi), share.code.intrinsic("cos", share * math.pi)

    def taylor(power: int) -> float:
        return math.pi**power / math.factorial(power) * (-1.0) ** (power // 2)

    square = share * share
    sine = share * series(square, lambda n: taylor(2 * n + 1), 0, 0.25, 1 / 3)
    return sine, series(square, lambda n: taylor(2 * n), 0, 0.25, 1)


def _fraction(whole: Value, digits: int) -> Value:
    """(whole + 1/2) / 2^digits, for an integer of so many binary digits.

    Few processors can convert a vector of long integers, so the digits are put at the end of a power of two.
    """
    power = 2.0 ** (52 - digits)
    lifted = (whole | whole.code.constant(power, whole.type.of("double")).bits()).real()
    return lifted - (power - 2.0 ** -(digits + 1))


def _interleaved(even: Value, odd: Value, pairs: list[int]) -> Value:
    """The two draws of each pair side by side, and the pairs in order. `pairs` says which each lane holds."""
    code, lanes = even.code, len(pairs)
    if lanes == 1:
        return even.spread(2).with_lane(1, odd)
    order = [pairs.index(pair) + side for pair in range(lanes) for side in (0, lanes)]
    sources = code.constants(order, Type("i32", 2 * lanes))
    return code.emit(Type("double", 2 * lanes), f"shufflevector {even}, {odd}, {sources}")


def _mix(bits: Value, rounds: Sequence[tuple[int, int]] = MIXING) -> Value:
    for shift, factor in rounds:
        bits = (bits ^ (bits >> shift)) * factor
    return bits
