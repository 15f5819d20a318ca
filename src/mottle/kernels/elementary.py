"""exp, log and their kin on whole vectors, within 4 ulp. LLVM would call the C library once for each lane.

Each brings its argument into a short interval, where a polynomial serves. Rare arguments, such as a huge angle, are
left to the C library after all. Steps whose exactness matters are written as `fma`, so that LLVM cannot regroup them.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from mottle.kernels.ir import Value
from mottle.kernels.series import series

_LN2 = Fraction("0.6931471805599453094172321214581765680755001343602552541")
_PI = Fraction("3.1415926535897932384626433832795028841971693993751058210")
_HALF_LN2 = 0.35
# Beyond these, the polynomials lose accuracy, and the C library is called.
_LARGEST_ANGLE = 1e5
_LARGEST_POWER = 32


def _format(x: Value) -> np.finfo[np.floating]:
    return np.finfo(np.float32 if x.type.element == "float" else np.float64)


def _parts(exact: Fraction, count: int, x: Value) -> list[float]:
    """A constant as a sum of ever smaller numbers of the type of x."""
    first = float(_format(x).dtype.type(exact))
    return [first, *_parts(exact - Fraction(first), count - 1, x)] if count > 1 else [first]


def _nearest(x: Value, factor: Value | float) -> tuple[Value, Value]:
    """The whole number nearest a product, and bits that end in it. Adding a huge number rounds the fraction away."""
    huge = 1.5 * 2.0 ** _format(x).nmant
    lifted = x.fma(factor, huge)
    return lifted - huge, lifted.bits()


def _less(x: Value, times: Value, unit: Fraction, parts: int) -> Value:
    for part in _parts(unit, parts, x):
        x = times.fma(-part, x)
    return x


def _scaled(x: Value, whole: Value) -> Value:
    """Times a power of two, if the product is a normal number."""
    return (x.bits() + (whole << _format(x).nmant)).real()


def _rarely(rare: Value, usual: Value, name: str, *args: Value) -> Value:
    result = usual.code.variable(usual)
    with usual.code.when(rare.any()):
        result.set(rare.choose(usual.code.out_of_line(name, *args), usual))
    return result.get()


def _halvings(x: Value) -> tuple[Value, Value, Value]:
    """With x = k ln 2 + r, gives r, (exp(r) - 1)/r and k."""
    k, whole = _nearest(x, 1 / math.log(2))
    r = _less(x, k, _LN2, 2)
    return r, series(r, lambda n: 1 / math.factorial(n + 2), -_HALF_LN2, _HALF_LN2, 0.17).fma(r, 1), whole


def exp(x: Value) -> Value:
    r, slope, whole = _halvings(x)
    least, most = math.log(_format(x).tiny) + 1e-4, _parts(Fraction(math.log(_format(x).max)), 2, x)
    finite = x <= most[0] if most[1] >= 0 else x < most[0]
    return finite.choose((x > least).choose(_scaled(slope.fma(r, 1), whole), 0), x + math.inf)


def _exp_less_one(x: Value) -> Value:
    """For x of 0 or more, short of overflow."""
    r, slope, whole = _halvings(x)
    power = _scaled(x.like(1), whole)
    return slope.fma(r * power, power - 1)


def tanh(x: Value) -> Value:
    size = abs(x)
    grown = _exp_less_one((size > 22).choose(x.like(44), size + size))
    return x.code.intrinsic("copysign", grown / (grown + 2), x)


def sinh(x: Value) -> Value:
    grown = _exp_less_one(abs(x))
    usual = x.code.intrinsic("copysign", (grown + grown / (grown + 1)) * 0.5, x)
    return _rarely(abs(x) > 0.68 * _format(x).maxexp, usual, "sinh", x)


def cosh(x: Value) -> Value:
    grown = exp(abs(x))
    return _rarely(abs(x) > 0.68 * _format(x).maxexp, grown.fma(0.5, x.like(0.5) / grown), "cosh", x)


def binary_parts(x: Value) -> tuple[Value, Value]:
    """With a positive x = 2^k m, and m within a factor of √2 of 1, gives k and m."""
    digits, bias = _format(x).nmant, _format(x).maxexp - 1
    lowest = x.like(math.sqrt(0.5)).bits()
    shifted = x.bits() + (x.like(1).bits() - lowest)
    k = ((shifted >> digits) | x.like(2.0**digits).bits()).real() - (2.0**digits + bias)
    return k, ((shifted & (2**digits - 1)) + lowest).real()


def _doublings(x: Value) -> tuple[Value, Value, Value, Value]:
    """With |x| = 2^k (1 + f) and f near 0, gives k, f, s = f/(2 + f), and ln(1 + f) - 2s."""
    k, mantissa = binary_parts(abs(x))
    f = mantissa - 1
    s = f / (f + 2)
    return k, f, s, s * (s * s) * series(s * s, lambda n: 2 / (2 * n + 3), 0, 0.0295, 0.2)


def _is_unusual(x: Value) -> Value:
    """Subnormal, infinite or NaN."""
    return ~(((abs(x) >= float(_format(x).tiny)) | x.equals(0)) & (abs(x) < math.inf))


def _logarithm(x: Value, name: str, factor: float) -> Value:
    k, f, s, rest = _doublings(x)
    usual = k.fma(math.log(2), f - s.fma(f, -rest)) * factor  # 2s is f - sf, and f is exact
    edge = x.equals(0).choose(x.like(-math.inf), math.nan)
    return _rarely(_is_unusual(x), (x > 0).choose(usual, edge), name, x)


def power(x: Value, y: Value) -> Value:
    """2^(y log2 x). The product magnifies the logarithm's error, so that is carried as a high and a low part."""
    k, f, s, rest = _doublings(x)
    factor, factor_low = _parts(2 / _LN2, 2, x)
    rest = (-s).fma(f, s.fma(-2, f)).fma(x.like(1) - s, rest)  # and what the division rounded away
    high = s.fma(factor, k)
    low = rest.fma(factor / 2, s.fma(factor_low, s.fma(factor, k - high)))
    turns, whole = _nearest(high + low, y)
    r = y.fma(low, y.fma(high, -turns))
    near_one = series(r, lambda n: math.log(2) ** (n + 1) / math.factorial(n + 1), -0.501, 0.501, 0.35).fma(r, 1)
    at_zero = (y > 0).choose(x.like(0), y.equals(0).choose(x.like(1), math.inf))
    result = x.equals(0).choose(at_zero, (turns > _format(x).minexp).choose(_scaled(near_one, whole), 0))
    fractional, not_even = (y.code.intrinsic("floor", part).differs(part) for part in (y, y * 0.5))
    sign = (not_even & ~fractional).choose(x.like(-0.0), 0).bits() & x.bits()
    result = ((x < 0) & fractional).choose(x.like(math.nan), (result.bits() ^ sign).real())
    return _rarely(_is_unusual(x) | ~(abs(y) <= _LARGEST_POWER) | (turns >= _format(x).maxexp), result, "pow", x, y)


