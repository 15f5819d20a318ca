"""Equations of fourth order on 256²: the whole of a cold `mottle run` at its defaults, beside a cold exponax.

exponax is spectral and mottle takes differences, so their fields differ whatever the step, and each is judged by a
tight run of itself. Those of exponax take minutes, so they are made only with `--errors`.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from race import PEER_PYTHON
from speed import heading, row
from workloads import fourth_order as workload

import mottle

# For exponax: the step, the order and the halvings of its first steps. The usual step; the cheapest settings found
# that come near mottle's error; and the tight run.
PEER_SETTINGS = {
    "Cahn–Hilliard": ((0.1, 4, 0), (0.1, 4, 7), (0.05, 4, 9)),
    "Swift–Hohenberg": ((0.5, 4, 0), (0.125, 4, 7), (0.05, 4, 9)),
}
TIGHT_TOLERANCE = 1e-8
SAME_PATTERN = 0.02  # the most that the root mean squares of the two tools' fields may differ, as a share


def timed(command):
    """The seconds of a command, and what it printed."""
    started = time.perf_counter()
    printed = subprocess.check_output(list(map(str, command)))
    return time.perf_counter() - started, printed


def by_exponax(name, folder, settings):
    seconds, _ = timed([PEER_PYTHON, workload.__file__, name, folder / "start.npy", folder / "end.npy", *settings])
    return seconds, np.load(folder / "end.npy")


def error(field, tight):
    return "not measured" if tight is None else f"{np.linalg.norm(field - tight) / np.linalg.norm(tight):.0e}"


def compare(name, folder, with_errors):
    """The rows of one model. mottle runs before and after each run of exponax."""
    path = folder / "model.toml"
    path.write_text(workload.model_file(name, "start.npy"))
    command = [sys.executable, "-m", "mottle", "run", path, "--json"]
    *timed_settings, tight_settings = PEER_SETTINGS[name]
    own, peers = [timed(command)], []
    for settings in timed_settings:
        peers.append(by_exponax(name, folder, settings))
        own.append(timed(command))
    seconds = statistics.median(each for each, _ in own)
    answer = json.loads(own[0][1])

    model = mottle.load(path).set({"run.frames": 2})
    field = mottle.run(model).data.u.values[-1]
    tight = mottle.run(model.set({"run.tolerance": TIGHT_TOLERANCE})).data.u.values[-1] if with_errors else None
    row(name, f"mottle, {answer['steps']:,} steps of {answer['method']}", f"{seconds:.1f}", error(field, tight), "")
    tight = by_exponax(name, folder, tight_settings)[1] if with_errors else None
    for (step, order, halvings), (peer_seconds, end) in zip(timed_settings, peers, strict=True):
        if not abs(np.linalg.norm(end) / np.linalg.norm(field) - 1) < SAME_PATTERN:
            sys.exit(f"exponax and mottle disagree on {name}")
        title = f"exponax, order {order}, steps of {step}{', shorter at first' if halvings else ''}"
        row(name, title, f"{peer_seconds:.1f}", error(end, tight), f"{peer_seconds / seconds:.1f}")


if __name__ == "__main__":
    heading("Model", "Tool", "Seconds, cold", "Relative error", "Times mottle's")
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch) / "start.npy", workload.start())
        for name in workload.MODELS:
            compare(name, Path(scratch), "--errors" in sys.argv)
