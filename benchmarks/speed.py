"""mottle beside its peers, as the tables of docs/performance.md. Name some of the parts to run only those."""

import subprocess
import sys

import numpy as np
from race import race

COMPILERS = ["pystencils", "devito"]
# For each row: the settings, the peers, and mottle's own variants.
GRIDS = {
    "256²": ({"cells": [256] * 2, "steps": 4000}, [*COMPILERS, "jax", "py-pde", "numpy"], []),
    "1024²": (
        {"cells": [1024] * 2, "steps": 1000},
        [*COMPILERS, "jax"],
        [("boundary", "no-flux"), ("precision", "single")],
    ),
    "4096²": ({"cells": [4096] * 2, "steps": 400}, COMPILERS, [("boundary", "no-flux")]),
    "8192²": ({"cells": [8192] * 2, "steps": 400}, [], []),
    "256³": ({"cells": [256] * 3, "steps": 200}, COMPILERS, []),
    "1024², elementary": ({"cells": [1024] * 2, "steps": 200, "kinetics": "elementary"}, [*COMPILERS, "jax"], []),
}
# For each method: the evaluations of the rates in a step, and an end that gives it about a thousand of them.
METHODS = {"euler": (1, 1000), "rk4": (4, 250), "adaptive": (6, 250), "auto": (6, 250)}
PEAK_MEMORY = """
import resource, sys, mottle
def peak(side):
    grid = {"space.cells": [side] * 2, "space.size": [side] * 2}
    steps = {"run.method": "euler", "run.dt": 1} if sys.argv[1] == "euler" else {}
    mottle.run(mottle.load("gray-scott").set(grid | steps | {"run.frames": int(sys.argv[2])}), until=32)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(peak(64), peak(int(sys.argv[3])))
"""


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*titles):
    print()
    row(*titles)
    row("---", *["--:"] * (len(titles) - 1))


def summary(contender, shown):
    """The median of some function of the seconds, and its range."""
    low, high = sorted(map(shown, (min(contender.seconds), max(contender.seconds))))
    style = ",.0f" if low >= 10 else ".3g"
    return f"{shown(contender.median):{style}}", f"{low:{style}}–{high:{style}}" if contender.seconds[1:] else "one run"


def require_agreement(contender, reference, within):
    difference = np.abs(contender.result - reference).max() / np.abs(reference).max()
    if not difference < within:
        sys.exit(f"{contender.tool} is off by {difference:.1e}")
    return f"{difference:.0e}"


def grids():
    """The ratio is to the faster of the two stencil compilers."""
    heading("Cells, steps", "Tool", "Million cell updates a second", "Range", "First result, s", "Ratio")
    for title, (settings, peers, variants) in GRIDS.items():
        own = [("mottle", settings | dict([variant])) for variant in variants]
        field = race("euler", [("mottle", settings), *own, *((peer, settings) for peer in peers)])
        updates = np.prod(settings["cells"]) * settings["steps"] / 1e6
        fastest = min((contender.median for contender in field if contender.tool in COMPILERS), default=None)
        for contender, name in zip(field, ["mottle", *(f"mottle, {v}" for _, v in variants), *peers], strict=True):
            require_agreement(contender, field[0].result, 1e-2 if "single" in name else 1e-4)
            speeds = summary(contender, lambda seconds, updates=updates: updates / seconds)
            ratio = f"{fastest / contender.median:.2f}" if fastest else ""
            row(f"{title}, {settings['steps']:,}", name, *speeds, f"{contender.first:.1f}", ratio)


def race_methods(entries):
    """Race each (method, side). Gives the contenders, each with the million evaluations of a cell that it made.

    Only the steps that passed are counted.
    """
    settings = [{"method": method, "cells": [side] * 2, "until": METHODS[method][1]} for method, side in entries]
    field = race("stages", [("mottle", each) for each in settings])
    work = []
    for contender, (method, side) in zip(field, entries, strict=True):
        contender.result, steps = contender.result[:-1], contender.result[-1]
        work.append(steps * METHODS[method][0] * side**2 / 1e6)
    return list(zip(field, work, strict=True))


def stages():
    heading("Method, on 1024²", "Million cell updates a second, for each stage", "Range", "Beside Euler")
    field = dict(zip(METHODS, race_methods([(method, 1024) for method in METHODS]), strict=True))
    rates = {method: work / contender.median for method, (contender, work) in field.items()}
    for method, (contender, work) in field.items():
        if method != "euler":  # which `grids` checks
            require_agreement(contender, field["adaptive"][0].result, 1e-3)
        speeds = summary(contender, lambda seconds, work=work: work / seconds)
        row(method, *speeds, f"{rates[method] / rates['euler']:.2f}")


def scaling():
    heading("Nanoseconds for a cell and a stage", "640²", "2024², ten times the cells", "Ratio")
    for method in ("euler", "rk4", "adaptive"):
        (small, _), (large, _) = field = race_methods([(method, 640), (method, 2024)])
        require_agreement(large, small.result, 1e-3)
        each = [1e3 * contender.median / work for contender, work in field]
        row(method, *(f"{time:.2f}" for time in each), f"{each[1] / each[0]:.2f}")


def stiff():
    """mottle has its defaults. SciPy misses the error at a tolerance of 1e-5; stability sets the steps of py-pde."""
    heading("Brusselator, 128²", "Seconds", "Range", "Relative error")
    entries = [("mottle", {}), ("scipy", {"tolerance": 1e-6}), ("py-pde", {"tolerance": 1e-4})]
    exact = ("mottle", {"tolerance": 1e-9, "method": "chebyshev"})
    *field, reference = race("brusselator", [(tool, {"side": 128} | settings) for tool, settings in [*entries, exact]])
    for contender in field:
        row(contender.tool, *summary(contender, float), require_agreement(contender, reference.result, 1e-4))


def ring():
    heading("Ring of 6 maps, 10⁷ steps", "Seconds", "Range", "First result, s")
    field = race("ring", [(tool, {"steps": 10**7}) for tool in ("mottle", "numba")])
    for contender in field:
        require_agreement(contender, field[0].result, 1e-9)
        row(contender.tool, *summary(contender, float), f"{contender.first:.1f}")


def memory():
    """The frames are counted too. Of three, the second falls within a step."""
    heading("Method", "Cells", "Frames", "Peak, MiB", "Of which Python and LLVM", "Copies of the state")
    for method, frames, side in [("euler", 2, 4096), ("auto", 3, 2048)]:
        command = [sys.executable, "-c", PEAK_MEMORY, method, str(frames), str(side)]
        small, large = map(float, subprocess.check_output(command).split())
        state = 2 * 8 * side**2 / 2**20
        row(method, f"{side}²", frames, f"{large:.0f}", f"{small:.0f}", f"{(large - small) / state:.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (grids, stages, scaling, stiff, ring, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
