"""The names and calls that the language gives, and what each needs of a model."""

from dataclasses import dataclass
from typing import Literal

from mottle.language.functions import FUNCTIONS

POSITIONS, INDICES = ("x", "y", "z"), ("i", "j", "k")
DERIVATIVES = ("dx", "dy", "dz", "dxx", "dyy", "dzz")


@dataclass(frozen=True)
class Call:
    """A built-in call: how it is written, its least and greatest number of arguments, and the space it needs."""

    usage: str
    least: int
    most: int
    needs: Literal["", "space", "grid", "network"] = ""
    axes: int = 0


_ELEMENTARY = (
    "exp",
    "log",
    "log10",
    "expm1",
    "log1p",
    "erf",
    "erfc",
    "sqrt",
    "abs",
    "sign",
    "floor",
    "sin",
    "cos",
    "tan",
    "atan",
    "sinh",
    "cosh",
    "tanh",
)
CALLS: dict[str, Call] = {
    **{name: Call(f"{name}(e)", FUNCTIONS[name].arity, FUNCTIONS[name].arity) for name in _ELEMENTARY},
    "mod": Call("mod(a, b)", 2, 2),
    "atan2": Call("atan2(y, x)", 2, 2),
    "min": Call("min(a, b), or lowest(e) over the space", 2, 1000),
    "max": Call("max(a, b), or highest(e) over the space", 2, 1000),
    "sn": Call("sn(u, k2)", 2, 2),
    "clamp": Call("clamp(e, low, high)", 3, 3),
    "where": Call("where(test, a, b)", 3, 3),
    "new": Call("new(e)", 1, 1),
    "laplace": Call("laplace(e)", 1, 1, "space"),
    "dx": Call("dx(e)", 1, 1, "grid", 1),
    "dy": Call("dy(e)", 1, 1, "grid", 2),
    "dz": Call("dz(e)", 1, 1, "grid", 3),
    "dxx": Call("dxx(e)", 1, 1, "grid", 1),
    "dyy": Call("dyy(e)", 1, 1, "grid", 2),
    "dzz": Call("dzz(e)", 1, 1, "grid", 3),
    "div": Call("div(F)", 1, 1, "grid"),
    "dot": Call("dot(F, G)", 2, 2, "grid"),
    "edge": Call("edge(e, left)", 2, 2, "grid"),
    "inflow": Call("inflow(u, left)", 2, 2, "grid"),
    "grad": Call("grad(e)", 1, 1, "grid"),
    "vector": Call("vector(a, b), with one component an axis", 1, 3, "grid"),
    "shift": Call("shift(e, di, dj)", 2, 4, "grid"),
    "couple": Call("couple(e)", 1, 1, "network"),
    "convolve": Call("convolve(e, K)", 2, 2, "grid"),
    "integrate": Call("integrate(e, K)", 2, 2, "grid"),
    "delay": Call("delay(e, tau) or delay(e, tau, n)", 2, 3),
    **{name: Call(f"{name}(e)", 1, 1) for name in ("mean", "total", "highest", "lowest", "sofar", "peak")},
    "at": Call("at(e, i, j), with one index an axis", 2, 4, "space"),
    **{name: Call(f"{name}()", 0, 0) for name in ("noise", "shared_noise", "rand", "randn")},
    "poisson": Call("poisson(m)", 1, 1),
    "binomial": Call("binomial(n, p)", 2, 2),
}
# What people bring from other tools, and its spelling here.
FOREIGN = {"ln": "log", "laplacian": "laplace", "lap": "laplace", "sum": "total", "random": "rand", "if": "where"}
