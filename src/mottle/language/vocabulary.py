"""The names and calls that the language gives, and what each needs of a model."""

from dataclasses import dataclass
from typing import Literal

from mottle.language.functions import FUNCTIONS

POSITIONS = ("x", "y", "z")
INDICES = ("i", "j", "k")
DERIVATIVES = ("dx", "dy", "dz", "dxx", "dyy", "dzz")


@dataclass(frozen=True)
class Signature:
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
CALLS: dict[str, Signature] = {
    **{name: Signature(f"{name}(e)", FUNCTIONS[name].arity, FUNCTIONS[name].arity) for name in _ELEMENTARY},
    "mod": Signature("mod(a, b)", 2, 2),
    "atan2": Signature("atan2(y, x)", 2, 2),
    "min": Signature("min(a, b), or lowest(e) over the space", 2, 1000),
    "max": Signature("max(a, b), or highest(e) over the space", 2, 1000),
    "sn": Signature("sn(u, k2)", 2, 2),
    "clamp": Signature("clamp(e, low, high)", 3, 3),
    "where": Signature("where(test, a, b)", 3, 3),
    "new": Signature("new(e)", 1, 1),
    "laplace": Signature("laplace(e)", 1, 1, "space"),
    "dx": Signature("dx(e)", 1, 1, "grid", 1),
    "dy": Signature("dy(e)", 1, 1, "grid", 2),
    "dz": Signature("dz(e)", 1, 1, "grid", 3),
    "dxx": Signature("dxx(e)", 1, 1, "grid", 1),
    "dyy": Signature("dyy(e)", 1, 1, "grid", 2),
    "dzz": Signature("dzz(e)", 1, 1, "grid", 3),
    "div": Signature("div(F)", 1, 1, "grid"),
    "dot": Signature("dot(F, G)", 2, 2, "grid"),
    "edge": Signature("edge(e, left)", 2, 2, "grid"),
    "inflow": Signature("inflow(u, left)", 2, 2, "grid"),
    "grad": Signature("grad(e)", 1, 1, "grid"),
    "vector": Signature("vector(a, b), with one component an axis", 1, 3, "grid"),
    "shift": Signature("shift(e, di, dj)", 2, 4, "grid"),
    "couple": Signature("couple(e)", 1, 1, "network"),
    "convolve": Signature("convolve(e, K)", 2, 2, "grid"),
    "integrate": Signature("integrate(e, K)", 2, 2, "grid"),
    "delay": Signature("delay(e, tau) or delay(e, tau, n)", 2, 3),
    **{name: Signature(f"{name}(e)", 1, 1) for name in ("mean", "total", "highest", "lowest", "sofar", "peak")},
    "at": Signature("at(e, i, j), with one index an axis", 2, 4, "space"),
    **{name: Signature(f"{name}()", 0, 0) for name in ("noise", "shared_noise", "rand", "randn")},
    "poisson": Signature("poisson(m)", 1, 1),
    "binomial": Signature("binomial(n, p)", 2, 2),
}
# What people bring from other tools, and its spelling here.
FOREIGN = {"ln": "log", "laplacian": "laplace", "lap": "laplace", "sum": "total", "random": "rand", "if": "where"}
