"""The time from the start of a process to its first result, with nothing compiled before.

Run: python benchmarks/cold_start.py. The tools take turns, and each time is the median of the rounds.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from race import Contender
from speed import heading, require_agreement, row

ROUNDS = 5
GRIDS = {"256², 4,000": {"cells": [256, 256], "steps": 4000}, "1024², 1,000": {"cells": [1024, 1024], "steps": 1000}}
COMMANDS = {
    "Python, and `import numpy`": ["-c", "import numpy"],
    "`mottle --help`": ["-m", "mottle", "--help"],
    "`mottle run lorenz`": ["-m", "mottle", "run", "lorenz"],
    "`mottle run gray-scott --until 10`": ["-m", "mottle", "run", "gray-scott", "--until", "10"],
    "`mottle r0 school-flu`": ["-m", "mottle", "r0", "school-flu"],
}


def first_result(tool, settings):
    with tempfile.TemporaryDirectory() as folder:
        contender = Contender("euler", tool, settings, Path(folder) / "result.npy")
        contender.finish()
    return contender


def beside_devito():
    heading("Gray–Scott by Euler's method: cells, steps", "mottle, s", "Devito, s", "Ratio")
    for title, settings in GRIDS.items():
        rounds = [[first_result(tool, settings) for tool in ("mottle", "devito")] for _ in range(ROUNDS)]
        require_agreement(rounds[0][1], rounds[0][0].result, 1e-4)
        ours, theirs = (statistics.median(each.first for each in turns) for turns in zip(*rounds, strict=True))
        row(title, f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}")


def seconds_of(arguments):
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def commands():
    heading("Command", "From start to exit, s")
    for title, arguments in COMMANDS.items():
        row(title, f"{statistics.median(seconds_of(arguments) for _ in range(ROUNDS)):.2f}")


if __name__ == "__main__":
    beside_devito()
    commands()
