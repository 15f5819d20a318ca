"""The built-in functions in machine code, on scalars and vectors alike."""

from collections.abc import Callable

from mottle.kernels import jit
from mottle.kernels.elementary import ELEMENTARY
from mottle.kernels.ir import DOUBLE, FunctionBuilder, Value
from mottle.language.tree import Expr

_INTRINSICS = {"abs": "fabs"}
C_LIBRARY = ("erf", "erfc", "expm1", "log1p")  # LLVM has no intrinsic for these
_NEGLIGIBLE = 1e-18


def maximum(a: Value, b: Value) -> Value:
    """The larger of two, or NaN if either is. LLVM's own also orders -0 and 0, for which x86 needs much more code."""
    return a.differs(a).choose(a, a.at_least(b))


def _minimum(a: Value, b: Value) -> Value:
    return a.differs(a).choose(a, a.at_most(b))


def _sign(x: Value) -> Value:
    return (x > 0).choose(x.code.constant(1, x.type), (x < 0).choose(x.code.constant(-1, x.type), x))


def _mod(a: Value, b: Value) -> Value:
    rest = a % b
    return (rest.differs(0) & ((rest < 0) ^ (b < 0))).choose(rest + b, rest)


_WRITTEN: dict[str, Callable[..., Value]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "neg": lambda a: -a,
    "lt": lambda a, b: a < b,
    "le": lambda a, b: a <= b,
    "eq": lambda a, b: a.equals(b),
    "min": _minimum,
    "max": maximum,
    "sign": _sign,
    "mod": _mod,
    "new": lambda a: a,
    "ruled": lambda a: a,
    "irregular": lambda a: a,
}


def apply(expr: Expr, args: list[Value], element: str) -> Value:
    """The function at the top of `expr`. A comparison stays a truth value until it is used as a number."""
    if expr.op == "where":
        return args[0].to("i1").choose(args[1].to(element), args[2].to(element))
    if expr.op in ("and", "or"):
        left, right = (arg.to("i1") for arg in args)
        return left & right if expr.op == "and" else left | right
    args = [arg.to(element) for arg in args]
    if expr.op == "pow" and expr.args[1].op == "number" and (2 * expr.args[1].data) in range(-64, 65):
        return _power(args[0], expr.args[1].data)
    if expr.op == "quantile":
        return _lane_by_lane(_define_quantile(args[0].code), args)
    if expr.op in ELEMENTARY and args[0].type.lanes > 1 and jit.has_fma():
        return ELEMENTARY[expr.op](*args)
    if expr.op in C_LIBRARY:
        args[0].code.declarations[expr.op] = f"declare double @{expr.op}(double)"
        return _lane_by_lane(expr.op, args)
    if expr.op in _WRITTEN:
        return _WRITTEN[expr.op](*args)
    return args[0].code.intrinsic(_INTRINSICS.get(expr.op, expr.op), *args)


def _power(base: Value, exponent: float) -> Value:
    """A whole or half-whole power, by squaring."""
    if exponent < 0:
        return base.code.constant(1, base.type) / _power(base, -exponent)
    if exponent in (0.5, 1):
        return base if exponent == 1 else base.code.intrinsic("sqrt", base)
    if exponent % 2:
        return _power(base, exponent - 1) * base
    return _power(base * base, exponent // 2)


def search(table: Value, rows: Value, wanted: Value) -> Value:
    """The last row of a sorted table that is not above `wanted`, or the first if all are."""
    code = table.code
    low, high = code.variable(code.constant(0)), code.variable(rows)
    with code.while_(lambda: low.get() + 1 < high.get()):
        middle = (low.get() + high.get()) >> 1
        below = table.at(middle, DOUBLE).get() <= wanted
        low.set(below.choose(middle, low.get()))
        high.set(below.choose(high.get(), middle))
    return low.get().to("double")


def _lane_by_lane(function: str, args: list[Value]) -> Value:
    result = args[0]
    for lane in range(result.type.lanes):
        value = result.code.call(function, *(arg.lane(lane).to("double") for arg in args))
        result = result.with_lane(lane, value.to(result.type.element))
    return result


def _define_quantile(caller: FunctionBuilder) -> str:
    """Invert a Poisson or binomial distribution from the ratios of its terms, which needs no factorials."""
    if "quantile" in caller.declarations:
        return "quantile"
    code = FunctionBuilder("internal double @quantile(double %a, double %b, double %c) noinline", caller.declarations)
    chance, rate, decline = (Value(code, DOUBLE, name) for name in ("%a", "%b", "%c"))
    one = code.constant(1, DOUBLE)
    count, weight = code.variable(code.intrinsic("floor", rate / (decline + 1))), code.variable(one)
    with code.while_(lambda: (count.get() > 0) & (weight.get() > _NEGLIGIBLE)):
        weight.set(weight.get() * count.get() / (rate - decline * (count.get() - 1)))
        count.set(count.get() - 1)
    first, first_weight = count.get(), weight.get()

    def climb(limit: Value) -> Value:
        """Add up the terms from the first that counts, until their total passes `limit` or they die away."""
        count.set(first)
        weight.set(first_weight)
        total = code.variable(first_weight)
        with code.while_(lambda: (total.get() < limit) & (weight.get() > total.get() * _NEGLIGIBLE)):
            weight.set(weight.get() * (rate - decline * count.get()) / (count.get() + 1))
            count.set(count.get() + 1)
            total.set(total.get() + weight.get())
        return total.get()

    climb(chance * climb(code.constant(float("inf"), DOUBLE)))
    code.line(f"ret {count.get()}")
    caller.declarations["quantile"] = str(code)
    return "quantile"
