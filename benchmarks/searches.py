"""What a threshold costs beside one answer, both as whole commands. Run: python benchmarks/searches.py

Each threshold is checked against its closed form, which is that of the continuum.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

LOGISTIC = "du/dt = laplace(u) + u*(1 - u)"
FIRST_ZERO_OF_J0 = 2.404825557695773


class Case(NamedTuple):
    equations: str
    parameter: str  # with the value at which the one answer is timed
    space: str
    vary: str
    when: str
    exact: float
    within: float = 1e-3  # the error of the cells, as a share
    question: str = "persistence"
    initial: str = "u = 0.1"

    @property
    def text(self):
        return f"""
            equations = "{self.equations}"
            parameters = {{ {self.parameter} }}
            space = {{ cells = [80, 80], {self.space} }}
            initial = {{ {self.initial} }}
        """


DEADLY_SQUARE = "size = [10, 10], boundary = { value = 0 }"
LOSS_AT_THE_EDGES = 2 * math.pi**2 / 100
CASES = {
    "Critical patch size": Case(
        LOGISTIC, "L = 5", 'size = ["L", "L"], boundary = { value = 0 }', "L=2:9", "persistent", math.pi * math.sqrt(2)
    ),
    "Critical drift": Case(
        f"{LOGISTIC} - div(u*vector(v, 0))",
        "v = 1",
        DEADLY_SQUARE,
        "v=0:3",
        "rates.u > 0",
        2 * math.sqrt(1 - LOSS_AT_THE_EDGES),
        within=5e-3,
    ),
    "Critical death rate, on a mask": Case(
        f"{LOGISTIC} - m*u",
        "m = 0.3",
        f'{DEADLY_SQUARE}, mask = "(x - 5)^2 + (y - 5)^2 < 16"',
        "m=0:1",
        "persistent",
        1 - FIRST_ZERO_OF_J0**2 / 16,
        within=5e-3,
    ),
    "Critical death rate of a predator": Case(
        f"{LOGISTIC} - u*w \\n dw/dt = laplace(w) + u*w - m*w",
        "m = 0.5",
        "size = [10, 10], boundary = { u = { slope = 0 }, w = { value = 0 } }",
        "m=0.1:1.2",
        "persistent",
        1 - LOSS_AT_THE_EDGES,
        initial="u = 0.5, w = 0.1",
    ),
    "Critical transmission, by R0": Case(
        "dI/dt = laplace(I) + new(b*I*(1 - I)) - I",
        "b = 1.5",
        DEADLY_SQUARE,
        "b=0.5:3",
        "r0 > 1",
        1 + LOSS_AT_THE_EDGES,
        question="r0",
        initial="I = 0.1",
    ),
}


def timed(*arguments):
    """The seconds that a command takes, and its answer."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", "mottle", *arguments, "--json"], stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - started, json.loads(done.stdout)


def measure(title, case, path):
    path.write_text(case.text)
    one, _ = timed(case.question, path)
    search, found = timed("threshold", path, "--of", case.question, "--vary", case.vary, "--when", case.when)
    error = abs(found["value"] / case.exact - 1)
    if not (error < case.within and len(found["flips"]) == 1):
        sys.exit(f"{title}: found {found['flips']}, but it is {case.exact}")
    print(f"| {title} | {one:.1f} | {search:.1f} | {search / one:.1f} | {found['points']} | {error:.0e} |", flush=True)


if __name__ == "__main__":
    print("| On 80² cells | One answer, s | Threshold, s | Ratio | Answers | Error |\n|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for title, case in CASES.items():
            if all(word in title for word in sys.argv[1:]):  # words given on the command line choose among the cases
                measure(title, case, Path(folder) / "model.toml")
