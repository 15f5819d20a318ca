"""Tools racing on one workload, each in a process of its own, in interleaved rounds.

A workload is a module in `workloads`. For each tool it has a function `in_TOOL`, which sets up and returns another
that does the work; that in turn returns one that gives the result, which is not timed.
"""

import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

PEER_PYTHON = Path(__file__).parent.parent / ".venv-peers" / "bin" / "python"
THREADS = str(len(os.sched_getaffinity(0)))
_MOST_ROUNDS, _SECONDS_A_TOOL, _TOO_LONG_TO_REPEAT = 9, 12, 45


class Contender:
    """`first` is the time from the start of the process to its first result; `seconds` are the later rounds."""

    def __init__(self, workload, tool, settings, path):
        self.tool, self.path, self.seconds = tool, path, []
        started = time.perf_counter()
        self.process = subprocess.Popen(
            [sys.executable if tool == "mottle" else PEER_PYTHON, __file__, workload, tool, json.dumps(settings), path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            # With a folder of its own for temporary files and caches, a tool finds no code compiled earlier.
            env=os.environ
            | dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], THREADS)
            | dict.fromkeys(["TMPDIR", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], tempfile.mkdtemp(dir=path.parent)),
        )
        seconds = self.run()
        self.first = time.perf_counter() - started
        if seconds > _TOO_LONG_TO_REPEAT:
            self.seconds.append(seconds)

    def run(self):
        print(file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())

    @property
    def median(self):
        return statistics.median(self.seconds)

    def finish(self):
        self.process.communicate()
        self.result = np.load(self.path)


def race(workload, entries, seconds_each=_SECONDS_A_TOOL):
    """Time each (tool, settings) of a workload. A slow one runs fewer rounds."""
    with tempfile.TemporaryDirectory() as folder:
        field = [Contender(workload, *entry, Path(folder) / f"{n}.npy") for n, entry in enumerate(entries)]
        for _ in range(_MOST_ROUNDS):
            for contender in field:
                if sum(contender.seconds) < seconds_each:
                    time.sleep(0.1)  # OpenMP threads spin for a while after their work
                    contender.seconds.append(contender.run())
        for contender in field:
            contender.finish()
    return field


def _contend(workload, tool, settings, path):
    """Do the work once for each line that arrives, and answer with the seconds that it took."""
    answers, sys.stdout = sys.stdout, sys.stderr
    work = getattr(importlib.import_module(f"workloads.{workload}"), f"in_{tool.replace('-', '_')}")(**settings)
    for _ in sys.stdin:
        result = None  # the last round's memory is freed before the clock starts
        started = time.perf_counter()
        result = work()
        print(time.perf_counter() - started, file=answers, flush=True)
    np.save(path, result())


if __name__ == "__main__":
    _contend(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]), sys.argv[4])