def _sine(r: Value) -> Value:
    """Within a quarter turn of 0."""
    return (r * r * r).fma(series(r * r, lambda n: (-1) ** (n + 1) / math.factorial(2 * n + 3), 0, 2.5, 3.9), r)


def _flipped(x: Value, odd: Value) -> Value:
    return (x.bits() ^ (odd << (_format(x).bits - 1))).real()


def sin(x: Value) -> Value:
    k, whole = _nearest(x, 1 / math.pi)
    return _rarely(abs(x) > _LARGEST_ANGLE, _flipped(_sine(_less(x, k, _PI, 3)), whole), "sin", x)


def cos(x: Value) -> Value:
    k, whole = _nearest(x.fma(1 / math.pi, 0.5), 1)
    return _rarely(abs(x) > _LARGEST_ANGLE, _flipped(_sine(_less(x, k - 0.5, _PI, 3)), whole), "cos", x)


def tan(x: Value) -> Value:
    k, whole = _nearest(x, 2 / math.pi)
    r = _less(x, k, _PI / 2, 3)
    sine, cosine = (
        _sine(r),
        (r * r).fma(series(r * r, lambda n: -((-1) ** n) / math.factorial(2 * n + 2), 0, 0.63, 1), 1),
    )
    odd = (whole & 1).to("i1")
    return _rarely(abs(x) > _LARGEST_ANGLE, odd.choose(-cosine, sine) / odd.choose(sine, cosine), "tan", x)


def atan(x: Value) -> Value:
    """Turned back by 0, 45 or 90 degrees, whichever is nearest."""
    size = abs(x)
    middle, steep = size > math.sqrt(2) - 1, size > math.sqrt(2) + 1
    r = steep.choose(x.like(-1), middle.choose(size - 1, size)) / steep.choose(size, middle.choose(size + 1, 1))
    small = (r * r * r).fma(series(r * r, lambda n: (-1) ** (n + 1) / (2 * n + 3), 0, 0.172, 0.18), r)
    eighths = steep.choose(x.like(2), middle.to(x.type.element))
    high, low = _parts(_PI / 4, 2, x)
    return x.code.intrinsic("copysign", eighths.fma(high, eighths.fma(low, small)), x)


ELEMENTARY: dict[str, Callable[..., Value]] = {
    **{function.__name__: function for function in (exp, tanh, sinh, cosh, sin, cos, tan, atan)},
    "log": lambda x: _logarithm(x, "log", 1),
    "log10": lambda x: _logarithm(x, "log10", 1 / math.log(10)),
    "pow": power,
}
